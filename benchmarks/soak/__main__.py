"""Runs the demo site under faults, kills, interference, wrong time stamps and a failing disk, then checks the accounts.

    unshare --mount python -m benchmarks.soak [MINUTES [SEED [FOLDER]]]

It needs root, for a file system of its own. Thirty minutes need 15 GB in the temporary folder, or in FOLDER, which
keeps the disk image and the log. In a shorter run the site has no time to recover between troubles, so that check
fails. The exit status is 1 if a check fails.
"""

import collections
import contextlib
import http.client
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.common import resident_mb, rxstream
from benchmarks.soak import disk
from benchmarks.soak.accounts import Accounts, Observations
from benchmarks.soak.script import CALM, DISK_TROUBLES, Script, lay_out, write_script
from rxstream import load_site
from rxstream.stream.subscriber import Subscriber

_LOOK_INTERVAL_S = 0.25


def trouble_the_disk(top: Path, script: Script, seen: Observations, is_over: threading.Event) -> None:
    for trouble in script.troubles:
        if trouble.kind in DISK_TROUBLES and not is_over.wait(seen.start_s + trouble.start_s - time.time()):
            disk.strike(top, trouble.kind, trouble.stop_s - trouble.start_s)


def watch_health(port: int, seen: Observations, is_over: threading.Event) -> None:
    while not is_over.wait(_LOOK_INTERVAL_S):
        with (
            contextlib.suppress(OSError),
            contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=5)) as monitor,
        ):
            monitor.request("GET", "/healthz")
            seen.health.append((time.time(), monitor.getresponse().status == 200))


def torment(site_file: Path, top: Path, script: Script, seen: Observations, rng: random.Random) -> None:
    """Run the site. Memory is noted once the kills are over."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    pids, kills, kill_times_s, is_over = {}, collections.Counter(), list(script.kill_times_s), threading.Event()
    threads = [
        threading.Thread(target=trouble_the_disk, args=(top, script, seen, is_over)),
        threading.Thread(target=watch_health, args=(port, seen, is_over)),
    ]
    log_file = site_file.parent / "log.txt"
    with (
        log_file.open("w") as log,
        subprocess.Popen(rxstream("run", "--config", site_file, "--port", port), stderr=log) as run,
        Subscriber(load_site(site_file), "status") as statuses,
    ):
        for thread in threads:
            thread.start()
        try:
            while (elapsed_s := time.time() - seen.start_s) < script.seconds and run.poll() is None:
                for message in statuses.receive(0.2) or ():
                    pids[message.sender] = message.body["pid"]
                    if elapsed_s > CALM[0] * script.seconds + 60:
                        memory_mb = resident_mb(message.body["pid"]) or np.nan
                        seen.memory_mb.setdefault(message.sender, []).append(memory_mb)
                if kill_times_s and kill_times_s[0] < elapsed_s and pids:
                    del kill_times_s[0]
                    name = rng.choice(sorted(pids) + [name for name in pids if "acquire" not in name])
                    if resident_mb(pids[name]):
                        os.kill(pids.pop(name), signal.SIGKILL)
                        kills[name] += 1
            ran_on, seen.stop_s = run.poll() is None, time.time()
        finally:
            is_over.set()
            for thread in threads:
                thread.join()
            run.terminate()
    print(f"{kills.total()} kills: {dict(sorted(kills.items()))}")
    if not ran_on or run.returncode or "Traceback" in log_file.read_text():
        sys.exit(log_file.read_text()[-20_000:])


def soak(folder: Path, seconds: float, rng: random.Random) -> bool:
    script = write_script(seconds, rng)
    print(f"{len(script.faults)} faults of {len({fault['kind'] for fault in script.faults})} kinds scripted")
    with disk.mounted(folder) as top:
        seen = Observations(int(time.time()))
        torment(lay_out(script, seen.start_s, folder, top / "data"), top, script, seen, rng)
        accounts = Accounts(top / "data", script, seen)
        checks = (accounts.samples_balance, accounts.echoes_hold, accounts.losses_showed, accounts.lone_troubles_hold)
        results = [check() for check in (*checks, accounts.memory_is_flat)]
    return all(results)


if __name__ == "__main__":
    minutes, seed = float((sys.argv[1:] or [30])[0]), int((sys.argv[2:] or [1])[0])
    with contextlib.nullcontext(sys.argv[3]) if sys.argv[3:] else tempfile.TemporaryDirectory() as scratch:
        passed = soak(Path(scratch), 60 * minutes, random.Random(seed))
    print("passed" if passed else "FAILED")
    sys.exit(not passed)
