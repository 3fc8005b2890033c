"""The whole of `rxstream process`, files to files, against the plain decoder alone.

Start-up is taken out by subtracting a short run from one ten times as long. It needs 6 GB in the temporary folder.
Name skies, such as `quiet scatter`, to run only those.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import SITE, SITE_FILE, START_SAMPLE, processor_seconds, record, rxstream, window_of
from rxstream.decode.plain import PlainDecoder

ROUNDS = 3
#: For each sky, the short run's seconds of data, and the ways that it is processed.
CASES = {
    "quiet": (20, ["--clean"]),
    "scatter": (5, ["--no-clean", "--clean"]),
    "storm": (5, ["--no-clean", "--clean"]),
}
COLUMNS = {"cells": 0, "plain s": 3, "process s": 3, "ratio": 2, "2 workers": 2, "MB": 0, "MB, 10x": 0}


class Usage(NamedTuple):
    processor_s: float
    wall_s: float
    peak_mb: float
    cells: int


def run(recording: Path, seconds: int, workers: int, cleaning: str) -> Usage:
    out, stop = recording.parent / "out", START_SAMPLE // SITE.sample_rate_hz + seconds
    shutil.rmtree(out, ignore_errors=True)
    os.sync()
    command = rxstream(
        "process",
        recording,
        "--config",
        SITE_FILE,
        "--out",
        out,
        "--stop",
        stop,
        "--workers",
        workers,
        cleaning,
        "--json",
    )
    one_core = ["taskset", "-c", str(min(os.sched_getaffinity(0)))] if workers == 1 else []
    started = time.monotonic()
    with subprocess.Popen(one_core + command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        summary = json.loads(child.stdout.read())
        usage = os.wait4(child.pid, 0)[2]
    return Usage(usage.ru_utime + usage.ru_stime, time.monotonic() - started, usage.ru_maxrss / 1000, summary["cells"])


def measure(sky_name: str, recording: Path, short_s: int, cleaning: str) -> None:
    plain, samples, further_s = PlainDecoder(SITE), window_of(sky_name).decoded, 9 * short_s
    run(recording, 2, 1, cleaning)

    def plain_seconds() -> list[float]:
        return [processor_seconds(lambda: plain.detect(samples)) for _ in range(10)]

    for number in range(ROUNDS):
        before_s = plain_seconds()
        short, long = (run(recording, seconds, 1, cleaning) for seconds in (short_s, 10 * short_s))
        plain_s, process_s = np.mean(before_s + plain_seconds()), (long.processor_s - short.processor_s) / further_s
        gain = np.nan
        if number == 0:
            short_2, long_2 = (run(recording, seconds, 2, cleaning) for seconds in (short_s, 10 * short_s))
            gain = (long.wall_s - short.wall_s) / (long_2.wall_s - short_2.wall_s)
        figures = long.cells / 10 / short_s, plain_s, process_s, plain_s / process_s, gain, short.peak_mb, long.peak_mb
        line = "".join(f"{value:>11.{digits}f}" for value, digits in zip(figures, COLUMNS.values(), strict=True))
        print(f"{sky_name:<8}{cleaning:<11}{line}", flush=True)


if __name__ == "__main__":
    print(f"{'sky':<19}" + "".join(f"{name:>11}" for name in COLUMNS))
    for name in sys.argv[1:] or CASES:
        seconds, cleanings = CASES[name]
        with tempfile.TemporaryDirectory() as scratch:
            recorded = record(name, 10 * seconds, Path(scratch))
            for flag in cleanings:
                measure(name, recorded, seconds, flag)
