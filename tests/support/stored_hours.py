"""Hourly files for the tests of limits and room. Hours are counted from ``START_S``."""

import dataclasses
import functools

import numpy as np

from rxstream.products import Carriers, Echoes
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level1 import LEVEL1
from tests.support.sites import START_S, small_site
from tests.support.visibilities import cells_of, echo

HOUR_S, DAY_S = 3600, 86_400
_BEACON_AXES = {"band": 2, "component": 2, "axis": 3, "stokes": 4, "look": 50}


@functools.cache
def product_of(kind, cells):
    """One integration of the small site, or one second of a beacon. Only Level 1's numbers mean anything."""
    if kind in (Echoes, Carriers):
        axes = {"row": cells} | _BEACON_AXES
        return kind.from_arrays(
            {name: np.zeros([axes[dim] for dim in spec.dims]) for name, spec in kind.specs().items()}
        )
    site, rng = small_site(), np.random.default_rng(0)
    return cells_of(site, rng, echo(site, rng, np.zeros(cells), np.full(cells, 12), 20))


def store_hour(site, hour, layout=LEVEL1, seconds=(0,), cells=1, finished=True, output=None):
    """The path of the hour's file, which is only a journal unless it is ``finished``."""
    store, hour_s = HourlyStore(layout, site, output or site.output.directory), START_S + hour * HOUR_S
    store.prepare(hour_s)
    for second in seconds:
        start_sample = (hour_s + second) * site.sample_rate_hz
        store.append(dataclasses.replace(product_of(layout.kind, cells), start_sample=start_sample))
    store.close()
    if finished:
        finish(layout, store.path(hour_s))
    return store.path(hour_s)


def files_below(folder):
    return {path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()}
