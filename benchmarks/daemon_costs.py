"""Measures the figures in rxstream/operations/daemon_costs.py, from which `rxstream doctor` estimates a host's load.

    python -m benchmarks.daemon_costs [SECONDS]

One acquisition daemon reads a simulated X300 through the real UHD, and a recorder stores its samples, at several
sizes. It needs UHD and NumPy 1, and runs in a network namespace that has only loopback.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tomli_w
from scipy.optimize import nnls

from benchmarks.common import rxstream, used_seconds
from rxstream.config import load_site
from rxstream.config.textfile import read_toml
from rxstream.operations.daemon_costs import yardstick_s
from rxstream.operations.status import gather_statuses
from rxstream.resources import bundled
from tests.support.commands import wait_for
from tests.support.namespace import restart_isolated

#: Channels, and samples a second.
SIZES = [(2, 200_000), (4, 200_000), (2, 400_000), (4, 400_000), (2, 1_000_000)]
DAEMONS = {"acquire-radio0": "acquire", "record": "record"}


def write_site(folder: Path, channels: int, rate_hz: int) -> Path:
    settings = read_toml(bundled("configs") / "bench.toml")
    settings["radar"]["sample_rate_hz"] = rate_hz
    settings["array"] = {"x_m": [9 * antenna for antenna in range(channels)], "y_m": [0] * channels}
    settings["acquisition"]["driver"] = "x300"
    settings["radio"][0] |= {"antennas": list(range(channels)), "address": "127.0.0.2"}
    (folder / "site.toml").write_text(tomli_w.dumps(settings))
    (folder / "noise.toml").write_text("seed = 1\n")
    return folder / "site.toml"


def measure(channels: int, rate_hz: int, seconds: int) -> tuple[np.ndarray, float]:
    """Each daemon's share of a core, and the yardstick's time meanwhile."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        config = write_site(Path(folder), channels, rate_hz)

        def start(*command: object) -> subprocess.Popen:
            process = stack.enter_context(subprocess.Popen(rxstream(*command, "--config", config), stdout=sys.stderr))
            stack.callback(process.terminate)
            return process

        def are_healthy() -> bool:
            return all(status.healthy for status in gather_statuses(load_site(config), list(DAEMONS), 3).values())

        start("sim", "x300", "--sky", Path(folder, "noise.toml"))
        pids = [start(command).pid for command in DAEMONS.values()]
        wait_for(are_healthy, "the daemons")
        began_s, before_s, yardsticks_s = time.monotonic(), np.array(list(map(used_seconds, pids))), []
        while time.monotonic() - began_s < seconds:
            yardsticks_s.append(yardstick_s())
            time.sleep(3)
        shares = (np.array(list(map(used_seconds, pids))) - before_s) / (time.monotonic() - began_s)
        if not are_healthy():
            sys.exit("samples were lost, so the figures would be too low; run it on a quieter host")
        return shares, float(np.median(yardsticks_s))


def main(seconds: int = 30) -> None:
    shares, yardsticks_s = map(np.array, zip(*(measure(*size, seconds) for size in SIZES), strict=True))
    # The host's speed wanders, so each size is brought to the median speed.
    reference_s = np.median(yardsticks_s)
    terms = np.array([[1, channels * rate_hz / 1e6] for channels, rate_hz in SIZES])
    for name, measured in zip(DAEMONS.values(), shares.T * reference_s / yardsticks_s, strict=True):
        fit, _ = nnls(terms, measured)
        for (channels, rate_hz), share, fitted in zip(SIZES, measured, terms @ fit, strict=True):
            print(f"{name}, {channels} channels at {rate_hz} S/s: {share:.1%} of a core, fitted as {fitted:.1%}")
        print("{} = DaemonCost(per_radio={:.3f}, per_million_samples_s={:.3f})".format(name.upper(), *fit))
    print(f"REFERENCE_YARDSTICK_S = {reference_s:.5f}")


if __name__ == "__main__":
    restart_isolated()
    main(*map(int, sys.argv[1:]))
