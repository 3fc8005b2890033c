"""What a second run into the same folder may and may not do to the first one's output."""

import shutil

import pytest

from rxstream import read_level2
from rxstream_sim.sky import Sky
from tests.support.commands import refusal, rxstream
from tests.support.sites import DATA, START_S, assert_same_columns, samples_of, small_site, write_channels

CONFIG = ("--config", DATA / "small.toml")
RATE = 50_000


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """Two processed recordings of the same three seconds. The second is of noise alone."""
    folders = tmp_path_factory.mktemp("first"), tmp_path_factory.mktemp("second")
    for folder, sky in zip(folders, (None, Sky.from_values({"seed": 9})), strict=True):
        first = START_S * RATE - 100
        write_channels(folder / "level0", RATE, first, samples_of(small_site(), first, 3 * RATE + 600, sky))
        rxstream("process", folder, *CONFIG, "--out", folder)
    return folders


@pytest.mark.parametrize("command", ["process", "image"])
def test_other_data_of_the_same_time_is_not_taken_for_done(twins, tmp_path, command):
    out = shutil.copytree(twins[0], tmp_path / "out")
    assert "3 more were already done" in rxstream(command, twins[0], *CONFIG, "--out", out)[0]
    assert "was made from other data" in refusal(command, twins[1], *CONFIG, "--out", out)


def test_overwrite_loses_nothing_that_it_would_not_make_again(twins, tmp_path):
    out = shutil.copytree(twins[0], tmp_path / "out")
    assert "would lose 2 of" in refusal("process", out, *CONFIG, "--out", out, "--overwrite", "--start", START_S + 2)
    assert_same_columns(read_level2(out), read_level2(twins[0]))


def test_overwrite_replaces_a_damaged_file(twins, tmp_path):
    out = shutil.copytree(twins[0], tmp_path / "out")
    next(out.glob("level2/*/*.h5")).write_bytes(b"\x89HDF")
    rxstream("image", out, *CONFIG, "--out", out, "--overwrite")
    assert_same_columns(read_level2([*out.glob("level2/*/*.h5")]), read_level2(twins[0]))


def test_inputs_of_the_same_time_are_named(twins, tmp_path, caplog):
    rxstream("image", *twins, *CONFIG, "--out", tmp_path)
    assert "3 of its times are in a newer input" in caplog.text
    assert "is a recording" in refusal("image", twins[0] / "level0", *CONFIG, "--out", tmp_path)


def test_a_run_with_no_cell_says_what_to_check(twins, tmp_path, caplog):
    rxstream("process", twins[1], *CONFIG, "--out", tmp_path)
    assert "check the code" in caplog.text
