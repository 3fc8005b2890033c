"""What the cleaner reports, what it leaves alone, and what it does with what it cannot remove."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rxstream import DecodeStage, Flag, LocateStage, Window
from rxstream.products import InterfererKind
from rxstream.resources import bundled
from rxstream_sim.sky import Sky, load_sky
from tests.decode.test_decoder import sized_site
from tests.support.hard_skies import HardSky, score_sky, smoothed_chips
from tests.support.sites import STEADY, small_site, window_of

SITE = small_site()


def stages_of(site):
    return DecodeStage(site), LocateStage(site)


@pytest.fixture(scope="module")
def stages():
    return stages_of(SITE)


def cells_under(stages, spoil, site=SITE, **options):
    sky = HardSky(site, 0, **options)
    spoil(sky)
    return stages[0].run(sky.finished())[0]


def cell_places(cells):
    return list(zip(cells.doppler_shift, cells.rf_distance, strict=True))


@pytest.mark.parametrize("second", range(4))
def test_a_quiet_sky_keeps_exactly_its_cells(demo_site, second):
    window = window_of(demo_site, second, load_sky(bundled("configs") / "quiet-sky.toml"))
    (cleaned, faults), (plain, _) = (
        DecodeStage(demo_site.with_changes(clean={"enabled": enabled})).run(window) for enabled in (True, False)
    )
    assert (cleaned.cleaned, plain.cleaned, faults) == (1, 0, [])
    assert cell_places(cleaned) == cell_places(plain)
    np.testing.assert_array_equal(cleaned.xspectra, plain.xspectra)
    np.testing.assert_allclose(cleaned.snr_db, plain.snr_db, atol=0.2)


@pytest.mark.parametrize(
    ("spoil", "kind", "power_db", "offset_hz", "bearing_deg", "rate_hz", "antenna"),
    [
        (lambda sky: sky.carrier(7, -8123.4, 75), "CARRIER", 7, -8123.4, 75, np.nan, -1),
        (lambda sky: sky.carrier(20, 3000, -120, keyed_s=0.1), "CARRIER", 20, 3000, 240, np.nan, -1),
        (lambda sky: sky.offsets(6), "DC_OFFSET", 6, 0, np.nan, np.nan, -1),
        (lambda sky: sky.offsets(15, [4]), "DC_OFFSET", 15, 0, np.nan, np.nan, 4),
        (lambda sky: sky.sparks(25, 50, 2e-3, 200), "BURSTS", 25, np.nan, 200, 50, -1),
        (lambda sky: sky.noise_source(12, 310), "NOISE_SOURCE", 12, np.nan, 310, np.nan, -1),
    ],
)
def test_an_interferer_is_measured(stages, spoil, kind, power_db, offset_hz, bearing_deg, rate_hz, antenna):
    (found,) = cells_under(stages, spoil).interferers
    assert (found.kind, found.antenna) == (InterfererKind[kind], antenna)
    assert found.power_db == pytest.approx(power_db, abs=1)
    assert found.frequency_hz - 40e6 == pytest.approx(offset_hz, abs=5, nan_ok=True)
    assert found.bearing_deg == pytest.approx(bearing_deg, abs=1, nan_ok=True)
    assert found.rate_hz == pytest.approx(rate_hz, abs=2, nan_ok=True)


def test_what_was_removed_is_counted(stages):
    cells = cells_under(stages, lambda sky: (sky.sparks(25, 50, 2e-3), sky.carrier(10, 5000), sky.echo(45)))
    # Sparks fill a tenth of the time, and each is rounded out to whole slots.
    assert 0.1 < cells.blanked_share < 0.13
    assert 0.004 < cells.notched_share < 0.05
    # The echo's sidelobes hold about 1.5 times its SNR over the chips, and the noise is 1.
    assert cells.clutter_removed_db == pytest.approx(10 * np.log10(1 + 10**4.5 / 2500), abs=1.5)


@pytest.mark.parametrize("decay_s", [None, 0.3, 0.02, 0.004])
@pytest.mark.parametrize("snr_db", [35, 42, 50, 62])
def test_a_strong_echo_is_never_taken_for_interference(stages, snr_db, decay_s):
    def spoil(sky):
        sky.echo(snr_db, 21, decay_s)

    cleaned = cells_under(stages, spoil)
    plain = cells_under(stages_of(SITE.with_changes(clean={"enabled": False})), spoil)
    assert cleaned.interferers == []
    # What the fit misses of an abrupt start is blanked, and that is much of an echo that lasts two blocks.
    assert cleaned.spectra.real.max() == pytest.approx(plain.spectra.real.max(), rel=0.25 if decay_s == 0.004 else 0.05)


@pytest.mark.parametrize(
    ("kind", "snr_db", "extent_km"), [("I", 25, 5), ("II", 20, 25), ("III", 32, 2), ("IV", 28, 10)]
)
@pytest.mark.parametrize("seed", [3, 4, 5])
def test_the_fading_of_a_strong_aurora_is_never_taken_for_interference(stages, kind, snr_db, extent_km, seed):
    aurora = dict(zip(("latitude_deg", "longitude_deg", "altitude_km"), STEADY, strict=True))
    aurora |= {"type": kind, "snr_db": snr_db, "horizontal_extent_km": extent_km}
    sky = Sky.from_values({"seed": seed, "aurora": [aurora]})
    assert [stages[0].run(window_of(SITE, second, sky))[0].interferers for second in range(3)] == [[]] * 3


def test_weak_echoes_and_the_noise_keep_their_power_beside_a_storm(stages):
    quiet = score_sky(SITE, stages, lambda sky: None, weak_db=12)
    stormy = score_sky(SITE, stages, lambda sky: sky.storm(20, 32, 132), weak_db=12)
    assert stormy.cells[0].floor_db > 0.7
    assert np.nanmean(stormy.snr_db) == pytest.approx(np.mean(quiet.snr_db), abs=0.7)
    assert np.abs(stormy.noise_db).max() < 0.3
    assert stormy.cells[0].spectra_noise.real == pytest.approx(quiet.cells[0].spectra_noise.real, rel=0.12)


@pytest.mark.parametrize("samples_per_chip", [1, 2, 4])
def test_another_links_echo_is_cancelled(samples_per_chip):
    code = {"seed": 99, "length": 5000 // samples_per_chip, "chip_rate_hz": 50_000 / samples_per_chip}
    linked = small_site(clean={"other_codes": [code]})
    waveform = smoothed_chips(linked.model_copy(update={"code": linked.other_codes[0]}))

    def spoil(sky):
        sky.echo(50, waveform=waveform)
        sky.echo(45, gate_share=0.5)

    score = score_sky(linked, stages_of(linked), spoil, weak_db=12)
    assert score.found >= 23 and score.false_rows == 0 and score.kinds == [[]] * 3
    assert np.abs(score.noise_db).max() < 0.3


def test_lost_scans_and_a_radio_away_are_never_read(stages):
    sky = HardSky(SITE, 0, weak_db=12)
    sky.carrier(15, 4000), sky.sparks(25), sky.echo(50)
    window = sky.finished()
    window.present[:2], window.present[:, 21_000:26_000] = False, False
    spoilt = copy.deepcopy(window)
    spoilt.samples[~spoilt.present] = 12_345
    cells, other = stages[0].run(window)[0], stages[0].run(spoilt)[0]
    assert (cells.scans_used, cells.antennas_used.sum(), cells.doubtful_snr) == (8, 4, 0)
    assert cells.avg_spectra_noise.real == pytest.approx(sky.true_noise, rel=0.1)
    np.testing.assert_array_equal(cells.xspectra, other.xspectra)


def test_cleaning_is_pure(stages):
    windows = []
    for seed in (0, 1):
        sky = HardSky(SITE, 0, seed)
        sky.carrier(15, 4000), sky.noise_source(10), sky.storm(20, 10 + 20 * seed, 130)
        windows.append(sky.finished())
    before = windows[0].samples.copy()
    first, _, again = (stages[0].run(window)[0] for window in (*windows, windows[0]))
    np.testing.assert_array_equal(windows[0].samples, before)
    for name, values in first.to_arrays().items():
        np.testing.assert_array_equal(values, again.to_arrays()[name], err_msg=name)


def test_float_samples_give_the_same(stages):
    sky = HardSky(SITE, 0)
    sky.carrier(15, 4000), sky.echo(50)
    window, floats = sky.finished(), Window.empty(SITE, sky.window.start_sample, np.float32)
    floats.samples[:], floats.present[:] = window.samples / 32768, True
    counts, scaled = stages[0].run(window)[0], stages[0].run(floats)[0]
    assert cell_places(scaled) == cell_places(counts)
    np.testing.assert_allclose(scaled.snr_db, counts.snr_db, atol=0.05)


@pytest.mark.parametrize(
    ("changes", "spoil"),
    [
        ({"carriers": False, "noise_sources": False}, lambda sky: sky.carrier(3, 3210)),
        ({"offsets": False, "carriers": False, "noise_sources": False}, lambda sky: sky.offsets(20, [3])),
        ({"bursts": False, "noise_sources": False}, lambda sky: sky.lightning(40)),
        ({"clutter_steps": 0}, lambda sky: sky.direct(50)),
        ({}, lambda sky: sky.echo(55, 330)),
    ],
)
def test_what_is_not_cleaned_is_flagged_and_cannot_flood(changes, spoil):
    site = small_site(clean=changes | {"max_doubtful_cells": 20}, decode={"snr_cutoff_db": 1})
    score = score_sky(site, stages_of(site), spoil, seconds=1, weak_db=None)
    (cells,), (echoes,) = score.cells, score.echoes
    assert score.false_rows == 0 and "not cleaned" in {fault.cause for fault in score.faults}
    assert np.count_nonzero(echoes.flags & Flag.INTERFERENCE) == 20 and cells.cells_over_limit > 0


def test_uncleaned_interference_keeps_its_cells_but_is_flagged():
    site = small_site(clean={"enabled": False}, decode={"snr_cutoff_db": 1})
    score = score_sky(site, stages_of(site), lambda sky: sky.carrier(3, 3210), seconds=1, weak_db=None)
    assert len(score.cells[0]) > 300 and score.false_rows == 0


def test_the_simulators_interference_is_removed_too(stages):
    carrier, sparks = {"offset_hz": 7000, "power_db": 15, "bearing_deg": 27}, {"power_db": 25, "bearing_deg": 300}
    values = {"direct": {"snr_db": 45}, "pulse": {"smoothing_chips": 0.7, "cutoff_hz": 20_000}}
    sky = Sky.from_values(values | {"carrier": [carrier], "power_line": [sparks]})
    cells, faults = stages[0].run(window_of(SITE, sky=sky))
    assert {fault.cause: round(fault.bearing_deg) for fault in faults} == {"carrier": 27, "bursts": 300}
    assert cells.avg_spectra_noise.real == pytest.approx(5000 * 100**2, rel=0.05)
    assert np.abs(cells.rf_distance - cells.rf_distance[cells.snr_db.argmax()]).max() < 8 * SITE.gate_km


@settings(max_examples=25)
@given(
    st.integers(1, 4), st.integers(1, 40), st.integers(2, 20), st.integers(1, 5), st.integers(1, 3), st.integers(0, 7)
)
def test_any_size_of_site_keeps_its_echo(samples_per_chip, decimation, bins, antennas, scans, troubles):
    bins *= samples_per_chip * 2
    site = sized_site(samples_per_chip, decimation, bins, max(4, min(decimation * bins // 3, 90)), antennas, scans)
    window, rng = Window.empty(site, 0, np.float32), np.random.default_rng(troubles)
    count = window.present.shape[1]
    samples = window.first_sample + np.arange(count)
    voltages = rng.normal(size=(antennas, count, 2)).view(complex)[..., 0]
    voltages += (troubles & 1) * 3 * np.repeat(site.chips, samples_per_chip)[(samples - 1) % site.scan_samples]
    voltages += (troubles & 2) * 2 * np.exp(0.9j * samples) + (troubles & 4) * 20 * (samples % 997 == 500)
    window.samples[:], window.present[:] = voltages.astype("c8")[..., None].view("f4"), True
    cells = DecodeStage(site).run(window)[0]
    assert all(np.isfinite(values).all() for name, values in cells.to_arrays().items() if "interferer" not in name)
    if troubles & 1 and len(site.chips) > 300:
        peak = cells.snr_db.argmax()
        assert (cells.doppler_shift[peak], cells.rf_distance[peak]) == (0, pytest.approx(site.gate_km))
