import csv
import json
import shutil

import numpy as np
import pytest
from scipy.integrate import quad

from rxstream.resources import bundled
from rxstream_tools.science.rays import Layer, chapman_profile, load_case, trace_pass
from tests.support.commands import refusal, rxstream

CONFIGS = bundled("configs")
ISIS = (CONFIGS / "isis2.toml").read_text()
WITHOUT_TARGET = ISIS.partition("[overflight]")[0]
STATION = ISIS.partition("[[ionosphere.layer]]")[0]
SCATTERER = "[scatterer]\ndate = 1978-07-01\nlatitude_deg = 47\nlongitude_deg = -75\naltitude_km = 250\n"
TLE = """\
1 99999U          20348.20833333  .00000000  00000-0  00000+0 0    10
2 99999  98.1000  63.8187 0010000   0.0000  40.3362 14.66395112    05
"""


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def case(tmp_path):
    def write(text):
        (tmp_path / "case.toml").write_text(text)
        return tmp_path / "case.toml"

    return write


def test_isis_2_over_ottawa(case, tmp_path):
    """Published: fades of 0.5 to 13 Hz and delays of 0.1 to 0.8 ms, growing to the south."""
    out, _ = rxstream("trace", case(ISIS.replace("points = 100", "points = 11")), "--json", "--csv", "pass.csv")
    result = json.loads(out)
    points = [point for point in result["points"] if point["o_homed"] and point["x_homed"]]
    assert max(point[f"{mode}_miss_m"] for point in points for mode in "ox") < 10
    latitude, delay, fades = (
        np.array([p[key] for p in points]) for key in ("latitude_deg", "mode_delay_ms", "fade_rate_hz")
    )
    south = latitude < 45.4
    assert south.sum() == 5
    assert 0.1 < delay.min() < 0.2 and 0.6 < delay.max() < 0.8
    assert fades[south].min() > 0.5 and 5 < fades.max() < 13
    assert (np.diff(delay[south]) < 0).all() and (np.diff(fades[south]) < 0).all()
    assert delay[~south].min() < delay[south].min()

    (o_span,), (x_span,) = result["reached_latitudes_deg"].values()
    assert o_span[0] <= x_span[0] < 45 < x_span[1] < o_span[1]
    lost, row = result["points"][0], next(csv.DictReader((tmp_path / "pass.csv").read_text().splitlines()))
    assert not lost["x_homed"] and lost["x_group_path_km"] is None and lost["fade_rate_hz"] is None
    assert (row["x_homed"], row["mode_delay_ms"], row["latitude_deg"][:2]) == ("0", "", "25")
    assert (tmp_path / result["picture"]).stat().st_size > 10_000


@pytest.mark.parametrize("kind", ["overflight", "orbit"])
def test_fades_are_the_half_turns_of_the_faraday_angle(case, tmp_path, kind):
    (tmp_path / "a.tle").write_text(TLE)
    text = ISIS.replace("= 25", "= 36.2").replace("= 65\npoints = 100", "= 36\npoints = 3")
    if kind == "orbit":
        text = WITHOUT_TARGET.replace("45.4", "52").replace("-75.9", "-106").replace("9.303e6", "150e6")
        text += '[orbit]\ntle_file = "a.tle"\nstart = 2020-12-13T05:02:00Z\nstop = 2020-12-13T05:02:04Z\npoints = 3'
    found = trace_pass(load_case(case(text)))
    half_turns = abs(found.faraday_rad[2] - found.faraday_rad[0]) / np.pi
    assert found.fade_rate_hz[1] == pytest.approx(half_turns / found.track.time_s[2], rel=0.01)


