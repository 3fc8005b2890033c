"""Runs five simulated X300s through the real UHD, and gives each process's share of a core.

    python -m benchmarks.real_uhd [SECONDS]

It needs Debian's python3-uhd, and so NumPy 1, and 3 GB in the temporary folder. It moves itself into a network
namespace that has only loopback. The exit status is 1 if a sample is lost or a radio's daemon is over its budget.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w

from benchmarks.common import SITE, resident_mb, rxstream, used_seconds
from rxstream import load_site
from rxstream.config import Site
from rxstream.daemons.supervisor import Supervisor
from rxstream.stream.subscriber import Subscriber
from rxstream_sim.demo.score import format_scores, score
from rxstream_sim.sky import site_sky, truth_rows
from tests.support.namespace import restart_isolated

#: Of one core, for a radio of two channels.
ACQUIRE_BUDGET = 0.15
_START_S = 120
_LOSSES = ("samples_lost", "lost_messages", "late_blocks", "restarts", "reopenings")


def wired_site(folder: Path) -> Site:
    """The demo's site and sky, with the real driver."""
    values = SITE.resolved()
    values["acquisition"] |= {"driver": "x300", "options": {"sky": str(site_sky(SITE).source)}}
    values["output"]["directory"] = str(folder / "data")
    for number, radio in enumerate(values["radio"]):
        radio["address"] = f"127.0.0.{number + 2}"
    (folder / "site.toml").write_text(tomli_w.dumps(values))
    return load_site(folder / "site.toml")


@contextlib.contextmanager
def simulator(site: Site) -> Iterator[int]:
    """The process number of `rxstream sim x300`, once it is ready."""
    with subprocess.Popen(rxstream("sim", "x300", "--config", site.source), stdout=subprocess.PIPE) as process:
        try:
            next(line for line in process.stdout if line.startswith(b"Ready"))
            yield process.pid
        finally:
            process.terminate()


def whole_seconds(site: Site, supervisor: Supervisor, level2: Subscriber, seconds: float) -> Iterator[Any]:
    """The echoes of each integration in the next ``seconds`` that has every scan of every antenna."""
    until_s = time.monotonic() + seconds
    while time.monotonic() < until_s and not supervisor.interruptions:
        supervisor.tend(0)
        for echoes in (message.body for message in level2.receive(0.1) or ()):
            if (echoes.scans_used, echoes.antennas_used) == (site.decode.scans, site.antenna_count):
                yield echoes


def measure(site: Site, seconds: float) -> bool:
    with simulator(site) as simulator_pid, Supervisor(site) as supervisor, Subscriber(site, "level2") as level2:
        supervisor.start_consumers()
        supervisor.start_radios()
        if next(whole_seconds(site, supervisor, level2, _START_S), None) is None:
            sys.exit("no whole second came; see the daemons' messages")
        at_start = dict(supervisor.statuses)
        pids = {name: status["pid"] for name, status in sorted(at_start.items())} | {"simulator": simulator_pid}
        before_s, began_s = {name: used_seconds(pid) for name, pid in pids.items()}, time.monotonic()
        echoes = list(whole_seconds(site, supervisor, level2, seconds))
        elapsed_s = time.monotonic() - began_s
        shares = {name: (used_seconds(pid) - before_s[name]) / elapsed_s for name, pid in pids.items()}
        memory_mb = {name: resident_mb(pid) for name, pid in pids.items()}
        losses = {
            f"{name} {key}": rise
            for name, status in supervisor.statuses.items()
            for key in _LOSSES
            if (rise := status["counters"].get(key, 0) - at_start[name]["counters"].get(key, 0))
        }
    for name, share in shares.items():
        print(f"{name:<16}{share:6.1%} of a core {memory_mb[name]:6.0f} MB")
    print(f"{'the receiver':<16}{sum(shares.values()) - shares['simulator']:6.1%} of a core")
    print(f"{len(echoes)} whole integrations in {elapsed_s:.0f} s; losses: {losses or 'none'}")
    truth = truth_rows(site_sky(site), site, echoes[0].start_sample, echoes[-1].start_sample + 1)
    print(format_scores(score(site, echoes, truth)))
    return not losses and all(share <= ACQUIRE_BUDGET for name, share in shares.items() if name.startswith("acquire"))


if __name__ == "__main__":
    restart_isolated()
    with tempfile.TemporaryDirectory() as scratch:
        has_passed = measure(wired_site(Path(scratch)), float(sys.argv[1]) if len(sys.argv) > 1 else 300)
    sys.exit(0 if has_passed else 1)
