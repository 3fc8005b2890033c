"""Reads stations' beacon files as tracks: stretches in which both carriers were heard with no long break."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Carriers
from rxstream.storage.carriers import BeaconFile
from rxstream.storage.series import Series, span_of

#: Over a longer break, the trend no longer tells how often the angle has turned.
LONGEST_BREAK_S = 20
_FEWEST_SECONDS = 10
#: Several weeks of one station's passes, in about 1 GB.
MAX_SECONDS = 200_000


@dataclass(frozen=True, eq=False)
class Track:
    """``fields`` has those of ``Carriers``, with the seconds on a first axis. Times count from ``start_s``."""

    site: Site
    start_s: int
    seconds: np.ndarray
    fields: dict[str, np.ndarray]

    @property
    def look_times_s(self) -> np.ndarray:
        """As (second, look)."""
        count = self.fields["valid"].shape[-1]
        return self.seconds[:, None] + (np.arange(count) + 0.5) / count

    @property
    def shared(self) -> np.ndarray:
        """The looks that both bands have."""
        return self.fields["valid"][:, 0] & self.fields["valid"][:, 1]


def read_tracks(
    paths: Sequence[Path], start: datetime | None, stop: datetime | None, damaged: list[str]
) -> list[Track]:
    """In time order. A file that cannot be read is named in ``damaged``, unless there is no other."""
    series = Series(BeaconFile, paths, span_of(start, stop), mixes_links=True)
    if not series.files:
        raise UserError(f"{paths[0]}: holds no beacon files (*.h5); check the path")
    stations: dict[str, tuple[Site, dict[int, Carriers]]] = {}
    for site, found in series.read(lambda file: [(file.site, list(file.seconds()))]):
        bands = [band.carrier_hz for band in site.require_beacon().band]
        heard = stations.setdefault(f"{site.fingerprint('receiver')}{bands}", (site, {}))[1]
        heard |= {own.start_sample // site.sample_rate_hz: own for own in found if own.valid.all(axis=0).any()}
        if sum(len(heard) for _, heard in stations.values()) > MAX_SECONDS:
            raise UserError(f"{paths[0]}: holds over {MAX_SECONDS} s of passes; take a part with --start and --stop")
    damaged += series.damaged
    tracks = [track for site, heard in stations.values() for track in _split(site, heard)]
    return sorted(tracks, key=lambda track: track.start_s)


def _split(site: Site, heard: dict[int, Carriers]) -> Iterator[Track]:
    seconds = np.array(sorted(heard))
    for run in np.split(seconds, np.flatnonzero(np.diff(seconds) > LONGEST_BREAK_S + 1) + 1):
        if len(run) >= _FEWEST_SECONDS:
            fields = {name: np.array([getattr(heard[second], name) for second in run]) for name in Carriers.specs()}
            yield Track(site, int(run[0]), run - run[0], fields)
