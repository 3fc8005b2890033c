"""Sky files, good and bad, and the truth file."""

import csv
import dataclasses
from datetime import UTC, datetime

import pytest

from rxstream.errors import UserError
from rxstream_sim.sky import Synthesiser, builtin_sky, load_sky, truth_rows, write_truth
from tests.sim.witness import PLACE, noiseless, small_site

HERE = "latitude_deg = -45.5\nlongitude_deg = 166\naltitude_km = 100\n"
POINT = f"[[point]]\n{HERE}snr_db = 20\n"
AURORA = f"[[aurora]]\n{HERE}snr_db = 20\n"
LAYER = "[[layer]]\naltitude_km = 105\nazimuth_deg = [-9, 9]\nsnr_db = 9\n"


@pytest.mark.parametrize(
    "start",
    [
        "2020-12-13T05:00:00Z",
        "2020-12-13 05:00:00",
        "2020-12-12T23:00:00-06:00",
        '"2020/12/13 05:00 UTC"',
        "1607835600",
    ],
)
def test_start_is_utc_however_it_is_written(tmp_path, start):
    (tmp_path / "sky.toml").write_text(f"start = {start}", encoding="utf-16")
    assert load_sky(tmp_path / "sky.toml").start == datetime(2020, 12, 13, 5, tzinfo=UTC)


BAD_SKIES = [
    ("", "is empty"),
    ("sead = 1", "sead: unknown key; did you mean 'seed'"),
    ("start = 'noon'", "start: 'noon' is not a time"),
    ("[point]\nsnr_db = 1", "point: write [[point]]"),
    (f"[[point]]\n{HERE}", "point[0].snr_db: is missing"),
    (POINT + "doppler_hz = nan", "point[0].doppler_hz"),
    (POINT + "doppler_hz = 1\nvelocity_m_s = [1, 2, 3]", "point[0].velocity_m_s: contradicts doppler_hz"),
    (POINT + "start_s = 2\nend_s = 1", "point[0].end_s: must be later"),
    ("repeat_s = 5\n" + POINT + "start_s = 5", "point[0].start_s: must be from 0 to under repeat_s"),
    ("repeat_s = 5\n" + POINT + "end_s = 6", "point[0].end_s: must be within repeat_s"),
    (2 * (POINT + "name = 'a'\n"), "point[1].name: 'a' is taken"),
    (1001 * POINT, "over the limit of 1000"),
    (POINT.replace("-45.5", "45.5"), "below the horizon of rx"),
    (AURORA + "type = 'V'", "aurora[0].type: should be 'I', 'II', 'III' or 'IV'"),
    (
        AURORA + "type = 'I'\nhorizontal_extent_km = 500\ndoppler_width_hz = 9000\nvertical_extent_km = 500",
        "aurora[0]: spans",
    ),
    (f"[[shower]]\n{HERE}radius_km = 1\nrate_per_s = 1\nsnr_db = [9, 1]", "shower[0].snr_db: give the lower"),
    (LAYER + "doppler_hz = [0, 9]\npath_km = [100, 900]", "layer[0]: path_km must exceed"),
    (LAYER + "doppler_hz = [0, 9]\npath_km = [900, 4000]", "does not meet that altitude"),
    (LAYER + "doppler_hz = [0, 1e6]\npath_km = [900, 1400]", "scatterers, over this site's limit"),
    ("[feeds]\nextra_phase_deg = [1, 2]", "feeds.extra_phase_deg: has 2 entries, but the site has 4"),
]


@pytest.mark.parametrize(("text", "message"), BAD_SKIES, ids=[message for _, message in BAD_SKIES])
def test_a_bad_sky_is_refused_by_file_and_field(tmp_path, text, message):
    path = tmp_path / "sky.toml"
    path.write_text(text)
    with pytest.raises(UserError) as refusal:
        Synthesiser(load_sky(path), small_site())
    assert str(refusal.value).startswith(f"{path}: ") and message in str(refusal.value)


def test_gates_that_end_before_the_transmitter_get_no_builtin_sky():
    with pytest.raises(UserError, match="add gates"):
        builtin_sky(small_site(decode={"gates": 40, "clutter_gates": 5, "noise_gates": 5}))


def test_names_stay_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "-x", "@y", "+z", 'a,"b"']
    rows = truth_rows(noiseless(point=[PLACE | {"snr_db": 9, "name": name} for name in names]), small_site(), 0, 1)
    write_truth(rows, tmp_path / "truth.csv")
    with (tmp_path / "truth.csv").open(newline="") as file:
        written = list(csv.DictReader(file))
    assert [row["name"] for row in written] == ["'=1+1", "'-x", "'@y", "'+z", 'a,"b"']
    assert list(written[0]) == list(dataclasses.asdict(rows[0])) and float(written[0]["latitude_deg"]) == -45.5
