"""Takes offsets, carriers and bursts out of one window's samples. It copies them only if there is something to take."""

import copy
import functools

import numpy as np

from rxstream.clean.burst_report import BurstReport
from rxstream.clean.bursts import EchoTest, loud_stretches
from rxstream.clean.carriers import CarrierNotch
from rxstream.clean.sighting import Sighting
from rxstream.clean.survey import SLOT_SAMPLES, Survey, survey
from rxstream.config import Site
from rxstream.decode.looks import Looks
from rxstream.products import InterfererKind

#: Each cure uncovers weaker interference for the others, and a burst rings in a notch. This many passes settle that.
_MOST_PASSES = 3
#: An offset counts from this share of the power. The code of an echo has a mean too, whose square is about 1 / chips.
_LEAST_OFFSET_SHARE, _CODE_MEAN_CHIPS = 0.003, 16
#: Bursts that average less than this share of the median power are blanked, but are not worth a report.
_LEAST_BURST_SHARE = 0.02
#: A line in bins that were notched this often before is a remnant of the same carrier.
_NOTCHED_BEFORE = 0.02


class Scrubber:
    """The work on one window. ``samples`` is always the cleanest version so far."""

    def __init__(self, site: Site, notch: CarrierNotch, echo_test: EchoTest, looks: Looks) -> None:
        self._site, self._notch, self._echo_test = site, notch, echo_test
        self.samples, self._factors = looks.samples, looks.factors
        self._passes = _MOST_PASSES
        self._weights = np.abs(looks.factors) ** 2
        #: True for the samples that the chosen scans read, until they are blanked.
        self.valid = np.zeros(site.window_samples, bool)
        for scan in looks.scans.tolist():
            self.valid[scan * site.scan_samples : (scan + 1) * site.scan_samples + site.decode.gates - 1] = True
        self._read_samples = np.count_nonzero(self.valid)
        self._valid_slots = self.valid[::SLOT_SAMPLES][: len(self.valid) // SLOT_SAMPLES].copy()
        self._valid_slots &= self.valid[SLOT_SAMPLES - 1 :: SLOT_SAMPLES]
        self._offsets = np.zeros(len(self.samples), complex)
        self._notched: np.ndarray | None = None
        self._carriers: list[Sighting] = []
        self._bursts = BurstReport(looks.factors, len(self._valid_slots), site.scan_samples)

    @functools.cached_property
    def voltages(self) -> np.ndarray:
        """``samples`` as a complex64 array (antenna, sample) that may be changed in place; 0 where not valid."""
        pairs = np.array(self.samples, np.float32)
        self.samples = list(pairs)
        voltages = pairs.view(np.complex64)[..., 0]
        self._zero_invalid(voltages)
        return voltages

    @property
    def blanked_share(self) -> float:
        return 1 - np.count_nonzero(self.valid) / self._read_samples

    @property
    def notched_share(self) -> float:
        return 0.0 if self._notched is None else float(self._notched.mean())

    @property
    def kept_share(self) -> float:
        """What is left of an echo's amplitude, and of the noise's power, after the matched filter."""
        if self._notched is None:
            return 1 - self.blanked_share
        # A notch costs most in the middle of the band, where the code has its power.
        chip = np.ones(self._site.samples_per_chip)
        code_power = (
            np.abs(np.fft.fft(chip, max(self._notch.frame_samples, len(chip)))[: self._notch.frame_samples]) ** 2
        )
        return (1 - self.blanked_share) * (1 - float(np.average(self._notched.mean(axis=0), weights=code_power)))

    def sightings(self) -> list[Sighting]:
        """All that was removed."""
        found = list(self._carriers)
        offset_power = self._weights * np.abs(self._offsets) ** 2
        # One report for the whole array, unless only a few antennas have an offset.
        is_common = 2 * np.count_nonzero(offset_power) > len(offset_power)
        for powers in [offset_power] if is_common else np.diag(offset_power)[offset_power > 0]:
            found.append(Sighting(InterfererKind.DC_OFFSET, powers.mean(), np.diag(powers), 0.0))
        bursts = self._bursts.sighting(self._read_samples / self._site.sample_rate_hz, self._carriers)
        return [*found, bursts] if bursts else found

    def scrub(self, echoes: np.ndarray | None = None) -> float:
        """Gives the share of the power that it removed.

        ``echoes`` (antenna, sample) is what has been cancelled from the voltages, if anything has.
        """
        settings, seen = self._site.clean, self._survey()
        power = seen.slot_power.sum()
        if echoes is not None and self._passes:
            self._bursts.compare_with(echoes)
        for _ in range(self._passes):
            first = seen
            if settings.offsets and self._subtract_offsets(seen):
                seen = self._survey()
            if settings.carriers and self._notch_carriers(seen):
                seen = self._survey()
            if settings.bursts and self._blank_bursts(seen, echoes):
                seen = self._survey()
            if seen is first:
                break
        return float(1 - seen.slot_power.sum() / power) if power else 0.0

    def frozen(self, voltages: np.ndarray) -> "Scrubber":
        """A copy that holds other voltages, with the same samples blanked, and that removes nothing more."""
        other = copy.copy(self)
        other.voltages, other._passes = voltages, 0
        other.samples = list(voltages[..., None].view(np.float32))
        other._zero_invalid(voltages)
        return other

    def _survey(self) -> Survey:
        return survey(self.samples, self._weights, self._valid_slots, self._notch.frame_samples)

    def _zero_invalid(self, voltages: np.ndarray) -> None:
        if not self.valid.all():
            voltages[:, np.flatnonzero(~self.valid)] = 0

    def _subtract_offsets(self, seen: Survey) -> bool:
        least_share = max(_LEAST_OFFSET_SHARE, min(_CODE_MEAN_CHIPS / len(self._site.code.chips or ""), 0.9))
        offsets = np.where(np.abs(seen.mean) ** 2 > least_share * seen.power, seen.mean, 0)
        if offsets.any():
            self.voltages -= offsets.astype(np.complex64)[:, None]
            self._zero_invalid(self.voltages)
            self._offsets += offsets
        return bool(offsets.any())

    def _notch_carriers(self, seen: Survey) -> bool:
        notches = self._notch.remove(self.voltages, self._factors) if self._notch.suspects(seen.mixture) else None
        if notches is None:
            return False
        self._zero_invalid(self.voltages)
        before = np.zeros(notches.mask.shape, bool) if self._notched is None else self._notched
        for sighting in notches.sightings:
            if before[:, round(sighting.offset_hz / self._notch.bin_hz)].mean() < _NOTCHED_BEFORE:
                self._carriers.append(sighting)
        self._notched = before | notches.mask
        return True

    def _blank_bursts(self, seen: Survey, echoes: np.ndarray | None) -> bool:
        bursts = self._echo_test.bursts_among(loud_stretches(seen.slot_power, self._valid_slots), self.samples)
        if not len(bursts):
            return False
        reported, misfit = np.zeros((2, len(self._valid_slots)), bool)
        for start, stop in bursts.tolist():
            is_misfit = echoes is not None and self._bursts.is_misfit(
                seen.slot_power[start:stop].mean(), echoes, start, stop
            )
            (misfit if is_misfit else reported)[start:stop] = True
        usual = np.median(seen.slot_power[self._valid_slots])
        least_energy = _LEAST_BURST_SHARE * usual * np.count_nonzero(self._valid_slots)
        # A misfit is part of its echo, so it is blanked only if it would raise the floor.
        blanked = reported | (misfit & ((seen.slot_power[misfit] - usual).sum() > least_energy))
        if not blanked.any():
            return False
        if (seen.slot_power[reported] - usual).sum() > least_energy:
            self._bursts.add(self.voltages, seen.slot_power, reported)
        self._valid_slots &= ~blanked
        self.valid[: len(blanked) * SLOT_SAMPLES] &= ~np.repeat(blanked, SLOT_SAMPLES)
        self._zero_invalid(self.voltages)
        return True
