"""The truth of a beacon's pass."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream_sim.sky.description import Sky
from rxstream_sim.sky.satellite import Pass
from rxstream_sim.sky.satellite_tables import Satellite
from rxstream_sim.sky.scene import Scene

COLUMNS = ("time", "elevation_deg", "slant_tec_tecu", "vertical_tec_tecu", "faraday_deg")


def pass_truth(sky: Sky, site: Site, start_s: int, stop_s: int) -> Iterator[tuple[float, ...]]:
    """A row for the middle of each second in which the satellite is up. The angle is the lower band's."""
    flight = Pass(Scene(sky, site, None), sky.satellite or Satellite())
    for second in range(start_s, stop_s, 100):
        offsets_s = np.arange(min(100, stop_s - second)) + 0.5
        ray = flight.ray(second, offsets_s)
        angle_deg = np.degrees(flight.rotation_rad(ray.field_content, site.require_beacon().band[0].carrier_hz))
        columns = (
            second + offsets_s,
            ray.elevation_deg,
            ray.content_m2 / 1e16,
            ray.vertical_content_m2 / 1e16,
            angle_deg,
        )
        yield from map(tuple, np.column_stack(columns)[ray.elevation_deg > 0].round(4).tolist())


def write_pass_truth(sky: Sky, site: Site, span_s: list[int], path: Path) -> int:
    """Returns the number of rows."""
    rows = list(pass_truth(sky, site, span_s[0], span_s[1]))
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([COLUMNS, *rows])
    return len(rows)
