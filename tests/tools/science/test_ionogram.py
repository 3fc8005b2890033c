import json
from datetime import date

import numpy as np
import pymap3d
import pytest
from scipy.optimize import brentq

from rxstream_tools.magnetic import exact_field_t
from rxstream_tools.science.rays import Sounder, read_profile, tabulated_profile
from tests.support.commands import refusal, rxstream

HZ2_M3, DAY = 80.616386, date(2025, 1, 1)
HEADINGS = "altitude_km,electron_density_m3\n"


def parabola_m3(altitude_km, mhz=8, peak_km=300, half_km=100):
    return (1e6 * mhz) ** 2 / HZ2_M3 * (1 - ((altitude_km - peak_km) / half_km) ** 2).clip(0)


def parabola_km(mhz):
    return 200 + 100 * mhz / 8 * np.arctanh(mhz / 8)


def write_parabola(path, altitude_km, floor_m3=0):
    """To six digits, as a program would print it."""
    rows = zip(altitude_km, np.maximum(parabola_m3(altitude_km), floor_m3), strict=True)
    path.write_text(HEADINGS + "".join(f"{km:.3f},{m3:.5e}\n" for km, m3 in rows))
    return path


def parabola_error_km(path, altitude_km, floor_m3=0):
    """The worst, from 0.05 to 0.975 of the critical frequency."""
    mhz = 8 * np.linspace(0.05, 0.975, 38)
    heights_km = Sounder(read_profile(write_parabola(path, altitude_km, floor_m3))).virtual_heights_km(1e6 * mhz, "O")
    return np.abs(heights_km - parabola_km(mhz)).max()


PARABOLA_GRIDS_KM = {
    "0.1 km": np.arange(0, 500, 0.1),
    "1 km": np.arange(60, 600),
    "10 km": np.arange(0, 600, 10),
    "10 km, missing the base and the peak": np.arange(3.3, 600, 10),
    "20 km, with the peak midway": np.arange(10, 600, 20),
    "25 km, only the bottomside": np.arange(200, 301, 25),
    "50 km": np.arange(100, 501, 50),
    "uneven": np.arange(100, 500, 12) + np.random.default_rng(1).uniform(0, 9, 34).round(1),
}


@pytest.mark.parametrize("grid", PARABOLA_GRIDS_KM)
def test_a_parabolic_layer(tmp_path, grid):
    assert parabola_error_km(tmp_path / "p.csv", PARABOLA_GRIDS_KM[grid]) < 0.5


def test_a_small_constant_may_stand_for_zero(tmp_path):
    assert parabola_error_km(tmp_path / "p.csv", np.arange(0, 600, 10), floor_m3=1e6) < 0.5


def test_a_lower_layer_delays_the_echo_across_a_valley():
    altitude_km, mhz = np.arange(0, 500, 5), np.array([3.003, 3.1, 5, 7.8])
    sounder = Sounder(tabulated_profile(altitude_km, parabola_m3(altitude_km) + parabola_m3(altitude_km, 3, 110, 20)))
    crossing_km = 40 * (mhz / 3 * np.arctanh(3 / mhz) - 1)
    assert sounder.virtual_heights_km(1e6 * mhz, "O") == pytest.approx(parabola_km(mhz) + crossing_km, abs=0.01)
    assert sounder.virtual_heights_km([2e6], "O") == pytest.approx(90 + 20 * 2 / 3 * np.arctanh(2 / 3), abs=0.01)


def test_a_spike_makes_no_other_layer():
    profile = tabulated_profile(np.arange(90, 120, 3), 1e10 * np.array([1, 1, 1, 1, 90, 2, 2, 3, 4, 5]))
    density_m3 = profile.density_m3(np.linspace(90e3, 117e3, 1000))
    assert density_m3.min() > 0.999e10 and density_m3.max() <= 90e10
    assert profile.peaks_m() == pytest.approx([102e3, 117e3])


def phase_slope_km(hz, sign, place):
    """The virtual height as d(f × phase height)/df, from the textbook's index."""
    knots_km = np.linspace(200, 300, 5)
    field = exact_field_t(np.array(pymap3d.geodetic2ecef(*place, 1000 * knots_km)), DAY)
    total, up = (
        np.polynomial.Polynomial.fit(knots_km, 2.799249e10 * tesla, 3)
        for tesla in (np.linalg.norm(field, axis=0), pymap3d.uvw2enu(*field, *place)[2])
    )

    def cycles(f):
        def excess(km):
            return HZ2_M3 * parabola_m3(km) / f**2 - 1 + (sign < 0) * np.sign(f - total(200)) * total(km) / f

        top_km = brentq(lambda km: excess(np.array(km)), 200, 300)
        t = (np.arange(8000) + 0.5) / 8000
        km = top_km - (top_km - 200) * t**3
        x, along2, across2 = HZ2_M3 * parabola_m3(km) / f**2, (up(km) / f) ** 2, (total(km) ** 2 - up(km) ** 2) / f**2
        root = np.sqrt(across2**2 / 4 + (1 - x) ** 2 * along2)
        with np.errstate(all="ignore"):
            n2 = np.nan_to_num(1 - x * (1 - x) / (1 - x - across2 / 2 + sign * root), posinf=0)
        return f * (200 + (top_km - 200) * np.mean(3 * t**2 * np.sqrt(n2.clip(0))))

    return (cycles(hz + 500) - cycles(hz - 500)) / 1000


