"""The two stages on a site of ICEBEAR's size, with faults put into the samples by hand."""

import copy

import numpy as np
import pytest

from rxstream import DecodeStage, Flag, LocateStage, UserError
from rxstream.resources import bundled
from rxstream_sim.sky import Sky, load_sky
from tests.support.sites import distance_km, small_site, window_of
from tests.support.visibilities import cells_of, echo

PLACE = (55.8, -104.0, 100)
ECHO = dict(zip(("latitude_deg", "longitude_deg", "altitude_km"), PLACE, strict=True))
STEADY_SKY = Sky.from_values({"seed": 4, "direct": {"snr_db": 18}, "point": [ECHO | {"snr_db": 22, "doppler_hz": 70}]})


@pytest.fixture(scope="module")
def stages(demo_site):
    return DecodeStage(demo_site), LocateStage(demo_site)


@pytest.fixture(scope="module")
def steady(demo_site):
    return window_of(demo_site, sky=STEADY_SKY)


def run(stages, window):
    cells, faults = stages[0].run(window)
    echoes, slips = stages[1].run(cells)
    return echoes, faults + slips


def put(antennas, start, count, value):
    return lambda window: window.samples[antennas, start : start + count].__setitem__(..., value)


def lose(antennas, start, count):
    return lambda window: window.present[antennas, start : start + count].fill(False)


def change(antennas, start, function):
    def apply(window):
        voltages = window.samples[antennas, start:].astype("f4").view("c8")[..., 0]
        parts = np.ascontiguousarray(function(voltages), "c8")[..., None].view("f4")
        window.samples[antennas, start:] = np.rint(parts).clip(-32767, 32767)

    return apply


def burst(voltages):
    return voltages * np.where(np.arange(voltages.shape[1]) < 3000, 2000, 1)


def hiss(voltages):
    return np.random.default_rng(0).permuted(voltages, axis=1)


