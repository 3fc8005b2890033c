"""A seeded sky, turned into the voltages that a site's antennas would give, and into the truth about them."""

from rxstream_sim.sky.builtin import builtin_sky, site_sky
from rxstream_sim.sky.description import Sky, load_sky
from rxstream_sim.sky.synthesiser import Synthesiser, to_int16
from rxstream_sim.sky.truth import iter_truth, truth_rows
from rxstream_sim.sky.truth_file import TruthRow, write_truth

__all__ = [
    "Sky",
    "Synthesiser",
    "TruthRow",
    "builtin_sky",
    "iter_truth",
    "load_sky",
    "site_sky",
    "to_int16",
    "truth_rows",
    "write_truth",
]
