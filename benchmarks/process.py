"""The whole of `rxstream process`, files to files, against the plain decoder alone.

Start-up is taken out by subtracting a short run from one ten times as long. It needs 6 GB in the temporary folder.
"""

import json
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import SITE, SITE_FILE, START_SAMPLE, processor_seconds, record, rxstream, window_of
from rxstream.decode.plain import PlainDecoder

ROUNDS = 3
#: The short run's seconds of data, under each sky.
SHORT_SECONDS = {"quiet": 20, "storm": 10}


class Usage(NamedTuple):
    processor_s: float
    wall_s: float
    peak_mb: float
    cells: int


def run(recording: Path, seconds: int, workers: int) -> Usage:
    out, stop = recording.parent / "out", START_SAMPLE // SITE.sample_rate_hz + seconds
    shutil.rmtree(out, ignore_errors=True)
    os.sync()
    command = rxstream(
        "process", recording, "--config", SITE_FILE, "--out", out, "--stop", stop, "--workers", workers, "--json"
    )
    one_core = ["taskset", "-c", str(min(os.sched_getaffinity(0)))] if workers == 1 else []
    started = time.monotonic()
    with subprocess.Popen(one_core + command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        summary = json.loads(child.stdout.read())
        usage = os.wait4(child.pid, 0)[2]
    return Usage(usage.ru_utime + usage.ru_stime, time.monotonic() - started, usage.ru_maxrss / 1000, summary["cells"])


def measure(sky_name: str, short_s: int, folder: Path) -> None:
    recording, further_s = record(sky_name, 10 * short_s, folder), 9 * short_s
    plain, samples = PlainDecoder(SITE), window_of(sky_name).decoded
    run(recording, 2, 1)

    def plain_seconds() -> list[float]:
        return [processor_seconds(lambda: plain.detect(samples)) for _ in range(10)]

    figures = []
    for _ in range(ROUNDS):
        plain_s = plain_seconds()
        short, long = (run(recording, seconds, 1) for seconds in (short_s, 10 * short_s))
        plain_s = np.mean(plain_s + plain_seconds())
        short_2, long_2 = (run(recording, seconds, 2) for seconds in (short_s, 10 * short_s))
        process_s = (long.processor_s - short.processor_s) / further_s
        gain = (long.wall_s - short.wall_s) / (long_2.wall_s - short_2.wall_s)
        figures.append(
            (long.cells / 10 / short_s, plain_s, process_s, plain_s / process_s, gain, short.peak_mb, long.peak_mb)
        )
        print(
            f"{sky_name:<8}"
            + "".join(
                f"{value:>11.{digits}f}" for value, digits in zip(figures[-1], (0, 3, 3, 2, 2, 0, 0), strict=True)
            ),
            flush=True,
        )


if __name__ == "__main__":
    print(
        "sky     "
        + "".join(f"{name:>11}" for name in ("cells", "plain s", "process s", "ratio", "2 workers", "MB", "MB, 10x"))
    )
    for name, seconds in SHORT_SECONDS.items():
        with tempfile.TemporaryDirectory() as scratch:
            measure(name, seconds, Path(scratch))
