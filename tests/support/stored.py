"""Small integrations that can be told apart, and what an hourly store holds of them."""

import dataclasses
import functools

import numpy as np

from rxstream.storage import journal
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level1 import LEVEL1
from tests.support.sites import START_S, small_site
from tests.support.visibilities import cells_of, echo

SITE = small_site()
RATE = SITE.sample_rate_hz


@functools.cache
def _cells(count):
    rng = np.random.default_rng(count)
    return cells_of(SITE, rng, echo(SITE, rng, np.zeros(count), np.full(count, 12), 20))


def marked(second, mark=0, count=1, timing=0):
    """Level 1 of ``count`` cells, ``second`` after ``START_S``. The mark rides in ``cells_over_limit``."""
    start_sample = (START_S + second) * RATE
    return dataclasses.replace(_cells(count), start_sample=start_sample, cells_over_limit=mark, timing_quality=timing)


def marks_of(products):
    """(second, mark) of each."""
    return [(cells.start_sample // RATE - START_S, cells.cells_over_limit) for cells in products]


def seconds_of(products):
    return [product.start_sample // RATE - START_S for product in products]


def journalled(output, products, layout=LEVEL1, site=SITE):
    """A store whose first hour has these in one new segment."""
    store = HourlyStore(layout, site, output)
    store.prepare(START_S)
    for product in products:
        store.append(product)
    store.close()
    return store


def displaced_in(store):
    """(second, mark) of all that was set aside for its time stamp, in order."""
    segments = sorted(store.folder.glob("*/*.h5.displaced/*.segment"))
    contents = journal.Contents(store.layout.kind, segments)
    return sorted(marks_of(copy for start in contents.starts for copy, _ in contents.take_copies(start)))
