import json
from datetime import UTC, datetime

import numpy as np
import pytest

from rxstream.errors import UserError
from rxstream_tools.calibrate.solution import wrapped_deg
from rxstream_tools.calibrate.vna import solve_vna
from tests.support.commands import refusal, rxstream
from tests.support.sites import small_site

SITE, NOW = small_site(), datetime(2020, 12, 13, tzinfo=UTC)
#: The carrier, 40 MHz, falls between two points.
FREQUENCY_HZ = np.linspace(39.03e6, 41.03e6, 21)
DELAYS_S, LOSSES = np.array([500, 507, 490, 640, 533, 1012]) * 1e-9, np.array([0.5, 0.45, 0.6, 0.3, 0.5, 0.2])
TRUE_DEG = 360 * 40e6 * (DELAYS_S - DELAYS_S[0])
VERSION_2 = "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n[Reference]\n50 50\n"
#: A suffix, the lines above the points, each point, and the lines below.
FORMS = {
    "db": (".s2p", "! 23 °C\n# MHz S DB R 50", "{mhz} -30 5 {db} {deg} -80 0 -30 5 ! a point", ""),
    "ma": (".S2P", "#ghz ma", "{ghz}\t0.1 5 {linear} {deg} 0 0 0.1 5", "0.039 1.2 0.3 40 0.2"),
    "version 2": (".ts", VERSION_2 + "[Network Data]", "{hz} 0 0 0.9 0\n {re} {im} 0 0", "[End]"),
    "csv": (".csv", "!CSV A.01\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S21(DB),S21(DEG)", "{hz},-30,{db},{deg}", "END"),
    "radians": (".csv", "Phase [rad]\tMagnitude (linear)\tFrequency / MHz", "{rad}\t{linear}\t{mhz}", ""),
    "parts": (".csv", "freq[Hz];re:Trc1_S21;im:Trc1_S21;", "{hz};{re};{im};", ""),
}


def write_sweeps(folder, form="db", frequency_hz=FREQUENCY_HZ, change=str, noise=0.0, encoding="utf-8", seed=0):
    (suffix, head, point, foot), paths, random = FORMS[form], [], np.random.default_rng(seed)
    for antenna, (delay_s, loss) in enumerate(zip(DELAYS_S, LOSSES, strict=True)):
        lines = []
        for hz in frequency_hz:
            s21 = loss * np.exp(-2j * np.pi * hz * delay_s + 1j * noise * random.standard_normal())
            polar = {
                "linear": abs(s21),
                "db": 20 * np.log10(abs(s21)),
                "deg": np.angle(s21, True),
                "rad": np.angle(s21),
            }
            lines.append(point.format(hz=hz, mhz=hz / 1e6, ghz=hz / 1e9, re=s21.real, im=s21.imag, **polar))
        # From 7 to 12, which only natural order keeps in order.
        paths.append(folder / f"feed{antenna + 7}{suffix}")
        paths[-1].write_text(change("\n".join([head, *lines, foot])), encoding)
    return sorted(paths)


def assert_right(phase_deg, magnitude):
    assert wrapped_deg(phase_deg - TRUE_DEG) == pytest.approx(0, abs=1e-6)
    assert np.divide(magnitude, magnitude[0]) == pytest.approx(LOSSES / LOSSES[0])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_cables_delays_and_losses(tmp_path, form):
    solution = solve_vna(SITE, write_sweeps(tmp_path, form), NOW, 5)
    assert_right(solution.phase_deg, solution.magnitude)


@pytest.mark.parametrize(("form", "encoding"), [("db", "cp1252"), ("db", "utf-16"), ("parts", "utf-8-sig")])
def test_files_from_other_computers(tmp_path, form, encoding):
    files = write_sweeps(
        tmp_path, form, change=lambda text: text.replace(".", ",").replace("\n", "\r\n"), encoding=encoding
    )
    solution = solve_vna(SITE, files, NOW, 5)
    assert_right(solution.phase_deg, solution.magnitude)


def test_one_point_on_the_carrier_is_enough_and_a_masked_antenna_needs_no_file(tmp_path):
    files = [path for path in write_sweeps(tmp_path, frequency_hz=[40e6]) if path.stem != "feed9"]
    solution = solve_vna(small_site(array={"mask": [1, 1, 0, 1, 1, 1]}), files, NOW, 5)
    assert np.delete(wrapped_deg(solution.phase_deg - TRUE_DEG), 2) == pytest.approx(0, abs=1e-6)
    assert np.isnan(solution.phase_error_deg[2])


def test_errors_follow_the_noise_of_the_sweeps(tmp_path):
    solutions = [solve_vna(SITE, write_sweeps(tmp_path, noise=0.04, seed=seed), NOW, 30) for seed in range(20)]
    sigmas = [wrapped_deg(one.phase_deg - TRUE_DEG)[1:] / one.phase_error_deg[1:] for one in solutions]
    assert 0.55 < np.sqrt(np.mean(np.square(sigmas))) < 1.2
    with pytest.raises(UserError, match="over the limit of 1 "):
        solve_vna(SITE, write_sweeps(tmp_path, noise=0.04), NOW, 1)


@pytest.mark.parametrize(
    ("form", "old", "new", "complaint"),
    [
        ("db", "# MHz S DB R 50", "", "must give the units"),
        ("db", "MHz", "kHz", "misses the carrier"),
        ("db", " S ", " Z ", "no S-parameters"),
        ("db", "DB", "MA", "a magnitude is negative"),
        ("db", " -80 0 -30 5", "", "line 3: has 5 numbers"),
        ("db", "-80", "nan", "line 3: .* is not numbers"),
        ("db", "39.93", "40.03", "same value twice"),
        ("version 2", "Ports] 2", "Ports] 4", "must be 2"),
        ("version 2", "12_21", "", "Data Order"),
        ("csv", "Freq(Hz)", "Freq", "frequency: its heading must give one unit"),
        ("csv", "S21(DEG)", "S21 phase", "phase: its heading must give one unit"),
        ("csv", "S21(DB)", "S21 magnitude", "magnitude: its heading must give one unit"),
        ("csv", "S21(DB)", "S21(linear)", "is it in dB"),
        ("csv", "S21", "S22", "no headings for S21"),
        ("csv", "S11", "S21", "is there twice"),
    ],
)
def test_nothing_is_guessed(tmp_path, form, old, new, complaint):
    with pytest.raises(UserError, match=f"feed7.*{complaint}"):
        solve_vna(SITE, write_sweeps(tmp_path, form, change=lambda text: text.replace(old, new)), NOW, 5)


def test_a_sweep_too_coarse_to_interpolate_is_refused(tmp_path):
    with pytest.raises(UserError, match="too far to interpolate"):
        solve_vna(SITE, write_sweeps(tmp_path, frequency_hz=[39.1e6, 39.8e6, 40.5e6]), NOW, 5)


def test_the_command(site, tmp_path):
    files, options = write_sweeps(tmp_path), ("--config", site.source, "--plot", tmp_path / "vna.png")
    result = json.loads(rxstream("calibrate", "vna", *files, *options, "--json", "--valid-from", "2021-03-01")[0])
    assert_right(result["phase_deg"], result["magnitude"])
    assert result["start"].startswith("2021-03-01")
    assert "has 6 antennas in use, for 5 files" in refusal("calibrate", "vna", *files[1:], *options)
    assert "is given twice" in refusal("calibrate", "vna", *files[1:], files[1], *options)
