"""Tomography against known ionospheres, through files and the command. It takes about two minutes.

With ``--write FILE`` it only writes the TEC of the example in docs/tomography.md; ``--score FILE`` judges its grid.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

from tests.support.beacon_chain import PRIOR, Sky, pass_rows, score, write_rows
from tests.support.commands import rxstream

SEEDS = range(1, 6)
#: Each has a sky, and changes to the pass.
CASES = {
    "The example: +4e11 at 53.2°, 300 km": (Sky(), {}),
    "+2.5e11 at 49°, 300 km": (Sky(49, extra_m3=2.5e11), {}),
    "+3e11 at 51°, 400 km": (Sky(51, 400, 3e11), {}),
    "A trough: -2e11 at 54°, 320 km": (Sky(54, 320, -2e11), {}),
    "The example with 10 % noise": (Sky(), {"noise": 0.1}),
    "The example with a ray every 10 s": (Sky(), {"step_s": 10}),
    "The example with two stations, at 49° and 55°": (Sky(), {"latitudes_deg": (49, 55)}),
    "The example, but 0.6° by 30 km": (Sky(width_deg=0.6, width_km=30), {}),
    "The example, with the layer 40 km above the prior": (Sky(layer_km=340), {}),
    "+2e11 at 51°, 500 km": (Sky(51, 500, 2e11), {}),
    "+2e11 at 51°, 120 km, 15 km thick": (Sky(51, 120, 2e11, width_km=15), {}),
    "The example, with the layer 4 times the prior": (Sky(layer_m3=2e12), {}),
}


def invert(sky: Sky, folder: Path, **changes) -> tuple[dict, dict]:
    table, grid = write_rows(folder / "tec.csv", pass_rows(sky, **changes)), folder / "grid.csv"
    outputs = "--csv", grid, "--plot", folder / "grid.png", "--overwrite", "--json"
    record = json.loads(rxstream("tomography", table, *PRIOR, *outputs)[0])
    return record, score(sky, grid)


def measure(folder: Path) -> None:
    for name, (sky, changes) in CASES.items():
        records, scores = zip(*(invert(sky, folder, seed=seed, **changes) for seed in SEEDS), strict=True)
        spans = {key: [each[key] for each in scores] for key in scores[0]}
        figures = ", ".join(f"{key} {min(values):.2f} to {max(values):.2f}" for key, values in spans.items())
        print(f"{name}: {figures}; {sum(bool(record['warnings']) for record in records)} warned", flush=True)
    records = [invert(Sky(extra_m3=0), folder, seed=seed)[0] for seed in range(1, 21)]
    false = sum(bool(record["largest_excess"] or record["largest_deficit"]) for record in records)
    print(f"The prior itself: {false} of {len(records)} passes report an excess or a deficit")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", type=Path, metavar="FILE")
    parser.add_argument("--score", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    if arguments.write:
        write_rows(arguments.write, pass_rows(Sky()))
    elif arguments.score:
        for key, value in score(Sky(), arguments.score).items():
            print(key, np.round(value, 2))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch))
