"""A bench for each model of USRP, with the limits of the real one."""

import itertools

import numpy as np

from rxstream_sim.sky import Synthesiser
from tests.radio.bench import Bench, voltages
from tests.support.sites import small_site

#: The model, and the boards in its slots.
USRPS = {
    "x300": ("x300", None),
    "x300 with ubx": ("x300", ["ubx", "ubx"]),
    "n210": ("n210", None),
    "n210 with ubx": ("n210", ["ubx", "empty"]),
    "b210": ("b210", None),
    "n310": ("n310", None),
}
DIRECT_SAMPLERS = ("x300", "n210")


def usrp_site(usrp, carrier_hz=144.3e6, rate_hz=200_000, boards=None, acquisition=None, **radio):
    model, fitted = USRPS[usrp]
    site = small_site(radar={"carrier_hz": carrier_hz, "sample_rate_hz": rate_hz}, acquisition=acquisition or {})
    values = site.resolved()
    if boards or fitted:
        values["acquisition"]["options"]["daughterboards"] = boards or fitted
    name = {"serial": "31A2B3C"} if model == "b210" else {"address": "usrp.invalid"}
    antennas = [0] if usrp == "n210 with ubx" else [0, 1]
    values["radio"] = [{"name": "a", "model": model, "antennas": antennas} | name | radio]
    return site.from_values(values, site.source)


def usrp_bench(usrp, *faults, **settings):
    return Bench(*faults, site=usrp_site(usrp, **settings), x300_limits=True)


def phases_of_openings(bench):
    """For each opening, the one phasor for each channel by which all its samples differ from the sky's."""
    synthesiser, phasors = Synthesiser(bench.sky, bench.site, bench.radio.antennas), []
    for _, blocks in itertools.groupby(bench.blocks, lambda block: block.opened_at):
        pairs = [(voltages(b.samples), synthesiser.voltages(b.start_sample, b.samples.shape[1])) for b in blocks]
        heard, true = (np.concatenate(parts, axis=1) for parts in zip(*pairs, strict=True))
        phasors.append(np.exp(1j * np.angle((heard * true.conj()).sum(axis=1))))
        assert np.abs(heard - true * phasors[-1][:, None]).max() < 1.5
    return phasors
