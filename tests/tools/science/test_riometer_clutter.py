"""Self-clutter in what the chain really stores. The skies share a seed, so the quiet one's noise is the truth."""

import shutil

import h5py
import numpy as np
import pytest
import tomli_w

from rxstream import LocateStage
from rxstream.products import Flag
from rxstream_tools.science.riometer import Status, noise_files
from rxstream_tools.science.riometer.minutes import to_minutes
from tests.support.commands import refusal, rxstream
from tests.support.interferers import cleaned_cells
from tests.support.sites import small_site

PLACE = {"latitude_deg": 63.5, "longitude_deg": 11.5, "altitude_km": 100}
SKIES = {
    "quiet": {},
    "point": {"point": [PLACE | {"snr_db": 20, "doppler_hz": 43}]},
    "faint and wide": {"aurora": [PLACE | {"type": "II", "snr_db": 3, "horizontal_extent_km": 25}]},
    "strong": {"aurora": [PLACE | {"type": "I", "snr_db": 25, "horizontal_extent_km": 5}]},
}
#: Without cleaning, it raises the noise by 7 dB.
STORM = {"aurora": [PLACE | {"type": "II", "snr_db": 20, "horizontal_extent_km": 25}]}


def processed(folder, sky, **clean):
    (folder / "sky.toml").write_text(tomli_w.dumps({"seed": 3} | sky))
    (folder / "site.toml").write_text(tomli_w.dumps(small_site(clean=clean).resolved()))
    common = ("--config", folder / "site.toml", "--out", folder)
    rxstream("sim", "record", *common, "--sky", folder / "sky.toml", "--seconds", 2)
    rxstream("process", folder / "level0", *common, "--workers", 1)
    return folder


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    return {name: processed(tmp_path_factory.mktemp("chain"), sky, enabled=False) for name, sky in SKIES.items()}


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


def marked(folder, copy, level, cleaned, doubtful=(False, False)):
    """The minute of a copy whose two integrations say that they were cleaned, or lack the field if given None."""
    shutil.copytree(folder / level, copy / level, dirs_exist_ok=True)
    with h5py.File(next((copy / level).rglob("*.h5")), "r+") as file:
        if cleaned is None:
            for group in file["data"].values() if level == "level1" else [file["integrations"]]:
                del group["cleaned"]
        elif level == "level1":
            for group, *values in zip(file["data"].values(), cleaned, doubtful, strict=True):
                group["cleaned"][()], group["doubtful_snr"][()] = values
        else:
            file["integrations/cleaned"][:] = cleaned
            file["integrations/doubtful_snr"][:] = doubtful
            file["data/flags"][:] = np.repeat(doubtful, file["integrations/row_count"]) * Flag.INTERFERENCE.value
    return minute_of(copy, level)


@pytest.mark.parametrize("level", ["level1", "level2"])
def test_a_cleaned_noise_is_taken_as_it_is_unless_interference_was_left(outputs, tmp_path, level):
    for name in ("point", "strong"):
        minute = marked(outputs[name], tmp_path, level, [1, 1])
        assert (minute["status"], minute["clutter_db"], minute["clutter_error_db"]) == (Status.GOOD, 0, 0)
    assert marked(outputs["strong"], tmp_path, level, [0, 1])["used"] == 1
    assert marked(outputs["strong"], tmp_path, level, [1, 1], [True, False])["used"] == 1
    assert marked(outputs["strong"], tmp_path, level, [1, 1], [True, True])["status"] == Status.INTERFERENCE
    assert marked(outputs["point"], tmp_path, level, None) == minute_of(outputs["point"], level)


@pytest.mark.parametrize(("sky", "within_db"), [({}, 0.01), (SKIES["strong"], 0.05), (STORM, 0.1)])
def test_cleaning_stores_the_quiet_noise_even_in_a_storm(outputs, tmp_path, sky, within_db):
    processed(tmp_path, sky)
    for level in ("level1", "level2"):
        minute, quiet = minute_of(tmp_path, level), minute_of(outputs["quiet"], level)
        assert minute["status"] == Status.GOOD
        assert minute["stored_db"] == pytest.approx(quiet["stored_db"], abs=within_db)
        assert minute["level_db"] == pytest.approx(quiet["level_db"], abs=within_db)
        cleaned, plain = (
            noise_files.read_levels(next((folder / level).rglob("*.h5"))) for folder in (tmp_path, outputs["quiet"])
        )
        assert cleaned.setups == plain.setups and not cleaned.doubtful.any()


def test_level2_has_the_doubt_of_level1():
    assert LocateStage(small_site()).run(cleaned_cells(0, doubtful_snr=3))[0].doubtful_snr == 3


def test_a_doubtful_integration_is_left_out_though_it_has_no_rows(outputs, tmp_path):
    assert marked(outputs["quiet"], tmp_path, "level2", [1, 1], [True, False])["used"] == 1


def test_a_short_recording_is_refused(outputs):
    assert "give more days" in refusal("riometer", outputs["quiet"])
