"""Case files and measurements, as users write them."""

import json

import pytest
from PIL import Image

from rxstream.resources import bundled
from rxstream_tools.science.aspect import read_measurements
from tests.support.commands import refusal, rxstream

RAX = bundled("configs") / "rax.toml"
HEADINGS = "time_s,delay_us,power\n"


def changed(folder, old, new):
    assert old in RAX.read_text()
    (folder / "case.toml").write_text(RAX.read_text().replace(old, new))
    return folder / "case.toml"


def test_the_planning_commands_give_json_and_a_picture(tmp_path):
    options = ("--json", "--plot", tmp_path / "picture.png")
    (sample,) = json.loads(rxstream("aspect", "ambiguity", RAX, "--altitude-km", 100, *options)[0])["samples"]
    assert sample["altitude_km"]["centre"] == pytest.approx(100, abs=0.1)
    case = changed(tmp_path, "integration_s = 0.5", "integration_s = 10")
    result = json.loads(rxstream("aspect", "simulate", case, "--out", tmp_path / "made.csv", *options)[0])
    made = read_measurements(tmp_path / "made.csv")
    assert len(made.power) == result["count"]
    assert made.delay_us[0] < sample["delay_us"] < made.delay_us[made.power.argmax()] < made.delay_us[-1]
    assert Image.open(result["picture"]).format == "PNG"


def test_a_spreadsheet_is_read(tmp_path):
    (tmp_path / "pass.csv").write_text("Pass 3\nTime (s);Delay (µs);Power;Power error\n0,5;400;1,5E-3;0,1\n", "utf-16")
    read = read_measurements(tmp_path / "pass.csv")
    assert [*read.time_s, *read.delay_us, *read.power, *read.power_error] == [0.5, 400, 0.0015, 0.1]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("2009-12-01", "2109-12-01", "radar.date: 2109-12-01 is outside IGRF"),
        ("spacing_m", "spacing", "did you mean 'spacing_m'"),
        ("time_s = 10", "time_s = 0", "satellite.track: time_s must rise"),
        ("integration_s = 0.5", "integration_s = 11", "radar.integration_s: is longer"),
        ("integration_s = 0.5", "integration_s = 0.001", "average over longer integrations"),
        ("[0.4, ", "[", "simulation.intensities: give one for each"),
        ("latitude_deg = 65.15", "latitude_deg = -65.15", "satellite.track: sees nothing"),
    ],
)
def test_a_wrong_case_is_refused(tmp_path, old, new, complaint):
    line = refusal("aspect", "simulate", changed(tmp_path, old, new), "--out", tmp_path / "made.csv")
    assert "case.toml: " in line
    assert complaint in line


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (HEADINGS, "has no rows"),
        (HEADINGS + '0.5,"1,400",1\n', "line 2: delay_us is '1,400'"),
        (HEADINGS + "0,400,1\n", "7 layers need 24 measurements"),
        (HEADINGS + "0,400,-3\n" * 30, "not decibels"),
        (HEADINGS + "12,400,1\n" * 30, "time_s: 12 is not on satellite.track"),
        (HEADINGS + "0,9000,1\n" * 30, "delay_us: no sample sees a layer"),
        ("time_s,delay_us,power,power_error\n0,400,1,0\n", "line 2: power_error is '0'"),
    ],
)
def test_wrong_measurements_are_refused(tmp_path, text, complaint):
    (tmp_path / "pass.csv").write_text(text)
    line = refusal("aspect", "invert", RAX, tmp_path / "pass.csv")
    assert "pass.csv: " in line
    assert complaint in line
