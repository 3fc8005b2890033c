"""How fast a site fills its disk, worked out from its settings and the declared fields."""

import math

from rxstream.config import Site
from rxstream.config.beacon import LOOKS_PER_SECOND
from rxstream.products import Carriers, Cells
from rxstream.storage.layout import Layout

#: Cells in one integration of a quiet sky: the direct signal and a meteor.
QUIET_CELLS = 10
#: The share of the range-Doppler map that a storm fills: 10,000 of ICEBEAR's 200,000 cells.
_STORM_SHARE = 0.05
_BYTES_PER_SAMPLE = 4
#: Level 1 has a dataset for each field of each integration, and HDF5 spends about this much on describing one.
_DATASET_BYTES = 370
#: The share of the time for which a satellite in a low polar orbit is in view.
_SATELLITE_UP_SHARE = 0.05


def storm_cells(site: Site) -> int:
    """Cells in one integration of a storm."""
    return min(site.decode.max_cells, round(_STORM_SHARE * site.decode.gates * site.doppler_bins))


def level0_bytes_per_s(site: Site) -> int:
    return _BYTES_PER_SAMPLE * site.sample_rate_hz * sum(len(radio.antennas) for radio in site.radio)


def file_bytes_per_s(site: Site, layout: Layout, cells: int) -> float:
    """The growth of one level's finished files, with this many cells in each integration."""
    antennas, specs = site.antenna_count, layout.kind.specs().values()
    axes = {"cell": cells, "row": cells, "antenna": antennas, "baseline": math.comb(antennas, 2)}
    axes |= {"scan": site.decode.scans, "band": 2, "component": 2, "axis": 3, "stokes": 4, "look": LOOKS_PER_SECOND}
    size_bytes: float = sum(spec.dtype.itemsize * math.prod(axes.get(dim, 0) for dim in spec.dims) for spec in specs)
    if layout.kind is Cells:
        size_bytes += _DATASET_BYTES * len(specs)
    if layout.kind is Carriers:
        size_bytes *= _SATELLITE_UP_SHARE
    return size_bytes / site.integration_seconds