RADIO, ALL = slice(4, 6), slice(None)
LOSSES = {
    "gap in one radio": (lose(RADIO, 65_000, 12_345), "gap", 10, 9),
    "gap in all": (lose(ALL, 30_000, 125_000), "gap", 10, 3),
    "radio away": (lose(RADIO, 0, 10**6), "gap", 8, 10),
    "full-scale fill": (put(RADIO, 105_000, 364, (32767, 0)), "fill", 10, 9),
    "one-count fill": (put(ALL, 45_000, 30_000, (1, 0)), "fill", 10, 8),
    "short fill": (put(slice(7, 8), 185_000, 24, (-900, 77)), "fill", 10, 9),
    "zeros": (put(RADIO, 5000, 2000, 0), "fill", 10, 9),
    "padding": (put(ALL, 170_000, 10**6, -32768), "padding", 10, 8),
    "clipping": (change(RADIO, 85_000, burst), "clipping", 10, 9),
    "dead channel": (change(slice(3, 4), 0, lambda voltages: voltages / 80), "dead", 9, 10),
    "only noise": (change(slice(3, 4), 0, hiss), "no signal", 9, 10),
    "slip of one sample": (change(RADIO, 0, lambda voltages: np.roll(voltages, 1, axis=1)), "time slip", 8, 10),
    "slip of a packet": (change(RADIO, 0, lambda voltages: np.roll(voltages, -364, axis=1)), "time slip", 8, 10),
    "slip in mid-second": (change(RADIO, 130_000, lambda voltages: np.roll(voltages, 40, axis=1)), "time slip", 8, 10),
    "radio turned": (change(RADIO, 0, lambda voltages: voltages * np.exp(1j)), "phase slip", 8, 10),
    "channel turned": (change(slice(9, 10), 0, lambda voltages: voltages * -1j), "phase slip", 9, 10),
    "turn in mid-second": (change(slice(2, 4), 90_000, lambda voltages: -voltages), "phase slip", 8, 10),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_steady_echo_is_placed_through_any_loss_with_no_false_cell(stages, steady, loss):
    spoil, cause, antennas, scans = LOSSES[loss]
    clean, no_faults = run(stages, steady)
    window = copy.deepcopy(steady)
    spoil(window)
    echoes, faults = run(stages, window)
    assert no_faults == [] and {fault.cause for fault in faults} == {cause}
    assert (echoes.antennas_used, echoes.scans_used) == (antennas, scans)
    assert set(echoes.doppler_shift) == {0, 70}
    assert np.abs(echoes.rf_distance[:, None] - clean.rf_distance).min(axis=1).max() < 1.6
    best = echoes.snr_db.argmax()
    assert echoes.valid[best]
    assert distance_km((echoes.latitude[best], echoes.longitude[best], echoes.altitude[best]), PLACE) < 2.5


def test_a_slip_is_measured(stages, steady):
    for spoil, expected in ((LOSSES["slip of a packet"][0], -364), (LOSSES["radio turned"][0], 57.3)):
        window = copy.deepcopy(steady)
        spoil(window)
        (fault,) = run(stages, window)[1]
        assert fault.antennas == (4, 5)
        assert float(fault.detail.split()[-2]) == pytest.approx(expected, abs=4)


def test_noise_alone_gives_no_cell_from_one_scan_of_one_radio(demo_site, stages):
    window = window_of(demo_site, sky=Sky.from_values({"seed": 1}))
    window.present[2:], window.present[:, 23_000:] = False, False
    cells = stages[0].run(window)[0]
    assert (cells.scans_used, cells.antennas_used.sum(), len(cells)) == (1, 2, 0)
    assert cells.snr_threshold_db > 10


def test_a_storm_is_no_fault_and_its_clutter_leaves_no_bias(demo_site, stages):
    echoes, faults = run(stages, window_of(demo_site, sky=load_sky(bundled("configs") / "storm-sky.toml")))
    assert faults == [] and (echoes.scans_used, echoes.antennas_used) == (10, 10)
    assert len(echoes) > 7000 and echoes.valid.mean() > 0.98
    assert abs(np.median(echoes.altitude[echoes.valid == 1]) - 105) < 1


@pytest.mark.parametrize("away", [[], [4, 5], [6, 7], [8, 9]])
def test_slightly_wide_echoes_are_no_phase_slip(demo_site, stages, away):
    rng, antennas = np.random.default_rng(0), ~np.isin(np.arange(10), away)
    for _ in range(60):
        voltages = echo(
            demo_site, rng, [rng.uniform(-40, 40)] * 6, [rng.uniform(4, 20)] * 6, 20, (rng.uniform(0.3, 1.2), 0.3)
        )
        assert stages[1].imager.phase_slip(cells_of(demo_site, rng, voltages), antennas, np.ones(6, bool)) is None


@pytest.mark.parametrize("second", [1, 5, 9, 13])
def test_aurora_and_meteors_are_no_fault(demo_site, stages, second):
    assert run(stages, window_of(demo_site, second))[1] == []


@pytest.mark.parametrize("scans", [1, 2, 3])
def test_aurora_that_fades_in_a_few_scans_is_no_fault(demo_site, stages, scans):
    window = window_of(demo_site, 6)
    window.present[:, (2 * scans + 1) * demo_site.scan_samples // 2 :] = False
    cells, faults = stages[0].run(window)
    assert cells.scans_used == scans and {fault.cause for fault in faults} == {"gap"}


@pytest.mark.parametrize("cleaned", [False, True])
def test_sidelobes_of_a_strong_echo_are_flagged_or_gone_and_a_weak_echo_is_not(demo_site, stages, cleaned):
    stages = stages if cleaned else (DecodeStage(demo_site.with_changes(clean={"enabled": False})), stages[1])
    weak = {"latitude_deg": 57.5, "longitude_deg": -107.5, "altitude_km": 105, "snr_db": 14, "doppler_hz": -130}
    sky = Sky.from_values({"seed": 2, "point": [ECHO | {"snr_db": 41, "doppler_hz": 70}, weak]})
    echoes = run(stages, window_of(demo_site, sky=sky))[0]
    is_weak = (echoes.doppler_shift == -130) & (np.abs(echoes.latitude - 57.5) < 0.1) & (echoes.longitude < -107)
    is_ghost = ~is_weak & (np.abs(echoes.rf_distance - echoes.rf_distance[echoes.snr_db.argmax()]) > 5)
    assert not is_ghost.any() if cleaned else is_ghost.sum() > 1000 and echoes.valid[is_ghost].mean() < 0.01
    assert echoes.valid[is_weak].sum() >= 2 and not (echoes.flags[is_weak | (echoes.snr_db > 20)] & Flag.SIDELOBE).any()


def test_another_radars_data_is_refused(stages):
    window = window_of(small_site())
    for stage, given in zip(stages, (window, DecodeStage(small_site()).run(window)[0]), strict=True):
        with pytest.raises(UserError, match="6 antennas, but"):
            stage.run(given)
