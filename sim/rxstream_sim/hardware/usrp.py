"""``MultiUSRP`` for one radio, and the stand-in for the ``uhd`` module that holds it."""

import math
import weakref
from types import SimpleNamespace

from rxstream_sim.hardware import types
from rxstream_sim.hardware.gpsdo import GpsdoSensors, has_gpsdo
from rxstream_sim.hardware.models import B210, N310, master_clock_hz, model_of, wrong_image_error
from rxstream_sim.hardware.network import DEFAULT_BUFFER_BYTES, Network
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.hardware.rx_chains import ALL, RxChains
from rxstream_sim.hardware.streamer import RXStreamer
from rxstream_sim.hardware.timekeeper import Timekeeper
from rxstream_sim.hardware.types import SensorValue, StreamArgs, SubdevSpec, TimeSpec

_LOCK_WAIT_S = 30
#: Assumed. UHD does not wait for an N210 or a B210 to lock, and gives no figure.
_UNAWAITED_LOCK_S = 2.5
_CLOCK_SOURCES = ("internal", "external", "gpsdo")
_B210_MAX_CLOCK_HZ, _B210_FIRST_CLOCK_HZ = 61.44e6, 16e6
_REMEMBERED_ATTEMPTS = 100
_TYPE_NAMES = (
    *("MetaRange", "RXMetadata", "RXMetadataErrorCode", "SensorValue", "StreamCMD", "StreamMode", "TimeSpec"),
    *("TuneRequest", "TuneResult"),
)


class MotherboardController:
    """An RFNoC radio's ``mb_controller``, which also stands for its one timekeeper."""

    def __init__(self, rack: Rack, timekeeper: Timekeeper, network: Network) -> None:
        self._rack, self._timekeeper, self._network = rack, timekeeper, network

    def get_timekeeper(self, index: int, /) -> "MotherboardController":
        return self

    def get_ticks_now(self) -> int:
        self._network.ask_firmware(registers=2)
        return self._timekeeper.time(self._rack.now_tick())

    def get_ticks_last_pps(self) -> int:
        self._network.ask_firmware(registers=2)
        return self._timekeeper.last_pps()


