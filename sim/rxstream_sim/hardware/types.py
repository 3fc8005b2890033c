"""The value types of UHD 4.3's Python binding, with its surprises."""

import enum
import math
from collections.abc import Iterable
from fractions import Fraction


class RXMetadataErrorCode(enum.Enum):
    """Every member is true, ``none`` included."""

    none = 0
    timeout = 1
    late = 2
    broken_chain = 4
    overflow = 8
    alignment = 12
    bad_packet = 15


class StreamMode(enum.Enum):
    start_cont = 97
    stop_cont = 111
    num_done = 100
    num_more = 109


class TimeSpec:
    """``==`` is identity, and ``<`` raises."""

    def __init__(self, seconds: float, fraction: float | None = None, /) -> None:
        if fraction is not None and not isinstance(seconds, int):
            raise TypeError("__init__(): incompatible constructor arguments")
        whole, part = math.floor(seconds), seconds - math.floor(seconds) + (fraction or 0.0)
        self._whole, self._fraction = whole + math.floor(part), part - math.floor(part)

    @staticmethod
    def from_ticks(ticks: int, rate: float, /) -> "TimeSpec":
        whole, rest = divmod(ticks, int(rate) if rate == int(rate) else Fraction(rate))
        return TimeSpec(int(whole), float(rest / rate))

    def to_ticks(self, rate: float, /) -> int:
        return self._whole * int(rate) + round(self._whole * (rate - int(rate)) + self._fraction * rate)

    def get_full_secs(self) -> int:
        return self._whole

    def get_frac_secs(self) -> float:
        return self._fraction

    def get_real_secs(self) -> float:
        return self._whole + self._fraction


class RXMetadata:
    """Read-only. ``time_spec`` is a live view, which the next ``recv`` changes."""

    error_code: RXMetadataErrorCode
    time_spec: TimeSpec
    has_time_spec: bool
    out_of_sequence: bool
    more_fragments: bool
    start_of_burst: bool
    end_of_burst: bool

    def __init__(self) -> None:
        vars(self).update(time_spec=TimeSpec(0.0), start_of_burst=False)
        self.reset()

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"property {name!r} has no setter")

    def reset(self) -> None:
        fill_metadata(self, RXMetadataErrorCode.none)

    def strerror(self) -> str:
        overflow = "Out of sequence error" if self.out_of_sequence else "Overflow"
        words = {
            RXMetadataErrorCode.late: "LATE_COMMAND",
            RXMetadataErrorCode.broken_chain: "BROKEN_CHAIN (Expected another stream command)",
            RXMetadataErrorCode.overflow: f"OVERFLOW ({overflow})",
            RXMetadataErrorCode.alignment: "ALIGNMENT (Multi-channel alignment failed)",
        }
        return f"ERROR_CODE_{words.get(self.error_code, self.error_code.name.upper())}"


def fill_metadata(
    metadata: RXMetadata,
    code: RXMetadataErrorCode,
    time: TimeSpec | None = None,
    out_of_sequence: bool = False,
    more_fragments: bool = False,
    end_of_burst: bool = False,
) -> None:
    vars(metadata.time_spec).update(vars(time or TimeSpec(0.0)))
    vars(metadata).update(
        error_code=code,
        has_time_spec=time is not None,
        out_of_sequence=out_of_sequence,
        more_fragments=more_fragments,
        end_of_burst=end_of_burst,
    )


class StreamCMD:
    def __init__(self, mode: StreamMode, /) -> None:
        self._mode = mode
        self.stream_now = True
        self.num_samps = 0
        self.time_spec = TimeSpec(0.0)

    def __setattr__(self, name: str, value: object) -> None:
        if name == "time_spec" and not isinstance(value, TimeSpec):
            raise TypeError("incompatible function arguments")
        super().__setattr__(name, value)


class TuneRequest:
    """With ``lo_offset``, the local oscillator is asked for ``rf_freq``, whatever ``target_freq`` becomes."""

    def __init__(self, target_freq: float = 0.0, lo_offset: float | None = None) -> None:
        self.target_freq, self._has_lo_offset = float(target_freq), lo_offset is not None
        self.rf_freq = 0.0 if lo_offset is None else self.target_freq + lo_offset


class TuneResult:
    """A channel receives at ``actual_rf_freq`` minus ``actual_dsp_freq``."""

    clipped_rf_freq = target_rf_freq = actual_rf_freq = target_dsp_freq = actual_dsp_freq = 0.0


class MetaRange:
    def __init__(self, start: float, stop: float, step: float = 0.0, /) -> None:
        self._start, self._stop, self._step = float(start), float(stop), float(step)

    def start(self) -> float:
        return self._start

    def stop(self) -> float:
        return self._stop

    def clip(self, value: float, clip_step: bool = False) -> float:
        if clip_step and self._step:
            value = self._start + math.floor((value - self._start) / self._step + 0.5) * self._step
        return min(max(value, self._start), self._stop)


class SensorValue:
    """True even when the sensor is not."""

    def __init__(self, name: str, state: bool, if_true: str, if_false: str, /) -> None:
        self.name, self.value, self.unit = name, str(state).lower(), if_true if state else if_false

    def to_bool(self) -> bool:
        return self.value == "true"


class SubdevSpec:
    def __init__(self, markup: str, /) -> None:
        self._markup = markup

    def to_string(self) -> str:
        return self._markup


class StreamArgs:
    """``channels`` gives a copy, so appending to it is lost."""

    def __init__(self, cpu_format: str, otw_format: str, /) -> None:
        self.cpu_format, self.otw_format = cpu_format, otw_format
        self._channels: list[int] = []

    @property
    def channels(self) -> list[int]:
        return list(self._channels)

    @channels.setter
    def channels(self, channels: Iterable[int]) -> None:
        self._channels = list(channels)
