"""The demo with twenty viewers of its page, one of them frozen: what the chain loses, and the monitor's memory."""

import gzip
import http.client
import json
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.common import resident_mb, rxstream

VIEWERS = 20


def view(port: int, demo: subprocess.Popen) -> list[int]:
    """Ask as the page does, and return the size of each answer."""
    connection, state, sizes = http.client.HTTPConnection("127.0.0.1", port, timeout=60), {"run": "", "serial": 0}, []
    while demo.poll() is None:
        try:
            connection.request(
                "GET", "/state?run={run}&since={serial}".format(**state), headers={"Accept-Encoding": "gzip"}
            )
            packed = connection.getresponse().read()
        except OSError:
            break
        state = json.loads(gzip.decompress(packed))
        sizes.append(len(packed))
        time.sleep(1)
    return sizes


def monitor_pid(demo_pid: int) -> int:
    children = Path(f"/proc/{demo_pid}/task/{demo_pid}/children").read_text().split()
    return next(int(pid) for pid in children if "monitor" in Path(f"/proc/{pid}/cmdline").read_text())


def measure(seconds: int, folder: str) -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = rxstream("demo", "--seconds", seconds, "--out", folder, "--port", port, "--json")
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as demo,
        ThreadPoolExecutor(VIEWERS) as pool,
    ):
        time.sleep(10)
        pid, memory_mb = monitor_pid(demo.pid), []
        viewers = [pool.submit(view, port, demo) for _ in range(VIEWERS - 1)]
        with socket.create_connection(("127.0.0.1", port)) as frozen:
            frozen.sendall(b"GET /plotly.min.js HTTP/1.1\r\nHost: localhost\r\nAccept-Encoding: gzip\r\n\r\n" * 20)
            while now_mb := resident_mb(pid):
                memory_mb.append(now_mb)
                time.sleep(1)
        summary = json.loads(demo.stdout.read())
    sizes = [size for viewer in viewers for size in viewer.result()]
    print(
        "{seconds} s: {blocks_lost} blocks lost, {scans_dropped} scans dropped, worst lag {worst_lag_s:.2f} s".format(
            **summary
        )
    )
    print(f"{len(sizes)} answers of {np.median(sizes) / 1000:.1f} kB (median)")
    print(
        "monitor, MB in each fifth of the run:",
        [round(float(np.median(part)), 1) for part in np.array_split(memory_mb, 5)],
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(int(sys.argv[1]) if len(sys.argv) > 1 else 180, scratch)
