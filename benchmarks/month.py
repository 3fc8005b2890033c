"""Each daemon's start and running cost with a month of files in the output folder, against an empty one.

    python -m benchmarks.month [radar | beacon]

The radar has ICEBEAR's size and a quiet sky. All limits are set, and none is reached. ``month_files`` says what is
thinned; the files are in the system's cache, as they are not after a boot. Both sites together take about seven
minutes, and 3 GB in the temporary folder. The exit status is 1 if a daemon starts over 5 s later, or clearly costs
more for each second.
"""

import contextlib
import math
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from dataclasses import dataclass, field
from pathlib import Path

import tomli_w
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from sgp4.propagation import gstime

from benchmarks.common import SITE, rxstream
from benchmarks.month_files import lay_out_month
from rxstream import load_site
from rxstream.config import Site
from rxstream.config.retention import Retention
from rxstream.resources import bundled
from rxstream.stream.endpoints import daemon_names
from rxstream.stream.subscriber import Subscriber

#: The cost is measured between these two times after the last daemon's first product. The limits are first looked at
#: after a minute of locked data, and so within the span.
FROM_S, UNTIL_S = 20, 72
MOST_DELAY_S = 5
#: Two runs on one folder differ by less than this share of the cost plus this many seconds a second.
NOISE_SHARE, NOISE_S = 0.2, 0.005
PATIENCE_S = 300
TICKS_PER_S = os.sysconf("SC_CLK_TCK")


@dataclass
class Timings:
    """One daemon's run. Its times count from the host's boot."""

    pid: int
    born_s: float
    running_s: float = math.nan
    first_product_s: float = math.nan
    #: Seconds of data, and of processor time, at each of its statuses within the measured span.
    progress: list[tuple[float, float]] = field(default_factory=list)

    @property
    def cost_s(self) -> float:
        """Processor time for each second of data."""
        (first_data_s, first_used_s), (last_data_s, last_used_s) = self.progress[0], self.progress[-1]
        return (last_used_s - first_used_s) / (last_data_s - first_data_s)


def uptime_s() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def process_times_s(pid: int) -> tuple[float, float]:
    """When a process began, and the processor time of all its threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return int(fields[19]) / TICKS_PER_S, (int(fields[11]) + int(fields[12])) / TICKS_PER_S


def write_site(kind: str, folder: Path) -> Site:
    """In a new folder, which is also its output folder."""
    folder.mkdir()
    site, changes = SITE, {"acquisition": {"options": {"sky": str(bundled("configs") / "quiet-sky.toml")}}}
    if kind == "beacon":
        site = load_site(bundled("configs") / "beacon.toml")
        (folder / "sky.toml").write_text("[satellite]\ncn0_dbhz = 48\n")
        (folder / "beacon.tle").write_text(geostationary_elements(site.receiver.longitude_deg))
        changes = {"acquisition": {"options": {"sky": "sky.toml"}}, "beacon": {"tle_file": str(folder / "beacon.tle")}}
    limits = {key: 1e5 if key.endswith("_gb") else 60 for key in Retention.model_fields if "_max_" in key}
    ring = {"max_gb": 1e5, "max_hours": 24 * 60}
    site = site.with_changes(output={"directory": str(folder)}, retention=limits, record=ring, **changes)
    (folder / "site.toml").write_text(tomli_w.dumps(site.resolved()))
    return load_site(folder / "site.toml")


def geostationary_elements(longitude_deg: float) -> str:
    """A satellite that is always up, so that the beacon daemon stores every second."""
    julian_day, orbit = 2_440_587.5 + time.time() / 86_400, Satrec()
    anomaly = (gstime(julian_day) + math.radians(longitude_deg)) % math.tau
    orbit.sgp4init(WGS72, "i", 99_999, julian_day - 2_433_281.5, 0, 0, 0, 1e-4, 0, 1e-3, anomaly, math.tau / 1436.07, 0)
    return "\n".join(export_tle(orbit)) + "\n"


def has_product(status: dict) -> bool:
    """Whether the daemon has stored something; for a radio's, published."""
    counters = status["counters"]
    return counters.get("samples", 0) + counters.get("integrations", 0) > counters.get("not_stored", 0)


def watch_monitor(run_pid: int, port: int, timings: dict[str, Timings]) -> None:
    """The monitor sends no status and stores nothing. It runs once it serves its page."""
    if "monitor" not in timings:
        for pid in map(int, Path(f"/proc/{run_pid}/task/{run_pid}/children").read_text().split()):
            if b"\0monitor\0" in Path(f"/proc/{pid}/cmdline").read_bytes():
                timings["monitor"] = Timings(pid, process_times_s(pid)[0])
    elif math.isnan(timings["monitor"].running_s):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with contextlib.suppress(OSError), opener.open(f"http://127.0.0.1:{port}/", timeout=0.1):
            timings["monitor"].running_s = uptime_s()


