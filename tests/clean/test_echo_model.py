"""The compiled echo model against the dense matrix that it stands for."""

import numpy as np
import pytest

from rxstream.clean.canceller import Canceller
from rxstream.decode import Decoder
from rxstream.products import Window
from tests.decode.test_decoder import sized_site


@pytest.mark.parametrize(("samples_per_chip", "decimation"), [(1, 20), (2, 40), (3, 25)])
def test_the_solver_reaches_the_wiener_estimate(samples_per_chip, decimation):
    site = sized_site(samples_per_chip, decimation, 24, 60, 2, 2)
    rng, period = np.random.default_rng(0), site.scan_samples
    snr = np.zeros((24, 60 + samples_per_chip - 1), np.float32)
    snr[[-2, -1, 0, 1], 17:29], snr[5, 50] = rng.uniform(1, 10, (4, 12)), 30
    canceller, window = Canceller([site]), Window.empty(site, 0)
    plan, looks = canceller.plan([snr]), Decoder(site).looks(window, np.ones(2, bool), np.ones(2, bool))
    valid = rng.random(site.window_samples) > 0.1
    voltages = rng.normal(size=(2, site.window_samples, 2)).astype("f4").view("c8")[..., 0] * valid
    samples, solution = voltages.copy(), None
    for _ in range(6):
        left = samples.copy()
        solution = canceller.cancel(left, valid, looks, plan, 12, solution)

    # One column for each tone: the impulses of the code at its tap, times the tone drawn through the knots.
    impulses, columns, penalties = np.zeros(period), [], []
    impulses[::samples_per_chip] = site.chips
    knots = np.arange(plan.grid.rows // plan.grid.hop + 1)
    for phase in plan.phases:
        gates = np.repeat(phase.tap_gates, np.diff(phase.taps.tone_edges))
        for gate, tone in zip(gates, phase.taps.tone_bins, strict=True):
            at_knots = np.exp(2j * np.pi * tone * knots / len(plan.grid.plan.twiddles))
            gain = np.interp(np.arange(period) // samples_per_chip, knots * plan.grid.hop, at_knots)
            columns.append(np.roll(impulses, gate) * gain)
        penalties += list(phase.prior[0])
    model, heard = np.array(columns).T * valid[period : 2 * period, None], samples[1, period : 2 * period]
    echoes = model @ np.linalg.solve(model.conj().T @ model + np.diag(penalties), model.conj().T @ heard)
    # Each round ends as soon as a step gains under a hundredth, so it comes only this near.
    assert np.linalg.norm(heard - echoes - left[1, period : 2 * period]) < 0.04 * np.linalg.norm(echoes)
