"""Samples that wrapped in the DDC are found, and strong signals that did not wrap are left alone."""

from unittest import mock

import numpy as np
import pytest

from rxstream import DecodeStage, LocateStage
from rxstream.beacon.stage import BeaconStage
from rxstream.config.elements import read_elements
from rxstream.daemons.windows import cure_of
from rxstream.geo.orbit import Orbit
from rxstream.products import Window
from rxstream.screen import levels, screen
from rxstream.storage.fault_log import read_faults
from rxstream_sim.recording import write_recording
from rxstream_sim.sky import Sky, Synthesiser, site_sky, to_int16
from rxstream_sim.sky.faults import script_faults
from rxstream_sim.sky.spoiler import Spoiler
from tests.radio.bench import Bench, at, fault
from tests.screen.test_screen import SITE, noise, span, touched
from tests.support import strong_signals as strong
from tests.support.commands import rxstream
from tests.support.hard_skies import Score
from tests.support.passes import sky_with, station
from tests.support.sites import START_S

SHORT = SITE.with_changes(decode={"scans": 2})
CARRIER = {"power_db": 20, "offset_hz": 1234, "bearing_deg": 20}


@pytest.mark.parametrize(
    ("signal", "peak"),
    [
        (strong.tone(0.0001), 1.15),
        (strong.tone(0.0043), 1.03),
        (strong.tone(-0.0317), 3),
        (strong.tone(0.17), 30),
        (strong.direct, 1.15),
        (strong.noise, 2),
        (strong.noise, 30),
        (strong.sparks, 2),
        (strong.bursts(6, 4), 2),
    ],
)
@pytest.mark.parametrize("turn_hz", [0, -5.9])
def test_no_wrapped_scan_is_decoded(signal, peak, turn_hz):
    wrapped, decoded, _ = strong.StrongSky(SHORT, signal, peak, turn_hz=turn_hz).scans()
    assert wrapped.any() and not decoded.any()


@pytest.mark.parametrize("peak", [1.4, 2])
def test_a_wrapped_direct_signal_is_found_as_its_phase_turns(peak):
    wrapped, decoded, _ = strong.StrongSky(SHORT, strong.direct, peak, turn_hz=2.4).scans()
    assert wrapped.any() and not decoded.any()


@pytest.mark.parametrize("name", strong.LOOKALIKES)
def test_a_signal_just_under_full_scale_is_no_fault(name):
    assert screen(SHORT, strong.StrongSky(SHORT, strong.LOOKALIKES[name], 0.97).window).faults == []


@pytest.mark.parametrize(("dtype", "full_scale"), [(np.int16, 32_767), (np.float32, 32_767), (np.float32, 1)])
@pytest.mark.parametrize("offset", [0, 21_000, 25_100, 49_997])
def test_a_wrap_of_three_samples_costs_only_the_scans_that_it_touches(dtype, full_scale, offset):
    window = noise(full_scale / 1000, dtype)
    window.samples[1, span(window, offset, 3)] = np.array([[0.7, 0.4], [-0.9, 0.5], [0.6, 0.4]]) * full_scale
    window.samples[4, span(window, offset, 3)] = np.array([[0.1, 0], [0.2, 0], [0.1, 0]]) * full_scale
    verdict = screen(SITE, window)
    found = [(one.start_sample - at(0), one.length_samples, one.antennas, one.cause) for one in verdict.faults]
    assert found == [(offset, 3, (1, 4), "ddc wrap")]
    assert (~verdict.clean[1]).tolist() == touched(offset, 3) and verdict.clean[[0, 2, 3, 5]].all()


@pytest.mark.parametrize("sigma", [3, 1e5, 1e30])
def test_floats_of_an_unknown_scale_are_no_wrap(sigma):
    assert screen(SITE, noise(sigma, np.float32)).faults == []


def test_a_gap_in_a_wrapped_signal_hides_nothing():
    sky = strong.StrongSky(SHORT, strong.tone(0.0317), 10)
    sky.window.samples = sky.window.samples / np.float32(32_767)
    sky.window.samples[:, 3000:3010] = np.nan
    verdict = screen(SHORT, sky.window)
    assert {one.cause for one in verdict.faults} == {"not finite", "ddc wrap"} and not verdict.clean.any()


