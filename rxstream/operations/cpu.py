"""Judges whether a host's processor is enough for its daemons."""

from collections.abc import Iterator, Sequence

from rxstream.config import Site
from rxstream.operations import daemon_costs
from rxstream.operations.finding import Finding
from rxstream.operations.headroom import StageCosts
from rxstream.operations.host import usrps_of

#: A daemon that needs more of a core than this has too little left to catch up after a stall.
_COMFORTABLE_LOAD = 0.5


def judge_costs(
    site: Site, daemons: Sequence[str], costs: StageCosts, cores: int, slowness: float = 1
) -> Iterator[Finding]:
    """Each daemon must fit into one core, and all of them into the host. See ``daemon_costs`` for ``slowness``."""
    radios = [
        daemon_costs.ACQUIRE.load(len(radio.antennas), site.sample_rate_hz, slowness)
        for radio in usrps_of(site, daemons)
    ]
    if radios:
        words = f"acquire takes about {max(radios):.0%} of a core with UHD"
        words += f", and {sum(radios):.0%} for {len(radios)} radios" if len(radios) > 1 else ""
        yield _judged(max(radios), words, "lower radar.sample_rate_hz, or run that radio on a faster host")
    estimated = sum(radios)
    if "record" in daemons:
        load = sum(daemon_costs.RECORD.load(len(radio.antennas), site.sample_rate_hz, slowness) for radio in site.radio)
        yield _judged(load, f"record takes about {load:.0%} of a core", "run record on a faster host")
        estimated += load
    stages = {
        "decode": (costs.decode_s, "lower decode.gates, or raise decode.decimation"),
        "locate": (costs.locate_s, "raise decode.snr_cutoff_db, or turn imaging.all_sky off"),
    }
    loads = {name: cost_s / site.integration_seconds for name, (cost_s, _) in stages.items() if name in daemons}
    for name, load in loads.items():
        words = f"{name} takes {load:.0%} of a core with {costs.cells} cells in each integration"
        if name == "locate" and load and costs.cells:
            words += f"; at that rate, a whole core locates {costs.cells / load:.0f}"
        yield _judged(load, words, f"{stages[name][1]}, or run {name} on a faster host")
    share = (estimated + sum(loads.values())) / cores
    if len(radios) + ("record" in daemons) + len(loads) > 1 and (radios or share > _COMFORTABLE_LOAD):
        words = f"together they take {share:.0%} of this host's {cores} core{'s' * (cores > 1)}"
        yield _judged(share, words, f"move {' and '.join(loads) or 'some daemons'} to another host, or use more cores")


def _judged(load: float, words: str, cure: str) -> Finding:
    if load <= _COMFORTABLE_LOAD:
        return Finding("cpu", "ok", words)
    return Finding("cpu", "warning" if load < 1 else "problem", words, cure)
