"""Runs the demo site under random faults and kills, then accounts for every sample.

    python -m benchmarks.soak [MINUTES [SEED]]

Kills end at half time, so that the second half shows whether any daemon's memory grows. Thirty minutes need 15 GB in
the temporary folder. The exit status is 1 if a check fails.
"""

import collections
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import digital_rf
import numpy as np
import tomli_w

from benchmarks.common import SITE, resident_mb, rxstream
from rxstream import load_site, read_level1, read_level2
from rxstream.storage.fault_log import read_faults
from rxstream.stream.subscriber import Subscriber
from tests.support.sites import distance_km, strongest_places

PLACE = (55.8, -104.0, 100)
DOPPLER_HZ = 70
SECONDS_BETWEEN_FAULTS, SECONDS_BETWEEN_KILLS = 8, 30
MOST_GROWTH_MB = 20


def random_fault(rng: random.Random, start_s: float) -> dict:
    brief, lasting = {"samples": rng.randint(30, 60_000)}, {"end_s": start_s + rng.uniform(1, 6)}
    kinds = dict.fromkeys(("overflow", "bad_packet", "alignment", "clock_reset"), {})  # noqa: RUF024
    kinds |= dict.fromkeys(("gap", "packet_loss", "time_jump", "clip"), brief)
    kinds |= dict.fromkeys(
        ("dead", "stall", "reopen_fails", "reference_unlock", "gps_silent", "gps_no_fix", "gps_wrong_date"), lasting
    )
    kinds["fill"] = brief | {"value": [rng.choice([0, 1, 32767]), 0]}
    kind = rng.choice(sorted(kinds))
    return {"kind": kind, "start_s": start_s, "radio": rng.choice(SITE.radio).name} | kinds[kind]


def lay_out(folder: Path, seconds: float, rng: random.Random) -> Path:
    point = dict(zip(("latitude_deg", "longitude_deg", "altitude_km"), PLACE, strict=True)) | {
        "snr_db": 22,
        "doppler_hz": DOPPLER_HZ,
    }
    faults = [random_fault(rng, rng.uniform(30, seconds - 20)) for _ in range(int(seconds / SECONDS_BETWEEN_FAULTS))]
    sky = {"start": int(time.time()), "direct": {"snr_db": 18}, "point": [point], "fault": faults}
    (folder / "sky.toml").write_text(tomli_w.dumps(sky))
    site = SITE.with_changes(acquisition={"options": {"sky": "sky.toml"}}, output={"directory": str(folder)})
    (folder / "site.toml").write_text(tomli_w.dumps(site.resolved()))
    print(f"{len(faults)} faults of {len({fault['kind'] for fault in faults})} kinds scripted")
    return folder / "site.toml"


def torment(site_file: Path, seconds: float, rng: random.Random) -> dict[str, list[float]]:
    """Run the site, and return each daemon's memory in MB through the last two fifths."""
    pids, memory_mb, kills = {}, collections.defaultdict(list), collections.Counter()
    with (
        (site_file.parent / "log.txt").open("w") as log,
        subprocess.Popen(rxstream("run", "--config", site_file), stderr=log) as run,
        Subscriber(load_site(site_file), "status") as statuses,
    ):
        started, kill_at_s = time.monotonic(), SECONDS_BETWEEN_KILLS
        while (elapsed_s := time.monotonic() - started) < seconds and run.poll() is None:
            for message in statuses.receive(0.2) or ():
                pids[message.sender] = message.body["pid"]
                if elapsed_s > 0.6 * seconds:
                    memory_mb[message.sender].append(resident_mb(message.body["pid"]) or np.nan)
            if kill_at_s < elapsed_s < seconds / 2 and pids:
                name = rng.choice(sorted(pids) + [name for name in pids if "acquire" not in name])
                if resident_mb(pids[name]):
                    os.kill(pids.pop(name), signal.SIGKILL)
                    kills[name] += 1
                kill_at_s = elapsed_s + rng.uniform(0.3, 1.7) * SECONDS_BETWEEN_KILLS
        ran_on = run.poll() is None
        run.terminate()
    print(f"{kills.total()} kills: {dict(sorted(kills.items()))}")
    if not ran_on or run.returncode or "Traceback" in (site_file.parent / "log.txt").read_text():
        sys.exit((site_file.parent / "log.txt").read_text()[-20_000:])
    return memory_mb


def covered(spans: list[tuple[int, int]], first: int, stop: int) -> int:
    total = 0
    for start, end in sorted(spans):
        total += max(0, min(end, stop) - max(start, first))
        first = max(first, end)
    return total


def accounts_balance(folder: Path) -> bool:
    """Level 0 as Digital RF's own reader finds it, against the recorder's log."""
    reader, faults, totals = (
        digital_rf.DigitalRFReader(str(folder / "level0")),
        list(read_faults(folder, "record")),
        np.zeros(4, int),
    )
    for antenna in range(SITE.antenna_count):
        first, last = reader.get_bounds(f"antenna{antenna}")
        on_disk = [
            (int(start), int(start + count))
            for start, count in reader.get_continuous_blocks(first, last, f"antenna{antenna}").items()
        ]
        lost = [(fault.start_sample, fault.stop_sample) for fault in faults if antenna in fault.antennas]
        totals += [last + 1 - first, *(covered(spans, first, last + 1) for spans in (on_disk, lost, on_disk + lost))]
    span, recorded, lost_count, either = totals.tolist()
    print(
        f"{span} samples: {recorded} recorded, {lost_count} reported lost, "
        f"{span - either} neither, {recorded + lost_count - either} both"
    )
    return span == either == recorded + lost_count


def echoes_hold(folder: Path) -> bool:
    rows, counts = read_level2(folder), [len(cells) for cells in read_level1(folder)]
    errors_km = distance_km(strongest_places(rows), PLACE)
    echo_km = np.median(rows["rf_distance"][rows["doppler_shift"] == DOPPLER_HZ])
    is_true = ((rows["doppler_shift"] == DOPPLER_HZ) & (np.abs(rows["rf_distance"] - echo_km) < 5)) | (
        (rows["doppler_shift"] == 0) & (np.abs(rows["rf_distance"] - 254) < 5)
    )
    print(
        f"{len(counts)} integrations in {np.ptp(rows['time']) + 1:.0f} s: {sum(counts)} cells, "
        f"{len(is_true)} rows, {np.sum(~is_true)} false"
    )
    print(
        f"the echo is valid in {len(errors_km)}, off by {np.median(errors_km):.2f} km (median) "
        f"and over 5 km in {np.sum(errors_km > 5)}"
    )
    return bool(is_true.all()) and sum(counts) == len(is_true)


def memory_is_flat(memory_mb: dict[str, list[float]]) -> bool:
    growths = []
    for name, values in sorted(memory_mb.items()):
        early, late = (np.nanmedian(part) for part in np.array_split(values, 4)[::3])
        growths.append(late - early)
        print(f"{name:<16}{early:6.0f} MB, then {late:.0f} MB")
    return max(growths) < MOST_GROWTH_MB


if __name__ == "__main__":
    soak_s, soak_rng = 60 * float((sys.argv[1:] or [30])[0]), random.Random(int((sys.argv[2:] or [1])[0]))
    with tempfile.TemporaryDirectory() as scratch:
        memory = torment(lay_out(Path(scratch), soak_s, soak_rng), soak_s, soak_rng)
        passed = all([accounts_balance(Path(scratch)), echoes_hold(Path(scratch)), memory_is_flat(memory)])
    print("passed" if passed else "FAILED")
    sys.exit(not passed)
