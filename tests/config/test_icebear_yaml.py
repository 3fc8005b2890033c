import numpy as np
import pytest

import rxstream as package
from rxstream import UserError, load_site
from tests.support.commands import refusal, rxstream
from tests.support.sites import assert_same_columns

TEXT = """
center_freq: 4.95e7
prn_code_file: code.txt
rx_site_lat_long: [52.0, -106.0]
rx_heading: 010
rx_updated: [2022, 08, 09]
rx_ant_coords: [[0, 9, 30], [0, 0, -20], [0, 0.5, 1]]
rx_feed_corr: [[6, 5, 4], [0, -20, 30]]
rx_ant_mask: [1, 0, 1]
rx_sample_rate: 1000
tx_site_lat_long: [51.0, -109.0]
tx_sample_rate: 4000
tx_cw_code:
decimation_rate: 10
incoherent_averages: 10
number_ranges: 50
clutter_gates: 10
range_resolution: 300
timestamp_corr: 3
code_length: 100
snr_cutoff_db: 0
fov: [[135, 45], [90, 60]]
fov_center: [90, 90]
plotting_anything: {we: [do, not, need]}
"""
CHIPS = np.random.default_rng(0).choice([-1, 1], 50)


def load(tmp_path, text=TEXT):
    np.repeat(CHIPS, 8).astype("c8").tofile(tmp_path / "code.txt")
    (tmp_path / "site.yml").write_text(text)
    return load_site(tmp_path / "site.yml")


def test_icebears_keys_and_defaults(tmp_path):
    site = load(tmp_path)
    assert site.chips.tolist() == CHIPS.tolist()
    assert (site.receiver.heading_deg, site.radar.carrier_hz, site.range_resolution_km) == (10, 49.5e6, 300)
    assert site.array.mask == (True, False, True)
    assert site.array.positions_m[2].tolist() == [30, -20, 1]
    assert (site.imaging.azimuth_deg, site.imaging.elevation_deg) == ((-45, 45), (0, 30))
    assert (site.geolocation.elevation_model, site.decode.snr_cutoff_db) == ("geocentral", 1)


def test_radians_are_recognised(tmp_path, caplog):
    site = load(tmp_path, TEXT.replace("52.0, -106.0", "0.9, -1.85").replace("51.0, -109.0", "0.89, -1.9"))
    assert site.receiver.latitude_deg == pytest.approx(51.566, abs=1e-3)
    assert "radians" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("center_freq: 4.95e7", "", "center_freq: is missing"),
        ("[0, -20, 30]", "[0, -20]", r"rx_feed_corr \(phase\): has 2 entries, but rx_ant_coords \(x\) has 3"),
        ("code_length: 100", "code_length: 200", "code_length: is 200"),
        ("decimation_rate: 10", "decimation_rate: 7", "decimation_rate: must divide"),
        ("tx_sample_rate: 4000", "tx_sample_rate: 4500", "tx_sample_rate: must be a whole multiple of rx_sample_rate"),
        ("rx_heading: 010", "rx_heading: [", "is not valid YAML"),
    ],
)
def test_a_mistake_is_named_as_icebear_names_it(tmp_path, old, new, expected):
    with pytest.raises(UserError, match=expected):
        load(tmp_path, TEXT.replace(old, new))


def test_an_alias_bomb_is_refused(tmp_path):
    bomb = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12))
    with pytest.raises(UserError, match="expands to over"):
        load(tmp_path, bomb + TEXT)