def test_a_scatterer_through_a_table_is_as_through_its_layers(case, tmp_path):
    shutil.copy(CONFIGS / "daytime-profile.csv", tmp_path / "n.csv")
    layers = trace_pass(load_case(case(WITHOUT_TARGET + SCATTERER)))
    out, _ = rxstream("trace", "--plot", "a.svg", case(STATION + '[ionosphere]\nprofile_file = "n.csv"\n' + SCATTERER))
    assert "O reaches 1 of 1 points" in out
    assert float(out.splitlines()[4].split()[5]) == pytest.approx(layers.faraday_rad[0], rel=0.002)


def test_the_radars_errors_follow_bouguers_law():
    """Without a field and on a sphere, the launch elevation fixes how far round the Earth a ray gets."""
    out, _ = rxstream("trace", "--config", CONFIGS / "demo.toml", "--date", "2020-12-13", "--json", "--plot", "a.svg")
    points = {point["elevation_deg"]: point for point in json.loads(out)["points"]}
    layer = chapman_profile([Layer(peak_density_m3=3e11, peak_altitude_km=110, scale_height_km=10)])
    assert points[0]["o_altitude_error_km"] is None, "the transmitter cannot see it"
    for true_deg in (3, 10, 30):
        point, earth_m = points[true_deg], 6378e3
        error_deg = (point["o_elevation_error_deg"] + point["x_elevation_error_deg"]) / 2
        level_m = earth_m * np.cos(np.radians(true_deg + error_deg))

        def turning(r, level_m=level_m, earth_m=earth_m):
            return level_m / r / np.sqrt(r**2 * (1 - 80.616 * layer.density_m3(r - earth_m) / 49.5e6**2) - level_m**2)

        angle = quad(turning, earth_m, earth_m + 105e3, epsabs=1e-9)[0]
        seen_deg = np.degrees(np.arctan2(np.cos(angle) - earth_m / (earth_m + 105e3), np.sin(angle)))
        assert seen_deg == pytest.approx(true_deg, abs=0.01 * error_deg)
    lever_km = points[3]["slant_range_km"] * np.radians(points[3]["o_elevation_error_deg"])
    assert points[3]["o_altitude_error_km"] == pytest.approx(lever_km, rel=0.05)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ISIS.replace("9.303e6", "9.303"), "station.carrier_hz"),
        (ISIS.replace("1978-07-01", "1878-07-01"), "overflight.date: 1878-07-01 is outside IGRF"),
        (ISIS.replace("points = 100", "points = 100000"), "overflight.points"),
        (ISIS.replace("5e11", "5e5"), "ionosphere.layer[1].peak_density_m3"),
        (WITHOUT_TARGET, "exactly one of"),
        (ISIS + SCATTERER, "exactly one of"),
        (ISIS + '[ionosphere]\nprofile_file = "n.csv"', "either"),
        (WITHOUT_TARGET + '[orbit]\ntle_file = "a"\nstart = 2020-01-02\nstop = 2020-01-01', "orbit.stop"),
        ("[receiver]", "--config"),
    ],
    ids=lambda value: value[:30] if len(value) < 60 else "",
)
def test_bad_cases_are_refused(case, text, words):
    line = refusal("trace", case(text))
    assert "case.toml" in line and words in line


def test_bad_options_are_refused(case, tmp_path):
    site, path = ("--config", CONFIGS / "demo.toml"), case(ISIS)
    (tmp_path / "noisy.csv").write_text(
        "altitude_km,electron_density_m3\n" + "".join(f"{100 + row},{1 + row % 2}e11\n" for row in range(300))
    )
    assert "either" in refusal("trace")
    assert "either" in refusal("trace", path, *site)
    assert "--altitude-km goes with --config" in refusal("trace", path, "--altitude-km", 100)
    assert "is also an input" in refusal("trace", path, "--csv", path, "--overwrite")
    assert "three numbers" in refusal("trace", *site, "--layer", "3e11,110")
    assert "--layer: scale_height_km" in refusal("trace", *site, "--layer", "3e11,110,0")
    assert "noisy.csv: electron_density_m3 has 1" in refusal("trace", *site, "--profile", "noisy.csv")
