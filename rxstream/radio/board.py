"""Opens one X300 and sets it up. UHD coerces a setting without an error, so each is read back."""

from fractions import Fraction
from typing import Any

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.errors import UserError

#: The narrowest tuning word of any UHD 4. Its steps are also steps of the wider one.
_TUNING_BITS = 24
_RATE_TOLERANCE = 1e-9


def center_frequency_hz(site: Site, radio: Radio) -> Fraction:
    """What 0 Hz stands for in the published samples."""
    return Fraction(site.carrier_hz_of(radio.antennas[0])) + Fraction(site.acquisition.transmitter_offset_hz)


class Board:
    """The radio stays claimed until the last reference to this is gone."""

    def __init__(self, uhd: Any, site: Site, radio: Radio) -> None:
        self.uhd, self._site, self._radio = uhd, site, radio
        settings = site.acquisition
        arguments = f"type=x300,addr={radio.address},master_clock_rate={settings.master_clock_hz}"
        self.usrp = uhd.usrp.MultiUSRP(f"{arguments},{settings.device_args}".rstrip(","))
        # Nothing here is timed: a timed tune waits in the radio for samples, and a full queue needs a power cycle.
        self.usrp.clear_command_time()
        self.usrp.set_clock_source(settings.clock_source)
        self.usrp.set_time_source(settings.time_source)
        self.channels = list(range(len(radio.antennas)))
        self.tick_rate_hz = round(self.usrp.get_master_clock_rate())
        # MultiUSRP's own get_time_now() asks through RFNoC's control port, where one lost packet is fatal. The
        # timekeeper asks the firmware, and repeats a request that gets no answer.
        self._timekeeper = self.usrp.get_mb_controller(0).get_timekeeper(0)
        self._choose_inputs()
        self._set_rate()
        self.ticks_per_sample = self.tick_rate_hz // site.sample_rate_hz
        self.tuned_hz = [self._tune(channel) for channel in self.channels]
        stream_args = uhd.usrp.StreamArgs("sc16", "sc16")
        stream_args.channels = self.channels
        self.streamer = self.usrp.get_rx_stream(stream_args)

    def ticks(self, time_spec: Any) -> int:
        """UHD's times cannot be compared, and one float is too coarse for them."""
        return time_spec.to_ticks(self.tick_rate_hz)

    def now_ticks(self) -> int:
        return self._timekeeper.get_ticks_now()

    def last_pps_ticks(self) -> int:
        return self._timekeeper.get_ticks_last_pps()

    def set_time_next_pps(self, second: int) -> None:
        self.usrp.set_time_next_pps(self.uhd.types.TimeSpec(second, 0.0))

    def sensor(self, name: str) -> bool:
        return self.usrp.get_mboard_sensor(name).to_bool()

    def sensor_text(self, name: str) -> str:
        return self.usrp.get_mboard_sensor(name).value

    def sensor_names(self) -> list[str]:
        return list(self.usrp.get_mboard_sensor_names())

    def _choose_inputs(self) -> None:
        radio = self._radio
        # Each slot's first front end, then each slot's second, which takes the BasicRX's other socket.
        front_ends = radio.subdev or " ".join(f"{'AB'[channel % 2]}:{channel // 2}" for channel in self.channels)
        self.usrp.set_rx_subdev_spec(self.uhd.usrp.SubdevSpec(front_ends))
        for channel, front_end in enumerate(front_ends.split()):
            port = radio.ports[channel] if radio.ports else "B" if front_end.endswith(":1") else "A"
            if port not in (known := self.usrp.get_rx_antennas(channel)):
                raise self._mistake(
                    "radio.ports", f"has no port {port!r} on {front_end}; use one of {', '.join(known)}"
                )
            self.usrp.set_rx_antenna(port, channel)
            if radio.gain_db is not None:
                self.usrp.set_rx_gain(radio.gain_db, channel)

    def _set_rate(self) -> None:
        wanted_hz = self._site.sample_rate_hz
        self.usrp.set_rx_rate(wanted_hz)
        for actual_hz in map(self.usrp.get_rx_rate, self.channels):
            if abs(actual_hz / wanted_hz - 1) > _RATE_TOLERANCE or self.tick_rate_hz % wanted_hz:
                raise self._mistake(
                    "radar.sample_rate_hz",
                    f"was asked for {wanted_hz} S/s and gives {actual_hz:.3f} S/s; choose a rate that it can make",
                )

    def _tune(self, channel: int) -> Fraction:
        # UHD reads back the request itself when the tuning word is within 0.1 Hz of it, which would leave a slow
        # turn of phase. A request that lies on a step is met exactly.
        step_hz, center_hz = Fraction(self.tick_rate_hz, 2**_TUNING_BITS), center_frequency_hz(self._site, self._radio)
        self.usrp.set_rx_freq(self.uhd.types.TuneRequest(float(round(center_hz / step_hz) * step_hz)), channel)
        tuned_hz = Fraction(self.usrp.get_rx_freq(channel))
        if abs(tuned_hz - center_hz) > step_hz:
            raise self._mistake(
                "beacon.band" if self._site.beacon else "radar.carrier_hz",
                f"was asked for {float(center_hz):.3f} Hz and tuned to {float(tuned_hz):.3f} Hz; "
                "check the range of its daughterboards",
            )
        return tuned_hz

    def _mistake(self, field: str, problem: str) -> UserError:
        return UserError(f"{self._site.source}: {field}: radio {self._radio.name} {problem}")
