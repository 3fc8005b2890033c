import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymap3d
import pytest
from scipy.signal import find_peaks

from rxstream.config import load_site
from rxstream.config.places import Place
from rxstream.errors import UserError
from rxstream_tools.design.coverage.pattern_file import read_pattern
from rxstream_tools.design.coverage.patterns import YagiRow, main_lobes
from rxstream_tools.design.coverage.report import summary
from rxstream_tools.design.coverage.shell import Station, gain_map
from tests.support.commands import refusal, rxstream

pytestmark = pytest.mark.usefixtures("undrawn")

#: What nec2c 1.3 wrote for yagi.nec: a beam towards phi = 60°, at two frequencies, with theta from -90° to 90°.
NEC_OUTPUT = Path(__file__).with_name("yagi.out")
YAGI = YagiRow(6, 14, beamwidth_deg=40, front_to_back_db=30, height_m=0, antennas=1, spacing_wavelengths=3)
ISOTROPIC = replace(YAGI, gain_dbd=-2.15, front_to_back_db=0)


def gain(pattern, azimuth_deg, elevation_deg):
    return pattern.gain_dbi(np.array(azimuth_deg, float), np.array(elevation_deg, float))


def test_a_yagi_has_the_figures_that_it_was_given():
    assert gain(YAGI, [0, 20, 0, 180], [0, 0, 20, 0]) - 16.15 == pytest.approx([0, -3.01, -3.01, -30], abs=0.01)


def test_the_ground_doubles_the_field_at_a_quarter_turn_and_cancels_it_at_a_half():
    lobe_dbi, null_dbi = gain(replace(ISOTROPIC, height_m=15), 0, np.degrees(np.arcsin([0.1, 0.2])))
    assert lobe_dbi == pytest.approx(6.02, abs=0.01)
    assert null_dbi < -100


def test_two_elements_have_lobes_at_whole_turns():
    lobes = main_lobes(replace(ISOTROPIC, antennas=2, spacing_wavelengths=2.5, height_m=15), 0)
    across = [np.sin(np.radians(lobe.azimuth_deg)) * np.cos(np.radians(lobe.elevation_deg)) for lobe in lobes]
    assert 2.5 * np.array(across) == pytest.approx(np.round(2.5 * np.array(across)), abs=0.01)
    assert [lobe.gain_dbi for lobe in lobes] == pytest.approx([9.03] * len(lobes), abs=0.02)


def test_icebears_map_shows_the_three_lobes_of_two_elements(reference_data):
    config = reference_data / "icebear-site.yml"
    options = ("--resolution-km", 8, "--write-map", "map.csv", "--json")
    result = json.loads(rxstream("coverage", "--config", config, *options)[0])
    # The fringes lie at 0 and ±asin(1/3) = 19.5°, and the Yagis' own beam pulls the outer two inwards.
    angles_deg = np.arange(10, 30, 0.01)
    outer_deg = angles_deg[
        np.argmax(np.cos(3 * np.pi * np.sin(np.radians(angles_deg))) ** 2 * 0.5 ** ((angles_deg / 20) ** 2))
    ]
    expected_deg = [-outer_deg, 0, outer_deg]
    assert [lobe["azimuth_deg"] for lobe in result["transmitter_lobes"]] == pytest.approx(expected_deg, abs=0.15)

    pixels, place = np.genfromtxt("map.csv", delimiter=",", names=True), load_site(config).transmitter
    bearing_deg, elevation_deg, _ = pymap3d.geodetic2aer(
        pixels["latitude_deg"], pixels["longitude_deg"], 100e3, place.latitude_deg, place.longitude_deg, 0
    )
    azimuth_deg = (bearing_deg - 16 + 180) % 360 - 180
    across = np.sin(np.radians(azimuth_deg)) * np.cos(np.radians(elevation_deg))
    one_yagi = replace(YAGI, wavelength_m=299_792_458 / 49.5e6, height_m=15)
    pair_gain = 10 ** ((pixels["transmit_dbi"] - gain(one_yagi, azimuth_deg, elevation_deg)) / 10)
    strong = pixels["transmit_dbi"] > -20
    np.testing.assert_allclose(pair_gain[strong], 2 * np.cos(3 * np.pi * across[strong]) ** 2, atol=0.01)

    bearings_deg = np.arange(-60, 61, 2)
    best_db = [pixels["link_db"][np.abs(azimuth_deg - middle_deg) <= 1].max() for middle_deg in bearings_deg]
    lobes, _ = find_peaks(best_db, height=max(best_db) - 10, prominence=6)
    # The receiver's beam pulls them too, but each stays on its own fringe.
    assert 3 * np.sin(np.radians(bearings_deg[lobes])) == pytest.approx([-1, 0, 1], abs=0.2)


