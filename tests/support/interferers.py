"""Hand-made cells that say what the cleaning step found."""

import dataclasses
import functools

from rxstream import DecodeStage
from rxstream.products import Interferer, InterfererKind
from tests.support.sites import START_S, small_site, window_of

SITE = small_site()
CARRIER = Interferer(InterfererKind.CARRIER, 22.04, frequency_hz=49_512_345.0, bearing_deg=27.2)
SPARKS = Interferer(InterfererKind.BURSTS, 25, bearing_deg=300, rate_hz=120)
OFFSET = Interferer(InterfererKind.DC_OFFSET, -6, antenna=3)
NOISE_SOURCE = Interferer(InterfererKind.NOISE_SOURCE, 10, bearing_deg=359.8)


@functools.cache
def _plain_cells():
    site = small_site(clean={"enabled": False})
    return DecodeStage(site).run(window_of(site))[0]


def cleaned_cells(second, *interferers, **fields):
    """Cells of the small site, this many seconds after ``START_S``."""
    start_sample = (START_S + second) * SITE.sample_rate_hz
    cells = dataclasses.replace(_plain_cells(), start_sample=start_sample, cleaned=1, **fields)
    return cells.with_interferers(interferers)
