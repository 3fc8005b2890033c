"""Compares located echoes with the truth. A row belongs to a source by its range and Doppler, never by its place."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pymap3d

from rxstream.config import Site
from rxstream.products import Echoes
from rxstream_sim.sky import TruthRow

#: A source is expected only if it stands this far above the cutoff.
_MARGIN_DB = 3.0


@dataclass(frozen=True)
class Score:
    """One kind of source, counted once in each second. Errors are medians of magnitudes; None if none was found."""

    kind: str
    expected: int
    found: int
    azimuth_error_deg: float | None
    elevation_error_deg: float | None
    altitude_error_km: float | None
    position_error_km: float | None


def score(site: Site, seconds: list[Echoes], truth: list[TruthRow]) -> list[Score]:
    """A point or a meteor is judged by its strongest row, a volume by the mean of its rows weighted by power."""
    by_start = {echoes.start_sample: echoes for echoes in seconds}
    errors: dict[str, list[np.ndarray | None]] = defaultdict(list)
    for source in truth:
        audible = source.snr_db >= site.decode.snr_cutoff_db + _MARGIN_DB
        if source.kind != "direct" and audible and source.start_sample in by_start:
            errors[source.kind].append(_errors(site, by_start[source.start_sample], source))
    scores = []
    for kind, sightings in sorted(errors.items(), reverse=True):
        found = [sighting for sighting in sightings if sighting is not None]
        medians = np.median(np.abs(found), axis=0).tolist() if found else [None] * 4
        scores.append(Score(kind, len(sightings), len(found), *medians))
    return scores


def format_scores(scores: list[Score]) -> str:
    lines = [f"{'Median error':<14}{'found':>8}{'azimuth':>11}{'elevation':>11}{'altitude':>11}{'position':>11}"]
    for row in scores:
        line = f"{row.kind:<14}{f'{row.found}/{row.expected}':>8}"
        if row.found:
            line += f"{row.azimuth_error_deg:7.3f} deg{row.elevation_error_deg:7.3f} deg"
            line += f"{row.altitude_error_km:8.2f} km{row.position_error_km:8.2f} km"
        lines.append(line)
    return "\n".join(lines)


def _errors(site: Site, echoes: Echoes, source: TruthRow) -> np.ndarray | None:
    path_km = echoes.rf_distance * site.gate_km / site.range_resolution_km
    bin_hz = site.sample_rate_hz / site.scan_samples
    rows = np.flatnonzero(
        (echoes.valid == 1)
        & (np.abs(path_km - source.path_km) <= 3 * source.path_extent_km + site.samples_per_chip * site.gate_km)
        & (np.abs(echoes.doppler_shift - source.doppler_hz) <= 3 * source.doppler_width_hz + bin_hz)
    )
    if not len(rows):
        return None
    if source.kind != "aurora":
        rows = rows[[echoes.snr_db[rows].argmax()]]
    point_m = np.array(
        pymap3d.geodetic2ecef(echoes.latitude[rows], echoes.longitude[rows], 1000 * echoes.altitude[rows])
    )
    true_m = np.array(pymap3d.geodetic2ecef(source.latitude_deg, source.longitude_deg, 1000 * source.altitude_km))
    differences = [
        (echoes.azimuth[rows] - source.azimuth_deg + 180) % 360 - 180,
        echoes.elevation[rows] - source.elevation_deg,
        echoes.altitude[rows] - source.altitude_km,
        *(point_m - true_m[:, None]) / 1000,
    ]
    means = np.average(differences, axis=1, weights=10 ** (echoes.snr_db[rows] / 10))
    return np.append(means[:3], np.linalg.norm(means[3:]))
