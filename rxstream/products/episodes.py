"""Follows each interferer from one integration to the next, so that it is reported once and not every second."""

import dataclasses
import itertools
import math
from collections.abc import Iterable

from rxstream.products.faults import Fault
from rxstream.products.interferers import InterfererKind

#: An episode ends after this long a silence, which bridges the pauses of a keyed carrier or a thunderstorm.
QUIET_S = 30
#: How far a carrier or a noise source may move between two sightings and still be the same one.
_SAME_CARRIER_HZ = 1000
_SAME_BEARING_DEG = 15
#: A power line sparks at least once in each cycle of the mains. Lightning is far rarer.
_POWER_LINE_RATE_HZ = 25
#: Past this many of a kind, a newcomer joins the one silent longest, so that a hopping carrier cannot flood the log.
_MOST_OF_A_KIND = 16
#: A carrier's measured frequency wanders by less than this even when it is steady.
_NOTABLE_DRIFT_HZ = 10


class Episode:
    """One interferer, from when it is first heard until it falls silent. ``latest`` is its last sighting."""

    def __init__(self, first: Fault, sample_rate_hz: int) -> None:
        self.start_sample = first.start_sample
        self.latest = first
        self.pieces_taken = 0
        self._rate_hz = sample_rate_hz
        self._piece: Fault | None = None
        self._heard_samples = 0
        self._band_hz = math.inf, -math.inf
        self.extend(first)

    @property
    def piece_samples(self) -> int:
        """The length of what ``take_piece`` would give."""
        return self._piece.length_samples if self._piece else 0

    def extend(self, sighting: Fault) -> None:
        earlier = self._piece or sighting
        # A log line keeps the strongest sighting's numbers, because its bearing is the best measured.
        self._piece = dataclasses.replace(
            max(earlier, sighting, key=_power_db),
            start_sample=earlier.start_sample,
            length_samples=sighting.stop_sample - earlier.start_sample,
            antennas=tuple(sorted({*earlier.antennas, *sighting.antennas})),
        )
        self.latest = sighting
        self._heard_samples += sighting.length_samples
        if sighting.frequency_hz is not None:
            self._band_hz = min(self._band_hz[0], sighting.frequency_hz), max(self._band_hz[1], sighting.frequency_hz)

    def take_piece(self) -> Fault | None:
        """All the sightings since the last call as one fault, or None if there were none."""
        if (piece := self._piece) is None:
            return None
        notes = [piece.detail]
        low_hz, high_hz = self._band_hz
        if high_hz - low_hz >= _NOTABLE_DRIFT_HZ:
            notes.append(f"it moved between {low_hz / 1e6:.6f} and {high_hz / 1e6:.6f} MHz")
        if self._heard_samples < piece.length_samples:
            notes.append(f"heard in {self._heard_samples / self._rate_hz:g} s of that time")
        self._piece, self._heard_samples, self._band_hz = None, 0, (math.inf, -math.inf)
        self.pieces_taken += 1
        return dataclasses.replace(piece, detail="; ".join(notes))


class Episodes:
    """The interferers of the last ``QUIET_S``, oldest first in ``current``. Its clock is the sample count."""

    def __init__(self, sample_rate_hz: int) -> None:
        self.current: list[Episode] = []
        self._rate_hz = sample_rate_hz

    def add(self, faults: Iterable[Fault]) -> list[Episode]:
        """Take faults from ``interference_faults``, and return the episodes that they begin."""
        known = len(self.current)
        for _, together in itertools.groupby(sorted(faults), lambda fault: fault.start_sample):
            self._add_integration(sorted(together, key=_power_db, reverse=True))
        return self.current[known:]

    def pop_ended(self, now_sample: int | None) -> list[Episode]:
        """Remove and return those that have fallen silent; all of them if ``now_sample`` is None."""
        ended = [episode for episode in self.current if now_sample is None or self._is_over(episode, now_sample)]
        self.current = [episode for episode in self.current if episode not in ended]
        return ended

    def _is_over(self, episode: Episode, now_sample: int) -> bool:
        return abs(now_sample - episode.latest.stop_sample) > QUIET_S * self._rate_hz

    def _add_integration(self, sightings: list[Fault]) -> None:
        # The closest pairs go first, and an episode takes one sighting, so two carriers side by side stay apart.
        pairs = [
            (distance, episode, index)
            for index, sighting in enumerate(sightings)
            for distance, episode in self._candidates(sighting)
            if distance <= 1
        ]
        unmatched = dict(enumerate(sightings))
        for _, episode, index in sorted(pairs, key=lambda pair: pair[0]):
            if index in unmatched and _follows(unmatched[index], episode):
                episode.extend(unmatched.pop(index))
        for sighting in unmatched.values():
            candidates = self._candidates(sighting)
            if len(candidates) < _MOST_OF_A_KIND:
                self.current.append(Episode(sighting, self._rate_hz))
            elif free := [episode for _, episode in candidates if _follows(sighting, episode)]:
                min(free, key=lambda episode: episode.latest.stop_sample).extend(sighting)

    def _candidates(self, sighting: Fault) -> list[tuple[float, Episode]]:
        """The live episodes of the sighting's kind, each with its distance from it."""
        return [
            (_distance(episode.latest, sighting), episode)
            for episode in self.current
            if _kind(episode.latest) == _kind(sighting) and not self._is_over(episode, sighting.start_sample)
        ]


def _follows(sighting: Fault, episode: Episode) -> bool:
    return episode.latest.stop_sample <= sighting.start_sample


def _power_db(fault: Fault) -> float:
    return -math.inf if fault.power_db is None else fault.power_db


def _kind(fault: Fault) -> tuple[str, int | None, bool]:
    """What two sightings must share to be of one interferer: cause, sole antenna, and power line or lightning."""
    sole_antenna = fault.antennas[0] if len(fault.antennas) == 1 else None
    return fault.cause, sole_antenna, (fault.rate_hz or 0) >= _POWER_LINE_RATE_HZ


def _distance(first: Fault, second: Fault) -> float:
    """At most 1 for two sightings of one interferer. Bursts ignore bearings: each flash has its own."""
    if first.frequency_hz is not None and second.frequency_hz is not None:
        return abs(first.frequency_hz - second.frequency_hz) / _SAME_CARRIER_HZ
    if first.cause == InterfererKind.BURSTS.words or first.bearing_deg is None or second.bearing_deg is None:
        return 1
    return abs((first.bearing_deg - second.bearing_deg + 180) % 360 - 180) / _SAME_BEARING_DEG