class MultiUSRP(RxChains):
    """The motherboard of the model that the rack's ``[[radio]]`` table names: its clocks, sensors and time."""

    def __init__(self, rack: Rack, args: str = "") -> None:
        rack.open_attempts_s = [*rack.open_attempts_s[-_REMEMBERED_ATTEMPTS:], rack.clock.time()]
        model, self._arguments = model_of(rack), _parse_arguments(args)
        is_another = self._arguments.get("type", model.uhd_type) != model.uhd_type
        is_away = rack.claims or any(map(rack.active, ("reopen_fails", "link_down", "reboot")))
        if is_another or is_away or (model == B210 and "addr" in self._arguments):
            raise RuntimeError(f"LookupError: KeyError: No devices found for ----->\nDevice Address:\n    {args}")
        if (image := rack.active("fpga_image")) and image.amount != model.fpga_compat:
            raise wrong_image_error(model, round(image.amount))
        super().__init__(rack, model)
        own_hz = model.master_clocks_hz[0] if model.master_clocks_hz else _B210_FIRST_CLOCK_HZ
        first_hz = rack.site.acquisition.master_clock_hz if model.uhd_type == "x300" else own_hz
        self._set_master_clock(self._number("master_clock_rate", first_hz))
        self._has_automatic_clock = model == B210 and "master_clock_rate" not in self._arguments
        rack.claims.add(self)
        self._network = Network(rack, self._number("recv_buff_size", DEFAULT_BUFFER_BYTES))
        self._gpsdo = GpsdoSensors(rack, rack.clock.sleep, has_gpsdo(rack.site), rack.radio.model == "n310")
        self._clock_source, self._time_source, self._locks_at_s = "internal", model.time_sources[0], 0.0

    def get_num_mboards(self) -> int:
        return 1

    def get_mb_controller(self, mboard: int = 0) -> MotherboardController:
        if not self._model.is_rfnoc:
            raise RuntimeError("RuntimeError: NotImplementedError: get_mb_controller() not supported on this device!")
        return MotherboardController(self._rack, self._timekeeper, self._network)

    def get_master_clock_rate(self, mboard: int = 0) -> float:
        return self._master_clock_hz

    def get_clock_sources(self, mboard: int, /) -> list[str]:
        return list(_CLOCK_SOURCES)

    def get_time_sources(self, mboard: int, /) -> list[str]:
        return list(self._model.time_sources)

    def get_clock_source(self, mboard: int, /) -> str:
        return self._clock_source

    def get_time_source(self, mboard: int, /) -> str:
        return self._time_source

    def set_clock_source(self, source: str, mboard: int = ALL) -> None:
        self._clock_source = _one_of(source, _CLOCK_SOURCES)
        if not self._model.is_rfnoc:
            self._locks_at_s = self._rack.clock.monotonic() + _UNAWAITED_LOCK_S
            return
        deadline_s = self._rack.clock.monotonic() + _LOCK_WAIT_S
        while not self._reference_is_locked():
            if self._rack.clock.monotonic() > deadline_s:
                raise RuntimeError(
                    "RuntimeError: At least one PLL did not lock! Check the logs for details."
                    if self._model == N310
                    else f"RuntimeError: Reference Clock PLL failed to lock to {source} source."
                )
            self._rack.clock.sleep(0.1)

    def set_time_source(self, source: str, mboard: int = ALL) -> None:
        """It never checks that there is a PPS. An N310 changes its clock source to suit, without a word."""
        self._time_source = _one_of(source, self._model.time_sources)
        if self._model == N310 and (self._clock_source, source) != ("external", "internal"):
            self._clock_source = source

    def get_mboard_sensor_names(self, mboard: int = 0) -> list[str]:
        return [*self._model.sensors, *self._gpsdo.names]

    def get_mboard_sensor(self, name: str, mboard: int = 0) -> SensorValue:
        if hang := self._rack.active("sensor_hang", cured_at_tick=self._timekeeper.opened_tick):
            self._rack.clock.sleep(hang.amount)
            raise RuntimeError("EnvironmentError: IOError: x300 fw peek32 - reply timed out")
        if name not in self.get_mboard_sensor_names():
            raise RuntimeError(f"LookupError: KeyError: Invalid sensor name: {name}")
        if name in self._gpsdo.names:
            return self._gpsdo.read(name)
        self._network.ask_firmware()
        return SensorValue(
            "Ref" if name == "ref_locked" else name,
            name == "ref_locked" and self._reference_is_locked(),
            "locked",
            "unlocked",
        )

    def get_time_now(self, mboard: int = 0) -> TimeSpec:
        if self._model.is_rfnoc:
            self._network.ask_control_port()
        return TimeSpec.from_ticks(self._timekeeper.time(self._rack.now_tick()), self._rack.tick_rate_hz)

    def get_time_last_pps(self, mboard: int = 0) -> TimeSpec:
        self._network.ask_firmware(registers=2)
        return TimeSpec.from_ticks(self._timekeeper.last_pps(), self._rack.tick_rate_hz)

    def set_time_now(self, time_spec: TimeSpec, mboard: int = ALL) -> None:
        self._timekeeper.load_now(time_spec.to_ticks(self._rack.tick_rate_hz))

    def set_time_next_pps(self, time_spec: TimeSpec, mboard: int = ALL) -> None:
        self._network.ask_firmware(registers=3)
        self._timekeeper.load_at_next_pps(time_spec.to_ticks(self._rack.tick_rate_hz))

    def set_command_time(self, time_spec: TimeSpec, mboard: int = ALL) -> None:
        self._rack.command_time_is_set = True

    def clear_command_time(self, mboard: int = ALL) -> None:
        self._rack.command_time_is_set = False

    def set_rx_rate(self, rate: float, chan: int = ALL) -> None:
        """Unless it was given a master clock, a B210 takes the rate times a power of two."""
        if self._has_automatic_clock:
            self._set_master_clock(rate * 2 ** int(math.log2(_B210_MAX_CLOCK_HZ / self.get_rx_num_channels() / rate)))
        super().set_rx_rate(rate, chan)

    def get_rx_stream(self, args: StreamArgs, /) -> RXStreamer:
        channels = [self._chain(index).channel for index in args.channels or [0]]
        if self._model == B210 and self._master_clock_hz > (most_hz := _B210_MAX_CLOCK_HZ / len(channels)):
            raise RuntimeError(
                f"ValueError: current master clock rate ({self._master_clock_hz / 1e6:.6f} MHz) exceeds maximum "
                f"possible master clock rate ({most_hz / 1e6:.6f} MHz) when using {len(channels)} RX channels"
            )
        return RXStreamer(
            self._rack, self._timekeeper, channels, _one_of(args.cpu_format, ("sc16", "fc32")), self._network
        )

    def _set_master_clock(self, wanted_hz: float) -> None:
        """The time starts from zero. Without the rack's limits, the clock moves so that it gives the site's rate."""
        rack, rate_hz = self._rack, self._rack.site.sample_rate_hz
        actual_hz = master_clock_hz(self._model, wanted_hz)
        self._master_clock_hz = float(actual_hz if rack.x300_limits else rate_hz * round(actual_hz / rate_hz))
        rack.tick_rate_hz = round(self._master_clock_hz)
        self._timekeeper = Timekeeper(rack, latches_loaded_time=self._model.uhd_type != "usrp2")

    def _number(self, key: str, default: float) -> float:
        try:
            return float(self._arguments.get(key, default))
        except ValueError:
            raise RuntimeError(f"ValueError: Error parsing numeric parameter {key}: bad lexical cast") from None

    def _reference_is_locked(self) -> bool:
        if self._clock_source == "internal":
            # A B210's sensor reads a PLL that is turned off then.
            return self._model != B210
        return self._rack.clock.monotonic() >= self._locks_at_s and not self._rack.active("reference_unlock")


def _parse_arguments(args: str) -> dict[str, str]:
    if any(pair.count("=") > 1 for pair in args.split(",")):
        raise TypeError("__init__(): incompatible constructor arguments")
    return {key.strip(): value.strip() for key, _, value in (pair.partition("=") for pair in args.split(","))}


def _one_of(name: str, known: tuple[str, ...]) -> str:
    if name not in known:
        raise RuntimeError(f"LookupError: KeyError: {name} is not one of {', '.join(known)}")
    return name


def simulated_uhd(rack: Rack) -> SimpleNamespace:
    """Use it in place of ``import uhd``. Whatever the address, it opens this rack's radio.

    Each such module stands for one process, in which UHD hands out a radio that is open already.
    """
    opened = weakref.WeakValueDictionary[str, MultiUSRP]()

    def open_usrp(args: str = "") -> MultiUSRP:
        return opened.get(args) or opened.setdefault(args, MultiUSRP(rack, args))

    return SimpleNamespace(
        types=SimpleNamespace(**{name: getattr(types, name) for name in _TYPE_NAMES}),
        usrp=SimpleNamespace(
            MultiUSRP=open_usrp,
            RXStreamer=RXStreamer,
            StreamArgs=StreamArgs,
            SubdevSpec=SubdevSpec,
        ),
    )
