"""``MultiUSRP`` for one X300 with BasicRX boards, and the stand-in for the ``uhd`` module that holds it."""

import functools
from types import SimpleNamespace

from rxstream_sim.hardware import types
from rxstream_sim.hardware.ddc import Channel
from rxstream_sim.hardware.gpsdo import GpsdoSensors, has_gpsdo
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.hardware.streamer import COMMAND_QUEUE_DEPTH, RXStreamer
from rxstream_sim.hardware.timekeeper import Timekeeper
from rxstream_sim.hardware.types import SensorValue, StreamArgs, SubdevSpec, TimeSpec, TuneRequest

#: UHD's value for every board or every channel.
ALL = 2**64 - 1
_LOCK_WAIT_S = 30
_SOURCES = ("internal", "external", "gpsdo")
_PORTS = ("A", "B", "AB", "BA")
_REMEMBERED_ATTEMPTS = 100
_TYPE_NAMES = ("RXMetadata", "RXMetadataErrorCode", "SensorValue", "StreamCMD", "StreamMode", "TimeSpec", "TuneRequest")


class MotherboardController:
    """An RFNoC radio's ``mb_controller``, which also stands for its one timekeeper."""

    def __init__(self, rack: Rack, timekeeper: Timekeeper) -> None:
        self._rack, self._timekeeper = rack, timekeeper

    def get_timekeeper(self, index: int, /) -> "MotherboardController":
        return self

    def get_ticks_now(self) -> int:
        return self._timekeeper.time(self._rack.now_tick())

    def get_ticks_last_pps(self) -> int:
        return self._timekeeper.last_pps()