@pytest.mark.slow
def test_a_wrap_would_make_false_echoes_and_hide_true_ones():
    stages, sky = (DecodeStage(SITE), LocateStage(SITE)), strong.StrongSky(SITE, strong.tone(-0.0317), 30)
    unscreened = Score()
    with mock.patch.object(levels, "wrapped_stretches", return_value=[]):
        sky.add_score(stages, unscreened)
    assert unscreened.false_rows > 50 and unscreened.found == 0
    assert stages[0].run(sky.window)[0] is None


@pytest.mark.slow
def test_weak_echoes_are_found_in_the_scans_beside_a_meteor_that_wrapped():
    score = Score()
    strong.StrongSky(SITE, strong.meteor, 10).add_score((DecodeStage(SITE), LocateStage(SITE)), score)
    assert (score.false_rows, score.found) == (0, 8) and 3 <= score.cells[0].scans_used <= 6


@pytest.mark.parametrize("gain_db", [32, 60])
def test_a_wrap_in_the_radio_is_found_after_the_drivers_mixer(gain_db):
    table = fault("ddc_wrap", 4.32, end_s=4.48, gain_db=gain_db)
    window = Window.empty(SITE, at(4))
    for block in Bench(table, sky={"carrier": [CARRIER]}).run(5.3).blocks:
        for antenna, samples in zip(block.antennas, block.samples, strict=True):
            window.place(antenna, block.start_sample, samples)
    verdict = screen(SITE, window)
    (wrap,) = (one for one in verdict.faults if one.cause == "ddc wrap")
    assert (wrap.start_sample, wrap.stop_sample) == pytest.approx((at(4.32), at(4.48)), abs=3)
    assert (~verdict.clean[:2]).tolist() == [touched(16_000, 8000)] * 2
    assert "lower that antenna's gain" in cure_of(wrap.cause)


@pytest.mark.slow
@pytest.mark.parametrize("sample_type", ["int16", "float32"])
def test_process_logs_a_wrap_in_a_recording(site, tmp_path, sample_type):
    table = fault("ddc_wrap", 1.32, end_s=1.48, gain_db=60, radio="b")
    sky = Sky.from_values(dict(site_sky(site)) | {"carrier": [CARRIER], "fault": [table]})
    write_recording(sky, site, tmp_path, 2, None, sample_type)
    rxstream("process", tmp_path, "--config", site.source, "--out", tmp_path / "out")
    (wrap,) = (one for one in read_faults(tmp_path / "out", "process") if one.is_loss)
    assert (wrap.cause, wrap.antennas) == ("ddc wrap", (2, 3))
    assert (wrap.start_sample, wrap.stop_sample) == pytest.approx((at(1.32), at(1.48)), abs=3)


def test_a_beacon_station_drops_the_looks_of_the_band_that_wrapped(tmp_path):
    site = station(tmp_path)
    table = fault("ddc_wrap", 150.41, end_s=150.59, gain_db=70, antennas=[0, 1])
    sky = Sky.from_values(sky_with().model_dump() | {"fault": [table]})
    window = Window.empty(site, (START_S + 150) * site.sample_rate_hz)
    spoiler = Spoiler(
        sky, site, Synthesiser(sky, site), script_faults(sky.fault, tmp_path, site, START_S * site.sample_rate_hz)
    )
    voltages = spoiler.voltages(window.first_sample, window.present.shape[1])
    for antenna, row in enumerate(voltages):
        spoiler.wrap(antenna, window.first_sample, row)
        window.place(antenna, window.first_sample, to_int16(row))
    carriers, faults = BeaconStage(site, Orbit(read_elements(site.beacon.tle_file))).run(window)
    assert [(one.cause, one.antennas) for one in faults] == [("ddc wrap", (0, 1))]
    assert np.flatnonzero(carriers.valid[0] == 0).tolist() == list(range(20, 30)) and carriers.valid[1].all()
