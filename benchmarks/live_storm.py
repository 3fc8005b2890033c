"""The live chain, recorder included, through a storm and a carrier replayed in real time, and cleaned.

    python -m benchmarks.live_storm [SECONDS [SKY]]

It needs 10 GB in the temporary folder.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import SITE, SITE_FILE, record, resident_mb, rxstream
from rxstream import load_site, read_level1, read_level2, subscribe
from rxstream_sim.replay import SITE_FILE as REPLAY_SITE

LOOP_SECONDS = 30
CARRIER = "\n[[carrier]]\noffset_hz = 12_345\npower_db = 10\nbearing_deg = 27\n"


def hold(seconds: int, sky_name: str, folder: Path) -> None:
    recording, out = record(sky_name, LOOP_SECONDS, folder / "storm", CARRIER), folder / "out"
    command = rxstream(
        "sim", "replay", recording, "--config", SITE_FILE, "--out", out, "--seconds", seconds, "--record", "--json"
    )
    peaks_mb: dict[str, float] = {}
    with subprocess.Popen(command, stdout=subprocess.PIPE) as replay:
        while replay.poll() is None:
            for status in subscribe(load_site(out / REPLAY_SITE), "status", 2) if (out / "level2").exists() else ():
                if "pid" in status and (peak_mb := resident_mb(status["pid"], "VmHWM")):
                    peaks_mb[status["daemon"]] = peak_mb
            try:
                replay.wait(0.2)
            except subprocess.TimeoutExpired:
                continue
        summary = json.loads(replay.stdout.read())
    level1 = [
        (len(cells), cells.scans_used, cells.clutter_removed_db, len(cells.interferers)) for cells in read_level1(out)
    ]
    whole = sum(scans == SITE.decode.scans for _, scans, *_ in level1)
    print(f"{len(level1)} integrations, {whole} with every scan; worst lag {summary['worst_lag_s']:.1f} s")
    counts, _, removed_db, interferers = zip(*level1, strict=True)
    print(f"{sum(counts)} cells, {len(read_level2(out)['time'])} rows")
    print(f"{min(removed_db):.1f} dB of clutter removed at least; {interferers.count(1)} with just one interferer")
    for name, counters in summary["daemons"].items():
        losses = {key: counters.get(key, 0) for key in ("lost_messages", "late_blocks", "samples_lost", "caught_up")}
        print(f"{name:<8}peak {peaks_mb[name]:4.0f} MB  {losses}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        hold(
            int(sys.argv[1]) if len(sys.argv) > 1 else 300,
            sys.argv[2] if len(sys.argv) > 2 else "scatter",
            Path(scratch),
        )