class MultiUSRP:
    """A method that defaults to channel 0 leaves the other channels as they were."""

    def __init__(self, rack: Rack, args: str = "") -> None:
        rack.open_attempts_s = [*rack.open_attempts_s[-_REMEMBERED_ATTEMPTS:], rack.clock.time()]
        if rack.claims or rack.active("reopen_fails"):
            raise RuntimeError(f"LookupError: KeyError: No devices found for ----->\nDevice Address:\n    {args}")
        rack.claims.add(self)
        self._rack, self._timekeeper = rack, Timekeeper(rack)
        self._gpsdo = GpsdoSensors(rack, rack.clock.sleep, has_gpsdo(rack.site), rack.radio.model == "n310")
        self._clock_source = "internal"
        self.set_rx_subdev_spec(SubdevSpec("A:0 A:1 B:0 B:1"))

    def get_num_mboards(self) -> int:
        return 1

    def get_mb_controller(self, mboard: int = 0) -> MotherboardController:
        return MotherboardController(self._rack, self._timekeeper)

    def get_master_clock_rate(self, mboard: int = 0) -> float:
        return float(self._rack.tick_rate_hz)

    def set_clock_source(self, source: str, mboard: int = ALL) -> None:
        self._clock_source = _one_of(source, _SOURCES)
        deadline_s = self._rack.clock.monotonic() + _LOCK_WAIT_S
        while not self._reference_is_locked():
            if self._rack.clock.monotonic() > deadline_s:
                raise RuntimeError(f"RuntimeError: Reference Clock PLL failed to lock to {source} source.")
            self._rack.clock.sleep(0.1)

    def set_time_source(self, source: str, mboard: int = ALL) -> None:
        """It never checks that there is a PPS."""
        _one_of(source, _SOURCES)

    def get_mboard_sensor_names(self, mboard: int = 0) -> list[str]:
        return ["ref_locked", *self._gpsdo.names]

    def get_mboard_sensor(self, name: str, mboard: int = 0) -> SensorValue:
        if hang := self._rack.active("sensor_hang", cured_at_tick=self._timekeeper.opened_tick):
            self._rack.clock.sleep(hang.amount)
            raise RuntimeError("EnvironmentError: IOError: x300 fw peek32 - reply timed out")
        if _one_of(name, tuple(self.get_mboard_sensor_names())) in self._gpsdo.names:
            return self._gpsdo.read(name)
        return SensorValue(name, self._reference_is_locked(), "locked", "unlocked")

    def get_time_now(self, mboard: int = 0) -> TimeSpec:
        return TimeSpec.from_ticks(self._timekeeper.time(self._rack.now_tick()), self._rack.tick_rate_hz)

    def get_time_last_pps(self, mboard: int = 0) -> TimeSpec:
        return TimeSpec.from_ticks(self._timekeeper.last_pps(), self._rack.tick_rate_hz)

    def set_time_now(self, time_spec: TimeSpec, mboard: int = ALL) -> None:
        self._timekeeper.load_now(time_spec.to_ticks(self._rack.tick_rate_hz))

    def set_time_next_pps(self, time_spec: TimeSpec, mboard: int = ALL) -> None:
        self._timekeeper.load_at_next_pps(time_spec.to_ticks(self._rack.tick_rate_hz))

    def set_command_time(self, time_spec: TimeSpec, mboard: int = ALL) -> None:
        self._rack.command_time_is_set = True

    def clear_command_time(self, mboard: int = ALL) -> None:
        self._rack.command_time_is_set = False

    def set_rx_subdev_spec(self, spec: SubdevSpec, mboard: int = ALL) -> None:
        """The radio's antennas are cabled to A:0, B:0, A:1 and B:1 in turn. A spare input hears its slot's first."""
        self._channels = []
        cables = len(self._rack.radio.antennas)
        for front_end in spec.to_string().split():
            slot, _, number = front_end.partition(":")
            if slot not in ("A", "B") or not number.isdecimal():
                raise RuntimeError(f"LookupError: KeyError: invalid front end {front_end}")
            row = "AB".index(slot) + 2 * int(number)
            self._channels.append(Channel(row if row < cables else row % 2 % cables))

    def get_rx_num_channels(self) -> int:
        return len(self._channels)

    def get_rx_antennas(self, chan: int = 0) -> list[str]:
        self._channel(chan)
        return list(_PORTS)

    def set_rx_antenna(self, ant: str, chan: int = 0) -> None:
        _one_of(ant, tuple(self.get_rx_antennas(chan)))

    def set_rx_gain(self, gain: float, chan: int = 0) -> None:
        """A BasicRX has none."""
        self._channel(chan)

    def set_rx_rate(self, rate: float, chan: int = ALL) -> None:
        for channel in self._channels if chan == ALL else [self._channel(chan)]:
            channel.set_rate(self._rack, rate)

    def get_rx_rate(self, chan: int = 0) -> float:
        return self._rack.tick_rate_hz / self._channel(chan).decimation

    def set_rx_freq(self, tune_request: TuneRequest, chan: int = 0) -> None:
        if self._rack.queued_commands >= COMMAND_QUEUE_DEPTH:
            raise RuntimeError("RfnocError: OpTimeout: Control operation timed out waiting for space in command buffer")
        self._rack.queued_commands += self._rack.command_time_is_set
        self._channel(chan).tune(self._rack, tune_request.target_freq)

    def get_rx_freq(self, chan: int = 0) -> float:
        return self._channel(chan).reported_hz

    def get_rx_stream(self, args: StreamArgs, /) -> RXStreamer:
        channels = [self._channel(index) for index in args.channels or [0]]
        return RXStreamer(self._rack, self._timekeeper, channels, _one_of(args.cpu_format, ("sc16", "fc32")))

    def _channel(self, index: int) -> Channel:
        if not 0 <= index < len(self._channels):
            raise RuntimeError(f"LookupError: IndexError: multi_usrp: RX channel {index} out of range")
        return self._channels[index]

    def _reference_is_locked(self) -> bool:
        return self._clock_source == "internal" or not self._rack.active("reference_unlock")


def _one_of(name: str, known: tuple[str, ...]) -> str:
    if name not in known:
        raise RuntimeError(f"LookupError: KeyError: {name} is not one of {', '.join(known)}")
    return name


def simulated_uhd(rack: Rack) -> SimpleNamespace:
    """Use it in place of ``import uhd``. Whatever the address, it opens this rack's radio."""
    return SimpleNamespace(
        types=SimpleNamespace(**{name: getattr(types, name) for name in _TYPE_NAMES}),
        usrp=SimpleNamespace(
            MultiUSRP=functools.partial(MultiUSRP, rack),
            RXStreamer=RXStreamer,
            StreamArgs=StreamArgs,
            SubdevSpec=SubdevSpec,
        ),
    )
