"""Level 0: blocks of IQ as radios give them, and the window of all antennas that one integration reads."""

import enum
from dataclasses import dataclass
from typing import Self

import numpy as np

from rxstream.config import Site
from rxstream.products.fields import Product, stored

#: A window reaches this far past what is decoded, so that a fill which only grazes it still shows its length.
MARGIN_SAMPLES = 64


class Timing(enum.IntEnum):
    """How far the time stamps can be trusted. A larger value is worse, so mixed samples take the largest."""

    LOCKED = 0
    HOLDOVER = 1
    UNKNOWN = 2
    UNLOCKED = 3


class GapCause(enum.IntEnum):
    """What a driver knows about a gap in its samples."""

    NONE = 0
    #: The radio's own buffer filled: UHD's 'O'.
    OVERFLOW = 1
    #: A packet was lost between the radio and the host: UHD's 'D'.
    PACKET_LOSS = 2
    #: The time stamps jumped with no error reported.
    TIME_JUMP = 3
    #: The stream was started, or started again after an error.
    RESTART = 4

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


TIMING_MEANING = ", ".join(f"{quality.value} {quality.name.lower()}" for quality in Timing)
_GAP_MEANING = ", ".join(f"{cause.value} {cause.words}" for cause in GapCause)


@dataclass(frozen=True, eq=False)
class IqBlock(Product):
    """Consecutive samples from the antennas of one radio. A block never spans a gap."""

    start_sample: int = stored("<i8", "", "samples", "Index of the first sample, counted from the Unix epoch")
    sample_rate_hz: int = stored("<i8", "", "Hz", "Samples a second")
    timing_quality: int = stored("u1", "", "", TIMING_MEANING)
    antennas: np.ndarray = stored("<i4", "antenna", "", "The antenna of each row")
    samples: np.ndarray = stored(
        "<i2", "antenna sample iq", "counts", "I and Q; float32 in a replay of floats", other_dtype="<f4"
    )
    gap_cause: int = stored("u1", "", "", f"Why samples are missing just before it: {_GAP_MEANING}", default=0)
    opened_at: int = stored("<i8", "", "s", "When the radio was last opened, Unix time; 0 if unknown", default=0)
    center_frequency_hz: float = stored("<f8", "", "Hz", "What 0 Hz in the samples stands for; 0 if unknown", default=0)
    tuned_frequency_hz: float = stored("<f8", "", "Hz", "What the radio itself was tuned to; 0 if unknown", default=0)
    reference_locked: int = stored("u1", "", "", "1 while the radio reports its 10 MHz reference locked", default=0)
    gps_fix: int = stored("u1", "", "", "1 while GPS has a fresh fix with a sane date", default=0)

    @property
    def stop_sample(self) -> int:
        """One past the last sample."""
        return self.start_sample + self.samples.shape[1]


@dataclass(eq=False)
class Window:
    """The samples that one integration reads, with their validity beside them.

    ``samples`` is (antenna, sample, 2), int16 or float32, and begins at ``first_sample``: ``lead_gates`` and a
    margin before ``start_sample``. Where ``present`` is false, its values mean nothing.
    """

    start_sample: int
    first_sample: int
    samples: np.ndarray
    present: np.ndarray
    #: For each antenna, the worst timing and the latest opening of its radio.
    timing_quality: np.ndarray
    opened_at: np.ndarray

    @classmethod
    def empty(cls, site: Site, start_sample: int, dtype: type = np.int16) -> Self:
        """A window in which nothing has arrived yet."""
        shape = (site.antenna_count, site.window_samples + 2 * MARGIN_SAMPLES)
        return cls(
            start_sample,
            start_sample - site.decode.lead_gates - MARGIN_SAMPLES,
            np.zeros((*shape, 2), dtype),
            np.zeros(shape, bool),
            np.full(site.antenna_count, Timing.LOCKED, np.uint8),
            np.zeros(site.antenna_count, np.int64),
        )

    @property
    def stop_sample(self) -> int:
        """One past the last sample."""
        return self.first_sample + self.present.shape[1]

    @property
    def decoded(self) -> np.ndarray:
        """The samples without their margins."""
        return self.samples[:, MARGIN_SAMPLES:-MARGIN_SAMPLES]

    def place(
        self,
        antenna: int,
        start_sample: int,
        samples: np.ndarray,
        timing_quality: int = Timing.UNKNOWN,
        opened_at: int = 0,
    ) -> None:
        """Copy in whatever part of one antenna's (sample, 2) array falls inside the window."""
        start, stop = max(start_sample, self.first_sample), min(start_sample + len(samples), self.stop_sample)
        if start < stop:
            target = slice(start - self.first_sample, stop - self.first_sample)
            self.samples[antenna, target] = samples[start - start_sample : stop - start_sample]
            self.present[antenna, target] = True
            self.timing_quality[antenna] = max(self.timing_quality[antenna], timing_quality)
            self.opened_at[antenna] = max(self.opened_at[antenna], opened_at)


def integrations_touched(site: Site, start_sample: int, stop_sample: int) -> range:
    """The starts of the integrations whose windows overlap these samples."""
    step, before = site.integration_samples, site.decode.lead_gates + MARGIN_SAMPLES
    after = site.window_samples + MARGIN_SAMPLES - site.decode.lead_gates
    return range(max(0, ((start_sample - after) // step + 1) * step), stop_sample + before, step)


@dataclass(frozen=True, eq=False)
class ChannelLevels(Product):
    """For display. It is published live and not stored; a channel with no samples holds NaN."""

    start_sample: int = stored("<i8", "", "samples", "Start of the integration, counted from the Unix epoch")
    level_dbfs: np.ndarray = stored("<f4", "antenna", "dB", "Mean power over that of a full-scale tone")
    spectrum_db: np.ndarray = stored(
        "<f4", "antenna frequency", "dB", "From minus half the rate up; its mean is the level"
    )
