"""Eight weak echoes for three seconds under each hard sky, with and without cleaning.

    python -m benchmarks.hard_skies FOLDER [SEED]

FOLDER holds ICEBEAR's site file and waveform, as icebear-site.yml and icebear-code.txt.
"""

import sys
from pathlib import Path

import numpy as np

from rxstream import DecodeStage, LocateStage, load_site
from tests.support.hard_cases import KINDS, VARIANTS, icebear_site
from tests.support.hard_skies import score_sky
from tests.support.sites import DATA

if __name__ == "__main__":
    folder, seed = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
    site, waveform = icebear_site(folder)
    columns = {
        "not cleaned": (site.with_changes(clean={"enabled": False}), waveform),
        "cleaned": (site, waveform),
        "six of its antennas": icebear_site(folder, (0, 1, 2, 4, 6, 9)),
        "small.toml": (load_site(DATA / "small.toml"), None),
    }
    stages = {name: (DecodeStage(site), LocateStage(site)) for name, (site, _) in columns.items()}
    print(f"{'found of 24, false rows, noise dB':<42}" + "".join(f"{name:>22}" for name in columns))
    for sky, case in (KINDS | VARIANTS).items():
        scores = [
            score_sky(site, stages[name], case.spoil, seed=seed, waveform=waveform, weak_db=case.weak_db)
            for name, (site, waveform) in columns.items()
        ]
        line = "".join(f"{f'{one.found}, {one.false_rows}, {np.mean(one.noise_db):.2f}':>22}" for one in scores)
        wrong = [one.kinds for one in scores[1:] if one.kinds != [sorted(case.kinds)] * 3]
        print(f"{sky:<42}{line}", *(["reported as", *wrong] if wrong else []), flush=True)
        if sky.startswith("a storm of 20 dB"):
            errors_deg = (np.percentile(np.abs(one.elevation_errors_deg), 90) for one in scores[:2])
            print("    its elevation error, 90th percentile: {:.3f}, cleaned {:.3f} deg".format(*errors_deg))