@pytest.mark.parametrize(("latitude_deg", "longitude_deg", "horizon_deg"), [(45, 10, 0), (-45, 180, 10), (89, 0, 4)])
def test_one_site_sees_a_spherical_cap(latitude_deg, longitude_deg, horizon_deg):
    low = Station(Place(name="a", latitude_deg=latitude_deg, longitude_deg=longitude_deg), ISOTROPIC, 0)
    high, horizon = replace(low, horizon_deg=horizon_deg), np.radians(horizon_deg)
    arc = np.arccos(6378 / 6478 * np.cos(horizon)) - horizon
    for ends in ((low, high), (high, low)):
        area_km2 = summary(gain_map(*ends, 100, 15))["common_area_km2"]
        assert area_km2 == pytest.approx(2 * np.pi * 6378**2 * (1 - np.cos(arc)), rel=0.01)


def nec_gain_dbi(theta_deg, phi_deg):
    """From the second table, which is at 49.5 MHz."""
    rows = [line.split() for line in NEC_OUTPUT.read_text().splitlines()]
    return [float(row[4]) for row in rows if row[:2] == [f"{theta_deg:.2f}", f"{phi_deg:.2f}"]][1]


def test_necs_angles_become_azimuth_and_elevation():
    pattern = read_pattern(NEC_OUTPUT, 49.5e6, boresight_deg=0)
    assert gain(pattern, [-60, 120, -150, 30], [15, 15, 30, 90]) == pytest.approx(
        [nec_gain_dbi(75, 60), nec_gain_dbi(-75, 60), nec_gain_dbi(60, 150), nec_gain_dbi(0, 0)]
    )
    assert [lobe.azimuth_deg for lobe in main_lobes(pattern, 0)] == [-60]
    assert [lobe.azimuth_deg for lobe in main_lobes(read_pattern(NEC_OUTPUT, 49.5e6, 60), 0)] == [0]
    with pytest.raises(UserError, match="run NEC at the carrier, 32 MHz"):
        read_pattern(NEC_OUTPUT, 32e6, 60)


def test_the_fortran_layout_of_4nec2_is_read_whatever_its_comments_hold(tmp_path):
    rows = "".join(
        f" {theta:7.2f}{phi:9.2f}   {-999.99:8.2f}{1:8.2f}{phi / 100:8.2f}    0.00000    90.00  LINEAR\r\n"
        for phi in (0, 120, 240)
        for theta in (0, 90)
    ).replace(" 0.00 ", "  .00 ")
    head = " tilt 5°\r\n  FREQUENCY= 4.9500E+01 MHZ\r\n\r\n - - - RADIATION PATTERNS - - -\r\n\r\n  THETA  PHI\r\n"
    (tmp_path / "a.out").write_bytes((head + rows).encode("cp1252"))
    assert gain(read_pattern(tmp_path / "a.out", 49.5e6, 0), [0, -120, 120], 0) == pytest.approx([0, 1.2, 2.4])


def test_a_csv_of_part_of_the_sky_is_unknown_elsewhere(tmp_path):
    rows = "".join(f"{azimuth};{up};{azimuth % 7},5\n" for azimuth in (340, 0, 20) for up in (0, 40))
    (tmp_path / "a.csv").write_text(f"Azimuth (deg);Elevation (deg);Gain (dBi)\n{rows}")
    gains_dbi = gain(read_pattern(tmp_path / "a.csv", 49.5e6, 0), [-20, 20, 21, 0], [10, 10, 10, 41])
    np.testing.assert_allclose(gains_dbi, [4.5, 6.5, np.nan, np.nan])


GRID = "azimuth_deg,elevation_deg,gain_dbi\n0,0,1\n0,9,1\n10,0,1\n10,9,1\n20,0,1\n"


@pytest.mark.parametrize(
    ("content", "arguments", "words"),
    [
        (GRID, ["--tx-pattern", "file"], "20° clockwise from boresight and 9° up is missing"),
        (GRID + "20,9,1\n360,9,5", ["--rx-pattern", "file"], "has two values"),
        (GRID + "20,99,1", ["--rx-pattern", "file"], "file: line 7: elevation_deg"),
        ("CE\nGW 1 9 0 0 0 1 0 0 .01\n", ["--tx-pattern", "file"], "RP card"),
        (GRID, ["--tx-pattern", "file", "--tx-height-m", 3], "leave out --tx-height-m"),
        ("", ["--altitude-km", 1, "--tx-horizon-deg", 30, "--resolution-km", 5], "no common point"),
        ("", ["--resolution-km", 0.1], "or more"),
        ("", ["--write-map", "file"], "--overwrite"),
    ],
)
def test_refusals(site, tmp_path, content, arguments, words):
    (tmp_path / "file").write_text(content)
    assert words in refusal("coverage", "--config", site.source, *arguments)
