"""Hourly files of made-up integrations. Each is marked with a number, so that a test can tell whose copy it got."""

import numpy as np

from rxstream import Cells, Echoes, read_level1, read_level2
from rxstream.products import Carriers
from rxstream.storage.carriers import CARRIERS
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from tests.support.sites import START_S, small_site

SITE = small_site()
ROWS = 3
_SIZES = {"antenna": 6, "baseline": 15, "scan": 10, "interferer": 0}
_SIZES |= {"axis": 3, "band": 2, "component": 2, "stokes": 4, "look": 5}
_MARKED_FIELD = {Cells: "snr_db", Echoes: "snr_db", Carriers: "elevation"}


def marked(kind, second, mark, site=SITE, rows=ROWS):
    """The same arguments always give the same integration. No number in it is 0 by chance."""
    rng, sizes = np.random.default_rng([second, mark]), _SIZES | {"cell": rows, "row": rows}
    arrays = {name: rng.uniform(1, 2, [sizes[dim] for dim in spec.dims]) for name, spec in kind.specs().items()}
    arrays[_MARKED_FIELD[kind]] = np.full_like(arrays[_MARKED_FIELD[kind]], mark)
    arrays |= {"start_sample": (START_S + second) * site.sample_rate_hz, "time": np.full(rows, START_S + second)}
    return kind.from_arrays(arrays | {"feed_magnitude": np.ones(6), "flags": np.zeros(rows), "source": np.zeros(rows)})


def write_hour(layout, output, seconds, mark, site=SITE, rows=ROWS, is_finished=True):
    """Store these seconds from ``START_S``, which must lie in one hour. The result is the path of the hourly file."""
    store = HourlyStore(layout, site, output)
    hour = store.hour_of((START_S + seconds[0]) * site.sample_rate_hz)
    store.prepare(hour)
    for second in seconds:
        store.append(marked(layout.kind, second, mark, site, rows))
    store.close()
    if is_finished:
        finish(layout, store.path(hour))
    return store.path(hour)


def marks_read(layout, paths):
    """The second and the mark of each integration that the public reader gives, in its order."""
    if layout is LEVEL1:
        return [(cells.start_sample // SITE.sample_rate_hz - START_S, cells.snr_db[0]) for cells in read_level1(paths)]
    rows = read_level2(paths)
    assert len(rows["time"]) % ROWS == 0
    return list(zip((rows["time"][::ROWS] - START_S).tolist(), rows["snr_db"][::ROWS].tolist(), strict=True))


RADAR_LEVELS = {"level1": LEVEL1, "level2": LEVEL2}
ALL_LEVELS = RADAR_LEVELS | {"beacon": CARRIERS}
