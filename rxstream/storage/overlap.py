"""The one rule for files that hold the same time: each integration is taken from the newest file that has it."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

#: Level 1 names its integrations to the millisecond, so neighbours can seem to overlap by that much.
_ROUNDING_S = 0.002
_SAME_PLACE_DEG = 0.1
_SAME_CARRIER = 1e-6


@dataclass(frozen=True)
class Origin:
    """Which link or beacon station a file is of. What a file does not state is empty, and agrees with anything.

    ``names`` are the radar's, the transmitter's and the receiver's. ``places_deg`` has latitudes and longitudes.
    """

    names: tuple[str, ...]
    places_deg: tuple[float, ...]
    carriers_hz: tuple[float, ...]

    def agrees_with(self, other: "Origin") -> bool:
        names = zip(self.names, other.names, strict=False)
        places_deg = zip(self.places_deg, other.places_deg, strict=False)
        carriers_hz = zip(self.carriers_hz, other.carriers_hz, strict=False)
        return (
            all(ours.casefold() == theirs.casefold() for ours, theirs in names if ours and theirs)
            and all(abs((ours - theirs + 180) % 360 - 180) <= _SAME_PLACE_DEG for ours, theirs in places_deg)
            and all(math.isclose(ours, theirs, rel_tol=_SAME_CARRIER) for ours, theirs in carriers_hz)
        )


@dataclass(frozen=True, eq=False)
class Holding:
    """What one file holds: integrations of ``length_s`` that start at ``times_s``, which are sorted Unix times.

    ``created`` is an ISO 8601 time or date, or empty. ``is_ours`` is false for ICEBEAR's files and for exports.
    """

    path: Path
    origin: Origin
    times_s: np.ndarray
    length_s: float
    created: str
    is_ours: bool

    @property
    def span_s(self) -> tuple[float, float]:
        return (self.times_s[0], self.times_s[-1] + self.length_s) if len(self.times_s) else (0, 0)

    def overlaps(self, other: "Holding") -> bool:
        """Whether any integration of this file shares time with one of the other."""
        taken_s = np.array([other.times_s, other.times_s + other.length_s])
        return not Selection(taken_s=taken_s).keeps(self.times_s, self.length_s).all()

    def is_same_link(self, other: "Holding") -> bool:
        """An hour that was set aside is of the link that replaced it, even if the changed setting was its place."""
        return _split_name(self.path)[0] == _split_name(other.path)[0] or self.origin.agrees_with(other.origin)


@dataclass(frozen=True, eq=False)
class Selection:
    """The integrations to read from one file: those that start in ``span_s``, and that no other file gives.

    ``taken_s`` has the start and the stop of each integration that other files give, in time order.
    """

    span_s: tuple[float, float] = (-math.inf, math.inf)
    taken_s: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))

    def keeps(self, times_s: np.ndarray, length_s: float) -> np.ndarray:
        """An integration that overlaps a taken one at all is left out, since the two share samples."""
        starts_s, stops_s = self.taken_s
        slack_s = min(_ROUNDING_S, length_s / 4)
        begun = np.searchsorted(starts_s, times_s + length_s - slack_s)
        ended = np.searchsorted(stops_s, times_s + slack_s)
        return (begun <= ended) & ~((times_s < self.span_s[0]) | (times_s >= self.span_s[1]))

    def breaks(self, times_s: np.ndarray) -> np.ndarray:
        """The indices of the times that another file's integrations come just before."""
        return 1 + np.flatnonzero(np.diff(np.searchsorted(self.taken_s[0], times_s)) > 0)


def by_link(holdings: Sequence[Holding]) -> list[list[Holding]]:
    """The holdings of each link or station, with the links in the order in which they first appear."""
    links: list[list[Holding]] = []
    for holding in holdings:
        own = [link for link in links if any(map(holding.is_same_link, link))]
        links = [link for link in links if link not in own] + [[*itertools.chain(*own), holding]]
    return sorted(links, key=lambda link: min(map(holdings.index, link)))


def share_out(holdings: Sequence[Holding]) -> Iterator[tuple[Holding, np.ndarray, np.ndarray]]:
    """For each of one link's holdings: the times that it gives, and the ``taken_s`` of its ``Selection``."""
    given_s: dict[Holding, np.ndarray] = {}

    def taken_from(holding: Holding) -> np.ndarray:
        first_s, stop_s = holding.span_s
        others = [
            np.array([times_s, times_s + other.length_s])
            for other, times_s in given_s.items()
            if other is not holding and other.span_s[0] < stop_s + _ROUNDING_S and first_s < other.span_s[1]
        ]
        return np.sort(np.concatenate([np.zeros((2, 0)), *others], axis=1))

    for holding in newest_first(holdings):
        kept = Selection(taken_s=taken_from(holding)).keeps(holding.times_s, holding.length_s)
        given_s[holding] = holding.times_s[kept]
    return ((holding, times_s, taken_from(holding)) for holding, times_s in given_s.items())


def newest_first(holdings: Sequence[Holding]) -> list[Holding]:
    """By what the files say of themselves, since copying changes a file's own dates. An export may have been cut."""
    nearest_first = sorted(holdings, key=lambda holding: (len(holding.path.absolute().parts), holding.path.absolute()))
    return sorted(
        nearest_first,
        key=lambda holding: (holding.is_ours, holding.created, _split_name(holding.path)[1]),
        reverse=True,
    )


def _split_name(path: Path) -> tuple[Path, float]:
    """``NAME.h5`` and N for ``NAME.earlierN.h5``. The hour's own name came after all of those."""
    if found := re.fullmatch(r"(.*)\.earlier(\d+)\.h5", path.name):
        return path.absolute().with_name(f"{found[1]}.h5"), int(found[2])
    return path.absolute(), math.inf
