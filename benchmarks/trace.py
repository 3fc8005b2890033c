"""How long a 100-point pass takes, and the ray tracer's errors against closed forms."""

import tempfile
import time
from pathlib import Path

import numpy as np

from rxstream.resources import bundled
from rxstream_tools.science.rays import Case, load_case, trace_pass
from rxstream_tools.science.rays.case import Ionosphere
from tests.tools.science.test_ionogram import PARABOLA_GRIDS_KM, parabola_error_km
from tests.tools.science.test_trace_rays import faraday_errors, quasi_parabolic_errors


def timed_pass(name: str, case: Case) -> None:
    started = time.process_time()
    found = trace_pass(case)
    seconds, rays = time.process_time() - started, found.rays.values()
    print(
        f"{name}: {seconds:.1f} processor seconds; {sum(mode.homed.sum() for mode in rays)} rays homed, "
        f"the worst within {max(np.nanmax(mode.miss_m) for mode in rays):.2f} m"
    )


def main() -> None:
    # These come first, so that compiling is not in the timings.
    range_error, group_error = np.hstack([quasi_parabolic_errors(1e6 * mhz, 200) for mhz in (5, 8, 14, 21)]).max(axis=1)
    print(f"Quasi-parabolic, worst of 800 rays: range {100 * range_error:.4f} %, group path {100 * group_error:.4f} %")
    print(f"Faraday angle at 150 MHz, worst of 100 rays: {100 * faraday_errors(100).max():.2f} %")
    with tempfile.TemporaryDirectory() as folder:
        for name, grid_km in PARABOLA_GRIDS_KM.items():
            print(f"Parabolic layer, rows {name}: {parabola_error_km(Path(folder) / 'p.csv', grid_km):.4f} km")

    case = load_case(bundled("configs") / "isis2.toml")
    timed_pass("ISIS II", case)
    table = Ionosphere(profile_file=bundled("configs") / "daytime-profile.csv")
    timed_pass("ISIS II through a table", case.model_copy(update={"ionosphere": table}))
    station = case.station.model_copy(update={"carrier_hz": 150e6})
    timed_pass("At 150 MHz", case.model_copy(update={"station": station}))


if __name__ == "__main__":
    main()
