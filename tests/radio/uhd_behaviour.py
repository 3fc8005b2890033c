"""What can be seen of a ``uhd`` module without a radio. As a script, it prints that of the real one."""

import json
import sys


def outcome(action):
    try:
        return action()
    except (TypeError, AttributeError) as error:
        return type(error).__name__


def behaviour(uhd):
    types, time_spec = uhd.types, uhd.types.TimeSpec
    metadata, command = types.RXMetadata(), types.StreamCMD(types.StreamMode.start_cont)
    arguments, sensor = uhd.usrp.StreamArgs("sc16", "sc16"), types.SensorValue("ref", False, "locked", "unlocked")
    arguments.channels = [1]
    arguments.channels.append(2)
    late = time_spec.from_ticks(321_567_120_000_000_001, 200e6)
    return {
        "codes": {name: code.value for name, code in types.RXMetadataErrorCode.__members__.items()},
        "modes": {name: mode.value for name, mode in types.StreamMode.__members__.items()},
        "equal times": time_spec(1.0) == time_spec(1.0),
        "ordered times": outcome(lambda: time_spec(1.0) < time_spec(2.0)),
        "float seconds": outcome(lambda: time_spec(1.5, 0.0)),
        "late": [late.get_full_secs(), late.get_frac_secs(), late.get_real_secs(), late.to_ticks(200e6)],
        "rounded": time_spec(7, 0.26).to_ticks(10),
        "negative": [time_spec(5, -0.25).get_full_secs(), time_spec(5, -0.25).get_frac_secs()],
        "none is true": bool(metadata.error_code),
        "fresh": [metadata.strerror(), metadata.has_time_spec, metadata.more_fragments, metadata.out_of_sequence],
        "read only": outcome(lambda: setattr(metadata, "has_time_spec", True)),
        "live view": metadata.time_spec is metadata.time_spec,
        "command": [command.stream_now, command.num_samps, outcome(lambda: setattr(command, "time_spec", 1.0))],
        "sensor": [bool(sensor), sensor.to_bool(), sensor.value, sensor.unit],
        "channels": arguments.channels,
        "request": types.TuneRequest(49.5e6).target_freq,
    }


def members(uhd):
    """The docstring of each public member of each class. A method's holds its signatures."""
    classes = {name: kind for part in (uhd.types, uhd.usrp) for name, kind in vars(part).items()}
    return {
        name: {member: getattr(kind, member).__doc__ or "" for member in dir(kind) if not member.startswith("_")}
        for name, kind in classes.items()
        if isinstance(kind, type)
    }


if __name__ == "__main__":
    import uhd

    json.dump({"behaviour": behaviour(uhd), "members": members(uhd)}, sys.stdout)
