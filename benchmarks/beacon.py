"""The worst errors above 20 degrees of simulated beacon passes, from IQ. It takes about five minutes."""

import tempfile
from pathlib import Path

import numpy as np

from rxstream_tools.science.tec import measure_tec
from tests.support.passes import PASS_S, errors_of, sky_with, station, write_pass

APART = {"offset_ppm": (0.8, -1.1)}
#: For each case, the sky and the changes to each station.
CASES = {
    "the example": (sky_with(), [({}, {})]),
    "35 dBHz": (sky_with(cn0_dbhz=35), [({}, {})]),
    "S4 0.6, 1 rad": (sky_with(s4=0.6, sigma_phi_rad=1), [({}, {})]),
    "layer 60 km higher": (sky_with({"peak_km": 360}), [({}, {})]),
    "three times as dense": (sky_with({"peak_density_m3": 2.1e12}), [({}, {})]),
    "a ripple of 10 %": (sky_with({"wave_share": 0.1}), [({}, {})]),
    "8 degrees further west": (sky_with(), [({}, {"longitude_deg": -115})]),
    "fixed dipoles": (sky_with(), [({"mount": "fixed"}, {})]),
    "two stations, no phase": (sky_with(**APART), [({"coherent": False}, {"latitude_deg": at}) for at in (50, 53)]),
}

if __name__ == "__main__":
    for name, (sky, changes) in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            sites = [station(Path(scratch, str(n)), beacon, **place) for n, (beacon, place) in enumerate(changes)]
            passes = measure_tec([write_pass(site, sky, range(PASS_S)) for site in sites])
            for found, site in zip(passes, sites, strict=True):
                errors = errors_of(found.columns, site, sky)
                worst = {key: f"{np.fmax.reduce(np.abs(values)):.2f}" for key, values in errors.items()}
                counts = found.half_turns_from_phase, found.half_turns_from_stations
                stated = np.fmax.reduce(found.columns["slant_tec_error_tecu"][found.columns["elevation_deg"] > 20])
                print(f"{name}: {worst}; stated slant {stated:.2f}; half turns {counts}", flush=True)