def measure(site: Site, until_s: float) -> dict[str, Timings]:
    """Run the site until so long after every daemon has its first product."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    timings: dict[str, Timings] = {}
    log_file, deadline_s, flowing_s = site.source.with_name("log.txt"), uptime_s() + PATIENCE_S, math.inf
    command = rxstream("run", "--config", site.source, "--port", port)
    with (
        log_file.open("w") as log,
        Subscriber(site, "status") as statuses,
        subprocess.Popen(command, stdout=log, stderr=log) as run,
    ):
        try:
            while uptime_s() < flowing_s + until_s:
                if run.poll() is not None or uptime_s() > deadline_s:
                    sys.exit(f"the site did not run:\n{log_file.read_text()[-5000:]}")
                watch_monitor(run.pid, port, timings)
                for message in statuses.receive(0.05) or ():
                    note(site, message.body, timings, is_measured=uptime_s() > flowing_s + FROM_S)
                firsts_s = [
                    timings[name].first_product_s if name in timings else math.nan for name in daemon_names(site)
                ]
                flowing_s = math.inf if any(map(math.isnan, firsts_s)) else max(firsts_s)
                if uptime_s() > flowing_s + FROM_S:
                    timings["monitor"].progress.append((uptime_s(), process_times_s(timings["monitor"].pid)[1]))
        finally:
            run.terminate()
    return timings


def note(site: Site, status: dict, timings: dict[str, Timings], is_measured: bool) -> None:
    born_s, used_s = process_times_s(status["pid"])
    own = timings.setdefault(status["daemon"], Timings(status["pid"], born_s))
    if own.pid != status["pid"]:
        sys.exit(f"{status['daemon']} died, and was started again")
    if status["state"] == "running" and math.isnan(own.running_s):
        own.running_s = uptime_s()
    if has_product(status) and math.isnan(own.first_product_s):
        own.first_product_s = uptime_s()
    if is_measured:
        own.progress.append((status["readings"]["sample"] / site.sample_rate_hz, used_s))


def figures(timings: dict[str, Timings]) -> dict[str, tuple[float, float, float, float]]:
    """For each daemon: seconds to running, seconds to its first product, processor time until measuring, and cost.

    The radios start only when all others run. That wait is taken out, so that one slow daemon does not fail them all.
    """
    radios_born_s = min(own.born_s for name, own in timings.items() if name.startswith("acquire"))
    return {
        name: (
            own.running_s - own.born_s,
            own.first_product_s - own.born_s - max(0, radios_born_s - own.running_s),
            own.progress[0][1],
            own.cost_s,
        )
        for name, own in sorted(timings.items())
    }


def compare(kind: str, scratch: Path) -> bool:
    # This run fills Numba's cache and the system's.
    measure(write_site(kind, scratch / "warm"), 0)
    empty = figures(measure(write_site(kind, scratch / "empty"), UNTIL_S))
    shutil.rmtree(scratch / "empty")
    site, began_s = write_site(kind, scratch / "month"), uptime_s()
    lay_out_month(site, time.time())
    os.sync()
    print(f"{kind}: the month was laid out in {uptime_s() - began_s:.0f} s. Each pair is empty, then with the month.")
    month = figures(measure(site, UNTIL_S))
    headings = ("running, s", "first product, s", "CPU to start, s", "CPU s a second")
    print(" " * 16 + "".join(f"{heading:>18}" for heading in headings))
    passed = True
    for name in empty:
        running, first, _, cost = pairs = list(zip(empty[name], month[name], strict=True))
        failures = ["STARTS LATE"] * any(after - before > MOST_DELAY_S for before, after in (running, first))
        failures += ["COSTS MORE"] * (cost[1] > cost[0] * (1 + NOISE_SHARE) + NOISE_S)
        cells = (
            f"{pair[0]:11.{digits}f}{pair[1]:7.{digits}f}" for pair, digits in zip(pairs, (1, 1, 1, 3), strict=True)
        )
        print(f"{name:<16}{''.join(cells).replace('nan', '  -')}  {', '.join(failures)}".rstrip(), flush=True)
        passed &= not failures
    return passed


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= {"radar", "beacon"}:
        sys.exit(__doc__)
    verdicts = []
    for site_kind in sys.argv[1:] or ("radar", "beacon"):
        with tempfile.TemporaryDirectory() as scratch_name:
            verdicts.append(compare(site_kind, Path(scratch_name)))
    print("passed" if all(verdicts) else "FAILED")
    sys.exit(not all(verdicts))
