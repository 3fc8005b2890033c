import json
import threading
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from rxstream.errors import UserError
from rxstream.products import Window
from rxstream_sim.recording import write_recording
from rxstream_sim.sky import Sky, Synthesiser
from rxstream_tools.calibrate.ephemeris import CASSIOPEIA_A, CYGNUS_A, parse_source
from rxstream_tools.calibrate.solution import wrapped_deg
from rxstream_tools.calibrate.star import solve_star
from rxstream_tools.calibrate.star_track import StarTrack
from rxstream_tools.calibrate.voltages import Voltages, screened
from tests.support.commands import refusal, rxstream
from tests.support.live import Bench
from tests.support.sites import START_S, saved, small_site, window_of

SITE = small_site()
EXTRA_DEG, EXTRA_MAGNITUDE = np.array([0, 170, -120, 60, -165, 95]), np.array([1, 1.5, 0.7, 1, 2, 1.1])
FEEDS = {"extra_phase_deg": EXTRA_DEG.tolist(), "extra_magnitude": EXTRA_MAGNITUDE.tolist()}
CYGNUS = {"name": "cygnus-a", "power": 0.05}
NORTH = {"latitude_deg": 63.5, "longitude_deg": 11.5, "altitude_km": 100}


def heard(site=SITE, seconds=range(0, 3600, 600), spoil=None, **tables):
    sky = Sky.from_values({"star": [CYGNUS], "feeds": FEEDS} | tables)
    synthesiser = Synthesiser(sky, site)
    for second in seconds:
        start = (START_S + second) * site.sample_rate_hz
        values = synthesiser.voltages(start, site.integration_samples)
        good = np.ones(values.shape, bool)
        if spoil:
            spoil(values, good, np.random.default_rng(second))
        yield Voltages(start, values * good, good)


def misses_deg(phase_deg, site=SITE, extra_deg=EXTRA_DEG):
    return wrapped_deg(np.array(phase_deg) - site.array.feed_phase_deg - extra_deg)


def assert_right(solution, most_error_deg=2.0):
    assert solution.phase_error_deg.max() < most_error_deg
    assert (np.abs(misses_deg(solution.phase_deg)) <= 3.5 * solution.phase_error_deg + 1e-9).all()
    ratios = solution.magnitude / SITE.array.feed_magnitude / EXTRA_MAGNITUDE
    assert ratios / ratios.mean() == pytest.approx(1, abs=0.01)


def noise(random, count):
    return random.standard_normal(2 * count).view(complex)


def test_six_seconds_of_cygnus_at_two_per_cent_unscramble_the_full_size_array(demo_site, tmp_path):
    extra_deg = np.append(0, np.random.default_rng(0).uniform(-170, 170, 9))
    sky = Sky.from_values({"star": [CYGNUS | {"power": 0.02}], "feeds": {"extra_phase_deg": extra_deg.tolist()}})
    folders = [tmp_path / f"at{minutes}" for minutes in range(0, 60, 10)]
    for number, folder in enumerate(folders):
        write_recording(sky, demo_site, folder, 1, datetime(2020, 12, 13, 7, 10 * number, tzinfo=UTC))
    options = "--config", demo_site.source, "--source", "cygnus-a", "--json", "--plot", tmp_path / "star.png"
    result = json.loads(rxstream("calibrate", "star", *reversed(folders), *options)[0])
    assert result["phase_deg"][0] == 0
    assert np.abs(misses_deg(result["phase_deg"], demo_site, extra_deg)).max() < 3
    assert result["magnitude"] == pytest.approx(demo_site.array.feed_magnitude, rel=0.005)
    assert result["start"] == "2020-12-13T07:00:00+00:00"


def test_errors_match_the_scatter():
    site, phases, magnitudes = small_site(decode={"scans": 4}), [], []
    for seed in range(16):
        solution = solve_star(site, heard(site, (0, 1200, 2400), seed=seed), CYGNUS_A, 10)
        phases += (misses_deg(solution.phase_deg)[1:] / solution.phase_error_deg[1:]).tolist()
        logs = np.log(solution.magnitude / site.array.feed_magnitude / EXTRA_MAGNITUDE)
        magnitudes += ((logs - logs.mean()) * solution.magnitude / solution.magnitude_error).tolist()
    assert 0.75 < np.sqrt(np.mean(np.square(phases))) < 1.2
    assert 0.6 < np.sqrt(np.mean(np.square(magnitudes))) < 1.2


@pytest.mark.parametrize("edge_gain", [1, 0.4])
def test_echoes_far_stronger_than_the_star_are_removed(edge_gain):
    def filtered(values, *_):
        gains = np.interp(np.abs(np.fft.fftfreq(values.shape[1])), [0.4, 0.5], [1, edge_gain])
        values[:] = np.fft.ifft(np.fft.fft(values) * gains)

    points = [NORTH | {"snr_db": 36, "doppler_hz": 43.7}, NORTH | {"longitude_deg": 8, "snr_db": 27, "doppler_hz": -96}]
    assert_right(solve_star(SITE, heard(spoil=filtered, direct={"snr_db": 45}, point=points), CYGNUS_A, 5), 2.5)


def test_offsets_bursts_and_a_carrier_are_removed():
    def spoil(values, _good, random):
        values += 300 * np.arange(1, 7)[:, None] + 40 * np.exp(0.7123j * np.arange(values.shape[1]))
        for start in random.integers(0, 49_000, 5):
            values[:, start : start + 60] += 2000 * noise(random, 60)

    assert_right(solve_star(SITE, heard(spoil=spoil), CYGNUS_A, 5))


