"""Random-walk annealing: each run walks the free antennas until they keep the rules, then lowers the sidelobes."""

import logging
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from rxstream_tools.design.array.beam import phase_variance_rad2, phasor
from rxstream_tools.design.array.rules import ROUNDING_M
from rxstream_tools.design.array.study import Study
from rxstream_tools.design.array.survey import Survey

logger = logging.getLogger(__name__)

#: Moves times pixels: some 150 times the defaults on ICEBEAR's land.
MAX_WORK = 6 * 10**10
_SETTLING_ROUNDS = 500
_SCATTER_TRIES = 20_000
_LEAST_STEP_WAVELENGTHS = 0.02
#: The main lobe ends at this phase variance, in rad², where it has fallen by about 9 dB.
_MAIN_LOBE_RAD2 = 2.0
#: Where the first layout's beam has fallen by about 5 dB. Whatever spreads past that counts as a sidelobe.
_FIRST_BEAM_RAD2 = 1.15
#: In units of the main lobe's power.
_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.02, 0.001


class Annealer:
    """Rules that only fixed antennas break are let pass, since no move can mend them."""

    def __init__(self, study: Study, fixed: list[int], seed: int) -> None:
        assert study.rules.land, "call Study.with_land first"
        self._study, self._random = study, np.random.default_rng(seed)
        self._free = np.setdiff1d(np.arange(len(study.antennas)), study.rows_of(fixed, "--fixed"))
        if not self._free.size:
            raise study.refusal("--fixed: leaves no antenna to move; free at least one")
        fixed_m = np.delete(study.positions_m, self._free, axis=0)[:, :2]
        # Any third antenna's baselines to two others differ by just the spacing of those two.
        closest_m = pdist(fixed_m).min(initial=np.inf)
        if closest_m < study.rules.min_uv_gap_m - ROUNDING_M:
            raise study.refusal(
                f"--fixed: two of them are {closest_m / study.site.wavelength_m:.3f} wavelengths apart; "
                "free one, or lower --min-uv-gap-wavelengths below that"
            )
        corners_m = study.rules.land.corners_m
        self._low_m, self._high_m = corners_m.min(axis=0), corners_m.max(axis=0)
        self._least_step_m = _LEAST_STEP_WAVELENGTHS * study.site.wavelength_m
        self._longest_step_m = max(self._least_step_m, (self._high_m - self._low_m).max() / 2)
        extent_m = pdist(np.vstack([corners_m, fixed_m])).max()
        self._offsets = study.field.grid_offsets(study.grid_deg(extent_m)).reshape(-1, 3)

    def best_of(self, runs: int, steps: int) -> Survey:
        """The first run starts from the layout as it stands, and the others from random places."""
        study = self._study
        # Checking the rules costs about as much for one baseline as the beam does for a hundred pixels.
        most_moves = MAX_WORK // (len(self._offsets) + 50 * len(study.antennas) ** 2)
        if runs * (steps + _SETTLING_ROUNDS) > most_moves:
            raise study.refusal(f"--runs and --steps make over {most_moves} moves, the limit on this land; lower them")
        best, past_first_beam = None, None
        for run in range(runs):
            start_m = study.positions_m.copy()
            self._scatter(start_m, self._free if run else self._free[~study.rules.on_land(start_m[self._free])])
            if past_first_beam is None:
                # Sidelobes are lowest in a huddle, which would give up the resolution.
                past_first_beam = self._phase_variance_rad2(start_m) > _FIRST_BEAM_RAD2
            if (settled_m := self._settle(start_m)) is None:
                continue
            survey = Survey(replace(study, positions_m=self._cool(settled_m, past_first_beam, steps)))
            logger.info("run %d of %d: peak sidelobe %.2f dB", run + 1, runs, survey.peak_sidelobe_db)
            if best is None or survey.peak_sidelobe_db < best.peak_sidelobe_db:
                best = survey
        if best is None:
            raise study.refusal(
                f"no run found room for {self._free.size} free antennas; give more land, "
                "or lower --min-spacing-wavelengths or --min-uv-gap-wavelengths"
            )
        return best

    def _scatter(self, positions_m: np.ndarray, rows: np.ndarray) -> None:
        places_m = np.round(self._random.uniform(self._low_m, self._high_m, (_SCATTER_TRIES, 2)), 2)
        places_m = places_m[self._study.rules.on_land(places_m)]
        if len(places_m) < rows.size:
            raise self._study.refusal("--boundary: the land is too thin a sliver to walk on; check its corners")
        positions_m[rows, :2] = places_m[: rows.size]

    def _jiggled(self, positions_m: np.ndarray, rows: np.ndarray, steps_m: np.ndarray) -> np.ndarray:
        """To the centimetre as printed, so that the rules hold for the lines that are pasted."""
        moved_m = positions_m.copy()
        moves_m = steps_m[:, None] * self._random.normal(size=(rows.size, 2))
        moved_m[rows, :2] = np.round(moved_m[rows, :2] + moves_m, 2)
        return moved_m

    def _settle(self, positions_m: np.ndarray) -> np.ndarray | None:
        """An antenna that breaks a rule doubles its step, and one that does not cuts it to a tenth."""
        rules, free = self._study.rules, self._free
        steps_m = np.full(free.size, self._least_step_m)
        breaks = rules.breakers(positions_m)[free]
        for _ in range(_SETTLING_ROUNDS):
            if not breaks.any():
                return positions_m
            steps_m = np.clip(np.where(breaks, 2 * steps_m, steps_m / 10), self._least_step_m, self._longest_step_m)
            moved_m = self._jiggled(positions_m, free, steps_m)
            positions_m = np.where(rules.on_land(moved_m)[:, None], moved_m, positions_m)
            breaks = rules.breakers(positions_m)[free]
        return None

    def _cool(self, positions_m: np.ndarray, past_first_beam: np.ndarray, steps: int) -> np.ndarray:
        """Metropolis moves of one antenna at a time, so that only its part of the beam is worked out again."""

        def phasor_at(position_m: np.ndarray) -> np.ndarray:
            return phasor(position_m / self._study.site.wavelength_m, self._offsets)

        def peak_of(layout_m: np.ndarray, total: np.ndarray) -> float:
            counted = past_first_beam | (self._phase_variance_rad2(layout_m) > _MAIN_LOBE_RAD2)
            return float((np.square(total).sum(axis=0) * counted).max()) / len(layout_m) ** 2

        total = np.asarray(sum(map(phasor_at, positions_m)))
        best_m, best_peak = positions_m, (peak := peak_of(positions_m, total))
        for temperature in np.geomspace(_FIRST_TEMPERATURE, _LAST_TEMPERATURE, steps):
            rows = self._random.choice(self._free, 1)
            # Steps of every scale: the short ones trim a lobe, and the long ones leave a poor arrangement.
            step_m = np.exp(self._random.uniform(np.log(self._least_step_m), np.log(self._longest_step_m), 1))
            moved_m = self._jiggled(positions_m, rows, step_m)
            if self._study.rules.breakers(moved_m)[self._free].any():
                continue
            moved_total = total - phasor_at(positions_m[rows[0]]) + phasor_at(moved_m[rows[0]])
            moved_peak = peak_of(moved_m, moved_total)
            if moved_peak - peak < temperature * self._random.exponential():
                positions_m, total, peak = moved_m, moved_total, moved_peak
                if peak < best_peak:
                    best_m, best_peak = positions_m, peak
        return best_m

    def _phase_variance_rad2(self, positions_m: np.ndarray) -> np.ndarray:
        return phase_variance_rad2(positions_m / self._study.site.wavelength_m, self._offsets)
