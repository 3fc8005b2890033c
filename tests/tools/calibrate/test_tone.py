import json

import numpy as np
import pytest

from rxstream.config import load_site
from rxstream.errors import UserError
from rxstream.resources import bundled
from rxstream_sim.recording import write_recording
from rxstream_sim.sky import Sky, Synthesiser, load_sky
from rxstream_tools.calibrate.solution import wrapped_deg
from rxstream_tools.calibrate.tone import solve_tone
from rxstream_tools.calibrate.voltages import Voltages
from tests.support.commands import rxstream
from tests.support.sites import START_S, small_site

SITE = small_site()
FEEDS = {"extra_phase_deg": [0, 170, -120, 60, -165, 95], "extra_magnitude": [1, 1.5, 0.7, 1, 2, 1.1]}
TRUE_DEG = np.add(SITE.array.feed_phase_deg, FEEDS["extra_phase_deg"])
TRUE_MAGNITUDE = np.multiply(SITE.array.feed_magnitude, FEEDS["extra_magnitude"])
CW = {"power": 1, "offset_hz": 7000}


def heard(seconds=2, spoil=None, **tables):
    synthesiser = Synthesiser(Sky.from_values({"feeds": FEEDS} | tables), SITE)
    for second in range(seconds):
        start = (START_S + second) * SITE.sample_rate_hz
        values = synthesiser.voltages(start, SITE.integration_samples)
        good = np.ones(values.shape, bool)
        if spoil:
            spoil(values, good, second)
        yield Voltages(start, values * good, good)


def assert_right(solution, antennas=slice(None)):
    assert wrapped_deg(solution.phase_deg - TRUE_DEG)[antennas] == pytest.approx(0, abs=4 * 0.2)
    ratios = (solution.magnitude / TRUE_MAGNITUDE)[antennas]
    assert ratios / ratios.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("tone", "words"),
    [
        (CW, "a tone near +7031 Hz"),
        ({"power": 1e4, "offset_hz": -24_951.3}, "a tone near"),
        ({"power": 1, "offset_hz": 3}, "a tone near +0 Hz"),
        ({"power": 3, "kind": "noise"}, "noise over 50 kHz"),
    ],
)
def test_any_common_signal_serves_despite_offsets_and_the_radar(tone, words):
    def spoil(values, *_):
        values += 200j * np.arange(6)[:, None]

    solution = solve_tone(SITE, heard(spoil=spoil, tone=tone, direct={"snr_db": 15}), 5)
    assert_right(solution)
    assert words in solution.notes[0]
    assert "cannot see the antennas" in solution.notes[1]


def test_a_tone_on_the_carrier_serves_with_a_warning():
    solution = solve_tone(SITE, heard(tone={"power": 10}), 5)
    assert_right(solution)
    assert "DC offsets" in solution.notes[-1]


def test_gaps_unequal_noise_and_a_loose_cable():
    def spoil(values, good, second):
        noise = np.random.default_rng(second).standard_normal((2, 100_000)).view(complex)
        good[2:4], good[0, 100:9000] = second != 1, False
        values[1] += 150 * noise[0]
        values[5] = 70 * noise[1]

    solution = solve_tone(SITE, heard(3, spoil, tone={"power": 5, "kind": "noise"}), 5)
    assert_right(solution, slice(5))
    assert np.isnan(solution.phase_error_deg[5])
    assert "check their cables: 5" in solution.notes[-1]


@pytest.mark.parametrize("tone", [CW | {"power": 0.02}, {"power": 2, "kind": "noise"}])
def test_errors_match_the_scatter(tone):
    solutions = [solve_tone(SITE, heard(1, tone=tone, seed=seed), 5) for seed in range(20)]
    sigmas = [wrapped_deg(one.phase_deg - TRUE_DEG)[1:] / one.phase_error_deg[1:] for one in solutions]
    assert 0.7 < np.sqrt(np.mean(np.square(sigmas))) < 1.25


@pytest.mark.parametrize(
    ("tables", "limit_deg", "complaint"),
    [
        ({"direct": {"snr_db": 25}, "star": [{"name": "cygnus-a", "power": 0.1}]}, 5, "no signal common"),
        ({"tone": CW}, 0.01, "over the limit of 0.01"),
        ({"tone": CW, "start": START_S, "feeds": {"drift_deg_per_hour": [0, 0, 1e5, 0, 0, 0]}}, 5, "0 and 2 wanders"),
    ],
)
def test_poor_data_are_refused(tables, limit_deg, complaint):
    with pytest.raises(UserError, match=complaint):
        solve_tone(SITE, heard(**tables), limit_deg)


def test_the_command_corrects_the_site(site, tmp_path):
    write_recording(Sky.from_values({"tone": CW, "feeds": FEEDS}), site, tmp_path / "data", 1)
    command = "calibrate", "tone", tmp_path / "data", "--config", site.source, "--plot", tmp_path / "tone.png"
    assert json.loads(rxstream(*command, "--json", "--apply")[0])["drifted"]
    assert wrapped_deg(load_site(site.source).calibration.entries[0].phase_deg - TRUE_DEG) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("name", ["star-sky.toml", "tone-sky.toml"])
def test_the_bundled_skies_suit_the_demo(demo_site, name):
    assert Synthesiser(load_sky(bundled("configs") / name), demo_site, [3]).voltages(0, 10).all()
