"""Self-clutter in what the chain really stores. The skies share a seed, so the quiet one's noise is the truth."""

import numpy as np
import pytest
import tomli_w

from rxstream_tools.science.riometer import Status, noise_files
from rxstream_tools.science.riometer.minutes import to_minutes
from tests.support.commands import refusal, rxstream
from tests.support.sites import DATA

PLACE = {"latitude_deg": 63.5, "longitude_deg": 11.5, "altitude_km": 100}
SKIES = {
    "quiet": {},
    "point": {"point": [PLACE | {"snr_db": 20, "doppler_hz": 43}]},
    "faint and wide": {"aurora": [PLACE | {"type": "II", "snr_db": 3, "horizontal_extent_km": 25}]},
    "strong": {"aurora": [PLACE | {"type": "I", "snr_db": 25, "horizontal_extent_km": 5}]},
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folders = {name: tmp_path_factory.mktemp("chain") for name in SKIES}
    for name, folder in folders.items():
        (folder / "sky.toml").write_text(tomli_w.dumps({"seed": 3} | SKIES[name]))
        common = ("--config", DATA / "small.toml", "--out", folder)
        rxstream("sim", "record", *common, "--sky", folder / "sky.toml", "--seconds", 2)
        rxstream("process", folder / "level0", *common, "--workers", 1)
    return folders


def minute_of(folder, level):
    levels = noise_files.read_levels(next((folder / level).rglob("*.h5")))
    [minute] = to_minutes(levels, np.zeros(len(levels.setups), int), 0.1)
    return minute


@pytest.mark.parametrize("level", ["level1", "level2"])
def test_clutter_is_taken_off_or_screened_out(outputs, level):
    quiet, point, faint, strong = (minute_of(folder, level) for folder in outputs.values())
    assert quiet["status"] == point["status"] == Status.GOOD
    assert quiet["clutter_db"] == 0
    assert point["stored_db"] - quiet["level_db"] > 0.18
    assert abs(point["level_db"] - quiet["level_db"]) < min(0.05, 2 * point["clutter_error_db"])
    for minute in (faint, strong):
        assert minute["stored_db"] - quiet["level_db"] > 0.25
        assert minute["status"] == Status.SELF_CLUTTER


def test_the_levels_agree_wherever_batches_cut_the_rows(outputs, monkeypatch):
    monkeypatch.setattr(noise_files, "_BATCH_ROWS", 7)
    first, second = (minute_of(outputs["point"], level) for level in ("level1", "level2"))
    assert second["clutter_db"] == pytest.approx(first["clutter_db"], rel=1e-5)
    assert second["level_db"] == pytest.approx(first["level_db"], abs=0.01)


def test_a_short_recording_is_refused(outputs):
    assert "give more days" in refusal("riometer", outputs["quiet"])