def test_the_real_code_has_its_published_sidelobe(reference_data):
    chips = load_site(reference_data / "icebear-site.yml").chips
    correlation = np.abs(np.fft.ifft(np.abs(np.fft.fft(chips.astype(float))) ** 2))
    assert len(chips) == 10_000
    assert 20 * np.log10(correlation[1:].max() / correlation[0]) == pytest.approx(-28.3, abs=0.1)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("rx_ant_mask", "rx_antenna_mask", "did you mean rx_ant_mask?"),
        ("range_resolution: 300", "range_resolution: 150", "gates are 299.8 km apart"),
        ("rx_heading: 010", "rx_heading: 7\nrx_heading: 8", "rx_heading is given 2 times"),
        ("rx_ant_mask", "tx_ant_mask", None),
    ],
)
def test_likely_slips_get_a_warning(tmp_path, caplog, old, new, warning):
    load(tmp_path, TEXT.replace(old, new))
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    "named", ["/mnt/elsewhere/dat/code.txt", "dat/code.txt", r"D:\radar\code.txt", "~gone/code.txt"]
)
def test_a_code_from_another_computer_is_found_beside_the_file(tmp_path, named):
    assert load(tmp_path, TEXT.replace("code.txt", named)).chips.tolist() == CHIPS.tolist()


def test_the_names_of_2020_give_the_same_site(tmp_path):
    old = TEXT.replace("snr_cutoff_db: 0", "snr_cutoff_db: 4")
    expected = load(tmp_path, old).resolved()
    for today, then in {
        "center_freq": "center_frequency",
        "site_lat_long": "coordinates",
        "rx_heading": "rx_pointing",
        "rx_ant_coords: [[0, 9, 30], [0, 0, -20], ": "rx_x: [0, 9, 30]\nrx_y: [0, 0, -20]\n",
        "[0, 0.5, 1]]": "rx_z: [0, 0.5, 1]",
        "rx_feed_corr: [[6, 5, 4], [0, -20, 30]]": "rx_magnitude: [6, 5, 4]\nrx_phase: [0, -20, 30]",
        "rx_ant_mask": "rx_mask",
        "rx_sample_rate": "rx_sample_rate: 0\nraw_sample_rate",
        "timestamp_corr": "timestamp_correction",
        "snr_cutoff_db": "snr_cutoff",
        "fov: [[135, 45], [90, 60]]\nfov_center: [90, 90]": "fov:\nazimuth: [-45, 45]\nelevation: [0, 30]",
    }.items():
        assert today in old
        old = old.replace(today, then)
    assert load(tmp_path, old).resolved() == expected
    with pytest.raises(UserError, match="rx_phase: has 2 entries, but rx_x has 3"):
        load(tmp_path, old.replace("[0, -20, 30]", "[0, -20]"))


@pytest.mark.parametrize(
    ("named", "cure"), [("", "is not given; add it"), ("/gone/absent.txt", "put absent.txt beside")]
)
def test_without_a_code_nothing_that_needs_one_runs(tmp_path, named, cure):
    site = load(tmp_path, TEXT.replace("code.txt", named))
    assert (site.scan_samples, site.samples_per_chip, site.chips.size) == (100, 2, 0)
    options = ("--config", site.source, "--out", tmp_path / "out")
    for command in (("process", tmp_path, *options), ("sim", "record", *options), ("code", site.source)):
        assert cure in refusal(*command)
    assert not (tmp_path / "out").exists()
    with pytest.raises(UserError, match=cure):
        package.DecodeStage(site)


@pytest.mark.slow
def test_imaging_needs_no_code(tmp_path):
    text = TEXT.replace("rx_sample_rate: 1000", "rx_sample_rate: 10000").replace("4000", "40000")
    options = ("--config", load(tmp_path, text.replace("resolution: 300", "resolution: 30")).source, "--out")
    rxstream("sim", "record", *options, tmp_path, "--seconds", 0.3)
    rxstream("process", tmp_path, *options, tmp_path, "--workers", 1)
    (tmp_path / "code.txt").unlink()
    rxstream("image", tmp_path / "level1", *options, tmp_path / "again", "--workers", 1)
    rows = package.read_level2(tmp_path / "again")
    assert len(rows["time"])
    assert_same_columns(rows, package.read_level2(tmp_path))
