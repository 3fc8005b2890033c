"""Opens one USRP and sets it up. UHD coerces a setting without an error, so each is read back."""

import math
from collections.abc import Iterator
from typing import Any

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.radio.connect import connect, refuse_bad_arguments
from rxstream.radio.inputs import choose_inputs, set_gain
from rxstream.radio.models import mistake, nearest_rates
from rxstream.radio.trouble import NO_REFERENCE, DeviceTrouble
from rxstream.radio.tuning import center_frequency_hz as center_frequency_hz
from rxstream.radio.tuning import mirror_warning, tune

#: Only what a float's rounding explains. A clock that is out by 1e-12 leaves the PPS by 1 µs in twelve days.
_RATE_TOLERANCE = 1e-14
_POLLS_FOR_LOCK = 300


class Board:
    """An open USRP, ready to stream. The radio stays claimed until the last reference to this is gone."""

    def __init__(self, uhd: Any, site: Site, radio: Radio) -> None:
        self.uhd, self._site, self._radio = uhd, site, radio
        self.usrp = connect(uhd, site, radio)
        self.channels = list(range(len(radio.antennas)))
        self._timekeeper = self._find_timekeeper()
        # Nothing here is timed: a timed tune waits in the radio for samples, and a full queue needs a power cycle.
        self.usrp.clear_command_time()
        self._choose_sources()
        self.tick_rate_hz = self._read_master_clock()
        choose_inputs(uhd, self.usrp, site, radio)
        self._set_rate()
        self.ticks_per_sample = self.tick_rate_hz // site.sample_rate_hz
        tunings = [tune(uhd, self.usrp, site, radio, channel, self.tick_rate_hz) for channel in self.channels]
        self.tuned_hz, self.lo_hz = [tuning.tuned_hz for tuning in tunings], [tuning.lo_hz for tuning in tunings]
        gain_warnings = [set_gain(self.usrp, site, radio, channel) for channel in self.channels]
        #: For the driver's health: settings that work, but not as the site file says.
        self.warnings = {
            "gain": next(filter(None, gain_warnings), None),
            "mirror": mirror_warning(tunings[0], self.tick_rate_hz, site.sample_rate_hz),
        }
        self.streamer = self._make_streamer()

    def await_reference(self) -> Iterator[None]:
        """Yields, for the caller to wait 0.1 s, until the 10 MHz is locked. For an RFNoC radio, UHD has waited."""
        for _ in range(_POLLS_FOR_LOCK):
            if self._timekeeper or self.sensor("ref_locked"):
                return
            yield
        raise DeviceTrouble(*NO_REFERENCE)

    def ticks(self, time_spec: Any) -> int:
        """UHD's times cannot be compared, and one float is too coarse for them."""
        return time_spec.to_ticks(self.tick_rate_hz)

    def now_ticks(self) -> int:
        return self._timekeeper.get_ticks_now() if self._timekeeper else self.ticks(self.usrp.get_time_now())

    def last_pps_ticks(self) -> int:
        return self._timekeeper.get_ticks_last_pps() if self._timekeeper else self.ticks(self.usrp.get_time_last_pps())

    def set_time_next_pps(self, second: int) -> None:
        self.usrp.set_time_next_pps(self.uhd.types.TimeSpec(second, 0.0))

    def sensor(self, name: str) -> bool:
        # On its own crystal a B210 turns off the PLL that this sensor reads, and has nothing to lose its lock to.
        if name == "ref_locked" and self._radio.model == "b210" and self._site.acquisition.clock_source == "internal":
            return True
        return self.usrp.get_mboard_sensor(name).to_bool()

    def sensor_text(self, name: str) -> str:
        return self.usrp.get_mboard_sensor(name).value

    def sensor_names(self) -> list[str]:
        return list(self.usrp.get_mboard_sensor_names())

    def _find_timekeeper(self) -> Any:
        """An RFNoC radio's timekeeper, or None for an older radio.

        MultiUSRP's own ``get_time_now`` asks through RFNoC's control port, where one lost packet is fatal. The
        timekeeper asks the firmware, and repeats a request that gets no answer.
        """
        try:
            return self.usrp.get_mb_controller(0).get_timekeeper(0)
        except RuntimeError as error:
            if "not supported" not in str(error):
                raise
            return None

    def _choose_sources(self) -> None:
        usrp, site, radio = self.usrp, self._site, self._radio
        clock, time = site.acquisition.clock_source, site.acquisition.time_source
        for key, source, offered in (
            ("clock_source", clock, usrp.get_clock_sources(0)),
            ("time_source", time, usrp.get_time_sources(0)),
        ):
            # UHD offers gpsdo whether or not one is fitted.
            usable = [name for name in ("external", "gpsdo", "internal") if name in offered]
            if "gpsdo" in usable and "gps_locked" not in self.sensor_names():
                usable.remove("gpsdo")
            if source not in usable:
                fit = ", or fit a GPSDO and cycle its power" if source == "gpsdo" else ""
                problem = f"has no source {source!r}; use {' or '.join(usable)}{fit}"
                raise mistake(site, radio, f"acquisition.{key}", problem)
        usrp.set_clock_source(clock)
        usrp.set_time_source(time)
        # An N310 changes one source to suit the other.
        if (usrp.get_clock_source(0), usrp.get_time_source(0)) != (clock, time):
            problem = f"cannot take its 10 MHz from {clock!r} and its PPS from {time!r}; give both the same source"
            raise mistake(site, radio, "acquisition.time_source", problem)

    def _read_master_clock(self) -> int:
        actual_hz = self.usrp.get_master_clock_rate()
        if not math.isclose(actual_hz, round(actual_hz), rel_tol=_RATE_TOLERANCE):
            problem = f"makes a master clock of {actual_hz:.6f} Hz, which drifts from the PPS; remove master_clock_rate"
            raise mistake(self._site, self._radio, "acquisition.device_args", problem)
        return round(actual_hz)

    def _set_rate(self) -> None:
        site, wanted_hz = self._site, self._site.sample_rate_hz
        self.usrp.set_rx_rate(wanted_hz)
        for actual_hz in map(self.usrp.get_rx_rate, self.channels):
            if not math.isclose(actual_hz, wanted_hz, rel_tol=_RATE_TOLERANCE) or self.tick_rate_hz % wanted_hz:
                is_overruled = "master_clock_rate" in site.acquisition.device_args
                cure = "remove master_clock_rate from device_args" if is_overruled else nearest_rates(site, self._radio)
                problem = f"was asked for {wanted_hz} S/s and gives {actual_hz:.3f} S/s; {cure}"
                raise mistake(site, self._radio, "radar.sample_rate_hz", problem)

    def _make_streamer(self) -> Any:
        stream_args = self.uhd.usrp.StreamArgs("sc16", "sc16")
        stream_args.channels = self.channels
        try:
            return self.usrp.get_rx_stream(stream_args)
        except RuntimeError as error:
            refuse_bad_arguments(self._site, self._radio, error)
            raise