def test_cross_talk_is_fitted_only_where_it_is():
    def spoil(values, _good, random):
        values[::2] += 25 * noise(random, values.shape[1])
        values[1::2] += 25j * noise(random, values.shape[1])

    seconds = range(0, 10_800, 1200)
    solution = solve_star(SITE, heard(seconds=seconds, spoil=spoil), CYGNUS_A, 5)
    assert (np.abs(misses_deg(solution.phase_deg)) <= 3.5 * solution.phase_error_deg + 1e-9).all()
    assert "was fitted on each baseline" in " ".join(solution.notes)
    assert "cross-talk" not in " ".join(solve_star(SITE, heard(), CYGNUS_A, 5).notes)


@pytest.mark.parametrize("source", [CYGNUS_A, CASSIOPEIA_A])
def test_either_star_serves_beside_the_other(source):
    assert_right(solve_star(SITE, heard(star=[CYGNUS, {"name": "cassiopeia-a", "power": 0.1}]), source, 5))


def test_any_coordinates_serve():
    crab = {"right_ascension_deg": 83.633, "declination_deg": 22.014, "power": 0.05}
    assert_right(solve_star(SITE, heard(star=[crab]), parse_source("05h34m32s +22d00m52s"), 5))


def test_radios_may_be_away_or_deaf():
    def spoil(values, good, random):
        good[2:4] = random.random() < 0.6
        good[0, 1234:17_000] = False
        values[5] = 70 * noise(random, values.shape[1])

    solution = solve_star(SITE, heard(spoil=spoil), CYGNUS_A, 5)
    assert (np.abs(misses_deg(solution.phase_deg)[1:5]) < 3.5 * solution.phase_error_deg[1:5]).all()
    assert solution.magnitude[0] / solution.magnitude[1] == pytest.approx(1 / 1.2 / 1.5, rel=0.01)
    assert np.isnan(solution.phase_error_deg[5])
    assert "check their feeds: 5" in solution.notes[-1]


def test_only_the_samples_of_a_fault_are_lost():
    window = window_of(SITE)
    first = window.start_sample - window.first_sample
    window.present[:, :first] = window.present[:, first + SITE.integration_samples :] = False
    window.samples[1, first + 700 : first + 750] = (1, 0)
    voltages = screened(SITE, window)
    assert np.argwhere(~voltages.good).tolist() == [[1, sample] for sample in range(700, 750)]
    assert not screened(SITE, Window.empty(SITE, window.start_sample)).good.any()


def test_a_long_track_is_kept_in_bounded_memory():
    site = small_site(decode={"scans": 4})
    integrations, track = list(heard(site, range(0, 6000, 200))), StarTrack(site, [CYGNUS_A])
    assert_right(solve_star(site, integrations, CYGNUS_A, 5), 1.2)
    for voltages in integrations:
        track.add(voltages)
    assert (len(track.stretches), track.seconds) == (24, pytest.approx(12))


@pytest.mark.parametrize(
    ("tables", "source", "limit_deg", "complaint"),
    [
        ({"star": []}, "cygnus-a", 30, "not detected"),
        ({"star": [], "tone": {"kind": "noise", "power": 0.05}}, "cygnus-a", 5, "not detected"),
        ({"star": [{"name": "cassiopeia-a", "power": 0.05}]}, "cygnus-a", 5, "not detected"),
        ({}, "10d -60d", 5, "below the horizon"),
        ({}, "cygnus-a", 0.2, "over the limit of 0.2"),
    ],
)
def test_poor_data_are_refused(tables, source, limit_deg, complaint):
    with pytest.raises(UserError, match=complaint):
        solve_star(SITE, heard(**tables), parse_source(source), limit_deg)


def test_one_recording_with_long_gaps_and_a_choice_of_times(site, tmp_path):
    start = datetime.fromtimestamp(START_S, UTC)
    faults = [{"kind": "gap", "start_s": 1, "end_s": 8.5}, {"kind": "fill", "start_s": 9.2, "samples": 900}]
    sky = Sky.from_values({"star": [CYGNUS | {"power": 0.2}], "feeds": FEEDS, "fault": faults})
    write_recording(sky, site, tmp_path / "data", 10, start)
    command = "calibrate", "star", tmp_path / "data", "--config", site.source, "--plot", tmp_path / "star.png"
    result = json.loads(rxstream(*command, tmp_path / "data", "--json")[0])
    assert np.abs(misses_deg(result["phase_deg"])).max() < 2
    assert result["notes"][0].startswith("From 2.5 s")
    assert "hardly moved" in result["notes"][-1]
    assert "From 1.5 s" in rxstream(*command, "--start", start + timedelta(seconds=5))[0]
    assert "nothing between --start and --stop" in refusal(*command, "--stop", start)
    assert "either recordings or --live" in refusal(*command, "--live", 1)


def test_the_live_stream_serves(site, tmp_path):
    sky = tmp_path / "small-sky.toml"
    sky.write_text(f'[[star]]\nname = "cygnus-a"\npower = 0.2\n[feeds]\nextra_phase_deg = {EXTRA_DEG.tolist()}')
    command = "calibrate", "star", "--live", 2, "--config", site.source, "--json", "--plot", tmp_path / "star.png"
    done = threading.Event()

    def play():
        with Bench(site) as bench:
            second = 0
            while not done.wait(0.1):
                bench.play(second, second := second + 1)

    player = threading.Thread(target=play)
    player.start()
    try:
        result = json.loads(rxstream(*command)[0])
    finally:
        done.set()
        player.join()
    assert np.abs(misses_deg(result["phase_deg"])).max() < 2.5
    saved(site, stream={"patience_seconds": 0.05})
    assert "no radio has sent" in refusal(*command)
