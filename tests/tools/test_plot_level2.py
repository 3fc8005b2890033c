import numpy as np
import pytest
from PIL import Image

from rxstream import read_level2
from rxstream_tools.plots.digest import Digest
from rxstream_tools.plots.echo_rows import EchoRows
from rxstream_tools.plots.sheets import SHEETS
from tests.support.commands import refusal, rxstream
from tests.support.sites import DATA, STEADY, saved

CONFIG = ("--config", DATA / "small.toml")


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """Six seconds across midnight, and two more after a gap."""
    folder = tmp_path_factory.mktemp("plots")
    for name, start, seconds in (("a", "2020-12-31T23:59:57", 6), ("b", "2021-01-01T00:00:07", 2)):
        rxstream("sim", "record", *CONFIG, "--out", folder / name, "--seconds", seconds, "--start", start)
        rxstream("process", folder / name, *CONFIG, "--out", folder)
    return folder


def test_the_bins_hold_the_echo_where_it_is(output):
    rows, digest = read_level2(output), Digest(EchoRows([output]), sample_size=5)
    assert (digest.count, digest.density.values.sum(), len(digest.sample["time"])) == (
        rows["valid"].sum(),
        digest.count,
        5,
    )
    assert digest.observed.tolist() == [1] * 6 + [0] * 4 + [1] * 2
    for grid, values, expected in (
        (
            digest.range_doppler,
            np.nan_to_num(digest.range_doppler.values),
            (40, rows["rf_distance"][rows["snr_db"].argmax()]),
        ),
        (digest.density, digest.density.values, STEADY[1::-1]),
    ):
        row, column = np.unravel_index(values.argmax(), values.shape)
        assert grid.x_edges[column] <= expected[0] < grid.x_edges[column + 1]
        assert grid.y_edges[row] <= expected[1] < grid.y_edges[row + 1]
    assert Digest(EchoRows([output], flagged=True)).count == len(rows["time"])


@pytest.mark.parametrize("sheet", SHEETS)
def test_every_axis_has_a_label_also_with_no_echo(output, tmp_path, sheet):
    rxstream("plot", sheet, output, "--out", tmp_path / "picture.png")
    assert np.asarray(Image.open(tmp_path / "picture.png")).std() > 5
    figure = SHEETS[sheet](Digest(EchoRows([output], min_snr_db=99)))
    figure.draw_without_rendering()
    assert all("(" in axes.get_ylabel() or "km²" in axes.get_ylabel() for axes in figure.axes)


def test_the_animation_has_a_frame_for_each_step_with_data(output, tmp_path):
    rxstream("plot", "animate", output, "--out", tmp_path / "night.gif", "--frames", 6)
    assert Image.open(tmp_path / "night.gif").n_frames == 4


def test_the_timers_summary_goes_to_the_output_folder(output, site):
    config = ("--config", saved(site, output={"directory": str(output)}).source)
    assert rxstream("plot", "summary", *config, "--day", "2021-01-01")[0].strip() == str(
        output / "plots/2021_01_01.png"
    )
    assert "that day has no Level 2" in refusal("plot", "summary", *config)


def test_bad_input_is_refused(output):
    assert "is not a Level 2 file" in refusal("plot", "altitude", output / "level1")
    assert "in that span" in refusal("plot", "altitude", output, "--start", "2030-01-01")
    assert "must end in .gif" in refusal("plot", "animate", output, "--out", "a.mp4")
