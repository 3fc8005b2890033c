import csv
import json

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import Boltzmann

from rxstream_sim.sky import Sky, Synthesiser
from rxstream_tools.science.events import Transmission, find_events
from rxstream_tools.science.events.spectrum import broad_shape, line_shape
from tests.support.commands import refusal, rxstream
from tests.support.known_events import matches, write_level2, write_mixed_scenes
from tests.support.sites import START_S, STEADY, distance_km, small_site


@pytest.fixture(scope="module")
def scenes(demo_site, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes")
    return folder, write_mixed_scenes(demo_site.with_changes(clean={"enabled": False}), folder, 4, seed=2)


def test_nine_in_ten_get_their_class_and_broad_widths_are_right(scenes):
    folder, truth = scenes
    events = list(find_events(folder))
    pairs = list(zip(truth, matches(truth, events), strict=True))
    assert np.mean([event is not None and event.kind == true[0] for true, event in pairs]) >= 0.9
    assert len(events) <= len(truth) + 2 and "interference" in {event.kind for event in events}
    ratios = [event.width_m_s / true[3] for true, event in pairs if true[0] == "II"]
    assert ratios == pytest.approx([1] * 4, abs=0.2)


@pytest.mark.slow
def test_after_cleaning_the_tone_makes_no_event(demo_site, tmp_path):
    truth = write_mixed_scenes(demo_site, tmp_path, 4, seed=2)
    echoes, events = [true for true in truth if true[0] != "interference"], list(find_events(tmp_path))
    pairs = list(zip(echoes, matches(echoes, events), strict=True))
    assert len(echoes) < len(truth) and "interference" not in {event.kind for event in events}
    assert np.mean([event is not None and event.kind == true[0] for true, event in pairs]) >= 0.9
    assert len(events) <= len(echoes) + 2
    ratios = [event.width_m_s / true[3] for true, event in pairs if true[0] == "II"]
    assert ratios == pytest.approx([1] * 4, abs=0.2)


def test_the_command_gives_a_table_json_csv_and_a_picture(scenes, tmp_path):
    options = (scenes[0], "--stop", START_S + 10, "--plot", tmp_path / "events.png")
    assert "aircraft: 1" in rxstream("events", *options, "--csv", tmp_path / "events.csv")[0]
    found = json.loads(rxstream("events", *options, "--json")[0])
    with (tmp_path / "events.csv").open() as file:
        assert [row["class"] for row in csv.DictReader(file)] == [event["class"] for event in found]
    broad = next(event for event in found if event["class"] == "II")
    assert len(broad["spectrum_doppler_hz"]) == len(broad["spectrum_snr_db"]) > 8
    assert (tmp_path / "events.png").stat().st_size > 10_000
    assert "give all three" in refusal("events", *options, "--power-w", 100)
    assert "exists" in refusal("events", *options, "--csv", tmp_path / "events.csv")
    assert rxstream("events", *options, "--start", START_S + 9)[0] == "No events.\n"


def test_a_damaged_file_is_named_and_another_link_is_refused(scenes, tmp_path, caplog):
    (tmp_path / "cut.h5").write_bytes(b"\x89HDF")
    rxstream("events", scenes[0], tmp_path / "cut.h5", "--plot", tmp_path / "events.png", status=1)
    assert "cut.h5" in caplog.text
    write_level2(small_site(), tmp_path / "other", [(0, None)])
    assert "another link" in refusal("events", scenes[0], tmp_path / "other")


def test_rows_given_twice_count_once(scenes, tmp_path, caplog):
    rxstream("export", scenes[0], "--out", tmp_path, "--stop", START_S + 10)
    alone, twice = (
        [event.cells for event in find_events(paths) if event.time < START_S + 10]
        for paths in (scenes[0], [scenes[0], tmp_path])
    )
    assert twice == alone and "of its integrations are taken from" in caplog.text


def sky_of(**tables):
    place = dict(zip(("latitude_deg", "longitude_deg", "altitude_km"), STEADY, strict=True))
    return Sky.from_values({kind: [place | values] for kind, values in tables.items()})


def test_a_trail_across_a_blocks_edge_is_one_event_with_the_radar_equations_section(tmp_path):
    site = small_site()
    sky = sky_of(point={"snr_db": 14, "doppler_hz": 10, "start_s": 8, "end_s": 12})
    write_level2(site, tmp_path, [(second, sky) for second in range(7, 14)])
    (event,) = find_events(tmp_path, transmission=Transmission(power_w=400, gain_dbi=25, noise_temperature_k=5000))
    assert (event.kind, event.time, event.duration_s) == ("meteor", START_S + 8, 4)
    ranges_m = [
        1000 * distance_km(STEADY, (end.latitude_deg, end.longitude_deg, 0))
        for end in (site.receiver, site.transmitter)
    ]
    echo_alone = Sky.from_values(dict(sky) | {"noise": {"enabled": False}})
    voltages = Synthesiser(echo_alone, site, [0]).voltages((START_S + 9) * site.sample_rate_hz, site.scan_samples)
    received_w = np.mean(np.abs(voltages / sky.noise.rms_counts) ** 2) * Boltzmann * 5000 * site.sample_rate_hz
    section_m2 = received_w * (4 * np.pi) ** 3 * np.prod(ranges_m) ** 2 / (400 * 10**2.5 * site.wavelength_m**2)
    assert event.cross_section_db == pytest.approx(10 * np.log10(section_m2), abs=1)


def test_a_lasting_slow_echo_stops_being_a_meteor(tmp_path):
    write_level2(small_site(), tmp_path, [(0, sky_of(point={"snr_db": 14, "doppler_hz": 10}))])
    with h5py.File(next(tmp_path.glob("level2/*/*.h5")), "a") as file:
        for column in [*file["data"].values(), *file["dev"].values()]:
            values = column[()]
            column.resize((95 * len(values),))
            column[:] = np.tile(values, 95)
        file["data/time"][:] = START_S + np.arange(95).repeat(len(values))
    events = list(find_events(tmp_path))
    assert sum(event.duration_s for event in events) == 95 and max(event.duration_s for event in events) <= 20
    assert {event.kind for event in events if event.time >= START_S + 60} == {"unknown"}


@given(st.floats(-0.5, 0.5), st.floats(0, 3))
def test_a_lines_centre_is_found_between_bins(offset, decay):
    phase = np.arange(1000) / 1000
    power = 1e-2 * np.abs(np.fft.fft(np.exp((2j * np.pi * (7 + offset) - decay) * phase))[:15]) ** 2 + 1e-9
    assert line_shape(np.arange(15.0), power, np.zeros(15), 1, 10).centre == pytest.approx(7 + offset, abs=0.01)


def test_a_spectrum_that_barely_passes_the_threshold_keeps_its_width_and_power():
    rng, bins = np.random.default_rng(0), np.arange(-30.0, 31)
    mean = 2.5 * np.exp(-0.5 * ((bins - 2) / 6) ** 2)
    power = rng.gamma(10, mean / 10, (10, 6, len(bins)))
    _, gate, column = np.nonzero(power > 1.26)
    shape = broad_shape(bins[column], power[power > 1.26], gate, 10, 10, 1.26)
    assert (shape.centre, shape.width) == pytest.approx((2, 6), abs=0.4)
    assert shape.power == pytest.approx(6 * mean.sum(), rel=0.05)