@pytest.mark.parametrize("place", [(52.13, -106.63), (-12, -76.9), (86, 140)], ids=["mid", "dip equator", "dip pole"])
def test_heights_in_the_field_are_the_slope_of_phase(place):
    altitude_km, hz = np.arange(0, 500, 10), [0.5e6, 2e6, 5e6, 7.5e6]
    sounder = Sounder(tabulated_profile(altitude_km, parabola_m3(altitude_km)), *place, DAY)
    for mode, sign in ("O", 1), ("X", -1):
        expected = [phase_slope_km(each, sign, place) for each in hz]
        assert sounder.virtual_heights_km(hz, mode) == pytest.approx(expected, abs=0.1)


def test_each_mode_ends_at_its_cut_off(caplog):
    altitude_km = np.arange(0, 500, 10)
    sounder = Sounder(tabulated_profile(altitude_km, parabola_m3(altitude_km)), 52, -106, DAY)
    points_m = np.array(pymap3d.geodetic2ecef(52, -106, np.array([300e3, 200.2e3])))
    gyro_hz, base_gyro_hz = 2.799249e10 * np.linalg.norm(exact_field_t(points_m, DAY), axis=0)
    for mode, hz in ("O", 8e6), ("X", (gyro_hz + np.hypot(gyro_hz, 16e6)) / 2):
        below, above = sounder.virtual_heights_km([0.9999 * hz, 1.0001 * hz], mode)
        assert below > 600 and np.isnan(above)
    assert np.isnan(sounder.virtual_heights_km([base_gyro_hz], "X")) and "gyrofrequency" in caplog.text


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_parabola(tmp_path / "p.csv", np.arange(500, 0, -10))
    plain = json.loads(rxstream("ionogram", path, "--mhz", "7,2,9", "--no-field", "--json")[0])
    assert plain == [
        {"mhz": mhz, "mode": "O", "virtual_height_km": pytest.approx(parabola_km(mhz), abs=0.5) if mhz < 8 else None}
        for mhz in (7, 2, 9)
    ]
    rows = [line.split(maxsplit=2) for line in rxstream("ionogram", path, "--mhz", "5,8.3")[0].splitlines()[1:]]
    assert [row[:2] for row in rows] == [["5", "O"], ["5", "X"], ["8.3", "O"], ["8.3", "X"]]
    assert float(rows[0][2]) > float(rows[1][2]) and rows[2][2] == "no echo" and float(rows[3][2]) > 300
    assert (tmp_path / "ionogram.png").stat().st_size > 10_000


def test_a_spreadsheets_table_reads_the_same(tmp_path):
    text = "Noon\r\nAltitude (km);Electron density (m⁻³)\r\n100,5;0\r\n200;1,5E+11\r\n"
    (tmp_path / "p.csv").write_text(text, encoding="utf-16")
    assert read_profile(tmp_path / "p.csv").density_m3(np.array([150.25e3])) == pytest.approx(0.75e11)


@pytest.mark.parametrize(
    ("rows", "mhz", "words"),
    [
        ("100,1e11\n", "5", "p.csv: has 1 rows"),
        ("100,1e11\n200,-2\n", "5", "line 3: electron_density_m3"),
        ("100,1e11\n200,nan\n", "5", "line 3: electron_density_m3"),
        ("100,1e5\n200,1e6\n", "5", "per cubic metre"),
        ("100000,1e11\n200000,1e12\n", "5", "give kilometres"),
        ("100,1e11\n200,1e12\n100,2e11\n", "5", "line 2 has it too"),
        ("100,0\n200,1e12\n", "5e6", "give megahertz"),
        ("100,0\n200,1e12\n", "nan", "give megahertz"),
        ("100,0\n200,1e12\n", "2;5", "commas"),
    ],
)
def test_bad_input_is_refused(tmp_path, rows, mhz, words):
    (tmp_path / "p.csv").write_text(HEADINGS + rows)
    assert words in refusal("ionogram", tmp_path / "p.csv", "--mhz", mhz)
