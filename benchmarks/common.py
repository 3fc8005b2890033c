"""The demo site under a chosen sky, and gauges for processor time and memory."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from rxstream.config import Site, load_site
from rxstream.products import Timing, Window
from rxstream.resources import bundled
from rxstream_sim.sky import Sky, Synthesiser, load_sky, to_int16

SITE_FILE = bundled("configs") / "demo.toml"
SITE: Site = load_site(SITE_FILE)
START_SAMPLE = 1_607_835_600 * SITE.sample_rate_hz


def sky_named(name: str) -> Sky:
    return load_sky(bundled("configs") / f"{name}-sky.toml")


def window_of(sky_name: str, second: int = 0) -> Window:
    window = Window.empty(SITE, START_SAMPLE + second * SITE.integration_samples)
    voltages = Synthesiser(sky_named(sky_name), SITE).voltages(window.first_sample, window.present.shape[1])
    for antenna, samples in enumerate(to_int16(voltages)):
        window.place(antenna, window.first_sample, samples, Timing.LOCKED)
    return window


def processor_seconds(job: Callable[[], object]) -> float:
    started = time.process_time()
    job()
    return time.process_time() - started


def rxstream(*arguments: object) -> list[str]:
    return [sys.executable, "-P", "-m", "rxstream", *map(str, arguments)]


def record(sky_name: str, seconds: int, folder: Path, more_tables: str = "") -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    sky_file = folder / "recorded-sky.toml"
    sky_file.write_text((bundled("configs") / f"{sky_name}-sky.toml").read_text() + more_tables)
    command = rxstream("sim", "record", "--config", SITE_FILE, "--sky", sky_file, "--seconds", seconds, "--out", folder)
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return folder / "level0"


def resident_mb(pid: int, field: str = "VmRSS") -> float | None:
    """A process's memory now, or its peak with the field VmHWM; None if it has gone."""
    try:
        found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    except OSError:
        return None
    return int(found[1]) / 1000 if found else None


def used_seconds(pid: int) -> float:
    """Processor time so far, in the kernel too, of all of a process's threads and of its children."""
    user_ticks, kernel_ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    own_s = (int(user_ticks) + int(kernel_ticks)) / os.sysconf("SC_CLK_TCK")
    return own_s + sum(used_seconds(int(child)) for child in children)
