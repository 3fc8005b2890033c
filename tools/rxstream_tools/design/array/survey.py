"""Every figure of merit of one layout."""

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from rxstream_tools.design.array import beam
from rxstream_tools.design.array.rules import ROUNDING_M, baselines, uv_gaps
from rxstream_tools.design.array.study import Study
from rxstream_tools.output import FLOOR_DB

#: A lobe this near the main one's height is an ambiguity: a little noise or phase error makes it the higher.
AMBIGUOUS_DB = -1.0
_SIDELOBES_LISTED = 5


class Survey:
    def __init__(self, study: Study) -> None:
        self.study = study
        positions = study.positions_wavelengths
        self.grid_deg = study.grid_deg(pdist(study.positions_m).max())
        self.beam = beam.dirty_beam(positions, study.field.grid_offsets(self.grid_deg))
        self.sidelobes = beam.highest_sidelobes(positions, study.field, self.grid_deg, self.beam, _SIDELOBES_LISTED)
        self.peak_sidelobe_db = self.sidelobes[0].level_db if self.sidelobes else FLOOR_DB
        self.pairs, self.uvw = baselines(positions)
        self.gaps = uv_gaps(self.uvw)
        self.repeated = self.gaps * study.site.wavelength_m < study.rules.min_uv_gap_m - ROUNDING_M
        self.tolerances_deg = beam.phase_tolerances_deg(positions, study.field, study.pointing_deg)

    @cached_property
    def result(self) -> dict[str, Any]:
        study, numbers = self.study, np.array(self.study.antennas)
        widths_deg = beam.beamwidths_deg(study.positions_wavelengths, study.field)
        return {
            "wavelength_m": study.site.wavelength_m,
            "antennas": numbers,
            "source_deg": study.field.source_deg,
            "baselines": [
                {"antennas": pair, "uvw_wavelengths": uvw, "uv_gap_wavelengths": gap}
                for pair, uvw, gap in zip(numbers[self.pairs], self.uvw, self.gaps, strict=True)
            ],
            "beamwidth_azimuth_deg": widths_deg[0],
            "beamwidth_elevation_deg": widths_deg[1],
            "peak_sidelobe_db": self.peak_sidelobe_db,
            "sidelobes": [asdict(lobe) | {"ambiguous": lobe.level_db > AMBIGUOUS_DB} for lobe in self.sidelobes],
            "rules": self._rules(),
            "pointing_deg": study.pointing_deg,
            "phase_tolerance_deg": {
                angle: [None if np.isnan(tolerance_deg) else tolerance_deg for tolerance_deg in tolerances_deg]
                for angle, tolerances_deg in zip(("azimuth", "elevation"), self.tolerances_deg.T, strict=True)
            },
        }

    def _rules(self) -> dict[str, dict[str, Any]]:
        study, numbers, wavelength_m = self.study, np.array(self.study.antennas), self.study.site.wavelength_m
        spacings = np.hypot(*self.uvw[:, :2].T)
        crowded = spacings * wavelength_m < study.rules.min_spacing_m - ROUNDING_M
        rules = {
            name: {
                "value": values.min(),
                "limit": limit_m / wavelength_m,
                "met": not broken.any(),
                "broken_by": numbers[self.pairs[broken]],
            }
            for name, values, limit_m, broken in (
                ("spacing_wavelengths", spacings, study.rules.min_spacing_m, crowded),
                ("uv_gap_wavelengths", self.gaps, study.rules.min_uv_gap_m, self.repeated),
            )
        }
        low_enough = self.peak_sidelobe_db <= study.max_sidelobe_db
        rules["sidelobe_db"] = {"value": self.peak_sidelobe_db, "limit": study.max_sidelobe_db, "met": low_enough}
        if study.rules.land:
            outside = numbers[~study.rules.on_land(study.positions_m)]
            rules["off_the_land"] = {"value": outside.size, "limit": 0, "met": not outside.size, "broken_by": outside}
        return rules
