"""Every tool that finds files counts an integration once, and sees the hour that is still being written."""

import json
import shutil

import h5py
import numpy as np
import pytest

from rxstream import read_level1, read_level2
from rxstream.storage import unfinished
from rxstream.storage.carriers import CARRIERS
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from rxstream_tools.calibrate.level1_span import Level1Span
from rxstream_tools.plots.chosen_cell import choose_cell
from rxstream_tools.plots.digest import Digest
from rxstream_tools.plots.echo_rows import EchoRows
from rxstream_tools.science.flow.inputs import files_by_hour
from rxstream_tools.science.riometer.series import read_series
from rxstream_tools.science.tec.tracks import read_tracks
from tests.support.commands import refusal, rxstream
from tests.support.marked_hours import ROWS, SITE, marks_read, write_hour
from tests.support.passes import station
from tests.support.sites import START_S, assert_same_columns, saved

#: The marks of the seconds of `output`. The oldest file has the highest, so that it would win on strength.
MARKS = [9, 9, 2, 2, 2]


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """An hour that was set aside after three seconds, has a copy, and goes on in a journal from its third second."""
    folder = tmp_path_factory.mktemp("output")
    for layout in (LEVEL1, LEVEL2):
        write_hour(layout, folder, range(3), 9)
        earlier = HourlyStore(layout, SITE, folder).set_aside(START_S)
        shutil.copytree(earlier.parent, folder / layout.folder / "copy")
        write_hour(layout, folder, range(2, 5), 2, is_finished=False)
    return folder


@pytest.fixture(autouse=True)
def _one_integration_in_each_piece(monkeypatch):
    monkeypatch.setattr(unfinished, "_PIECE_BYTES", 1)


@pytest.mark.slow
def test_a_changed_setting_and_process_give_no_row_twice(site, tmp_path):
    out = site.output.directory
    rxstream("sim", "record", "--config", site.source, "--out", out, "--seconds", 2, "--start", START_S)
    rxstream("process", out, "--config", site.source, "--out", out, "--workers", 1)
    # What the daemons do when they start with other settings.
    for layout in (LEVEL1, LEVEL2):
        HourlyStore(layout, site, out).set_aside(START_S)
    changed = saved(site, decode={"noise_gates": 40})
    for folder in (out, tmp_path / "alone"):
        rxstream("process", out, "--config", changed.source, "--out", folder, "--workers", 1)
    assert len(list(out.glob("level2/*/*.h5"))) == 2 and len(list(read_level1(out))) == 2
    assert_same_columns(read_level2(out), read_level2(tmp_path / "alone"))


def test_export(output, tmp_path):
    rxstream("export", output, "--out", tmp_path / "day.H5")
    assert marks_read(LEVEL2, tmp_path / "day.H5") == list(enumerate(MARKS))
    with h5py.File(tmp_path / "day.H5", "r+") as file:
        file["data/snr_db"][:] = 0
    assert marks_read(LEVEL2, [tmp_path / "day.H5", output]) == list(enumerate(MARKS))
    assert json.loads(rxstream("inspect", tmp_path / "day.H5", "--json")[0])["parts"][0]["rows"] == 5 * ROWS


@pytest.mark.parametrize("words", [["rows.txt"], ["rows.nc"], ["rows.csv.gz"], ["rows.dat", "--format", "daily"]])
def test_export_refuses_an_unknown_ending(output, tmp_path, words):
    assert ".csv, .parquet, .h5, .hdf5" in refusal("export", output, "--out", tmp_path / words[0], *words[1:])
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_export_takes_any_ending_that_cannot_mislead(output, tmp_path):
    assert "writes HDF5" in refusal("export", output, "--out", tmp_path / "rows.csv", "--format", "daily")
    rxstream("export", output, "--out", tmp_path / "rows.txt", "--format", "csv")
    rxstream("export", output, "--out", tmp_path / "rows.CSV")
    assert (tmp_path / "rows.txt").read_text() == (tmp_path / "rows.CSV").read_text()
    rxstream("export", output, "--out", f"{tmp_path}/v1.2/")
    assert len(list(tmp_path.glob("v1.2/*.h5"))) == 1


def test_inspect(output):
    found = json.loads(rxstream("inspect", output, "--json")[0])
    for kind, counted in (("Level 1", "cells"), ("Level 2", "rows")):
        parts = [part for part in found["parts"] if part["kind"] == kind]
        assert sorted((part["integrations"], part.get("in_newer_files", 0)) for part in parts) == [
            (0, 3),
            (2, 1),
            (3, 0),
        ]
        assert sum(part.get(counted, 0) for part in parts) == 5 * ROWS
    assert len(found["unfinished"]) == 2 and not found["damaged"]


@pytest.mark.slow
def test_plots(output):
    digest = Digest(EchoRows([output]))
    assert (digest.count, digest.observed.tolist()) == (5 * ROWS, [1] * 5)
    third_second = np.datetime64(1000 * START_S + 2500, "ms").item()
    assert choose_cell(output, SITE, third_second, None, None).snr_db.tolist() == [2]


def test_calibrations(output):
    assert [cells.snr_db[0] for cells in Level1Span([output]).integrations(SITE, 100)] == MARKS


@pytest.mark.parametrize("level", ["level1", "level2"])
def test_riometer(output, level):
    """A minute is told by the file that has most of it."""
    assert read_series([output / level], (0, np.inf), 1, 1, None).minutes["read"].tolist() == [3]


@pytest.mark.slow
def test_flow(output, tmp_path):
    write_hour(LEVEL2, tmp_path, [2], 5, SITE.with_changes(transmitter={"name": "east", "longitude_deg": 14}))
    (files,) = files_by_hour([output, tmp_path])
    marks = [(file.link, mark) for file in files for rows in file.batches() for mark in rows["snr_db"][::ROWS]]
    assert sorted(marks) == [("east-rx", 5), *(("tx-rx", mark) for mark in sorted(MARKS))]
    assert sum(len(file.cleaned_times_s()) for file in files) == 6


@pytest.mark.slow
def test_tec(tmp_path):
    site = station(tmp_path)
    write_hour(CARRIERS, tmp_path, range(8), 9, site)
    HourlyStore(CARRIERS, site, tmp_path).set_aside(START_S)
    write_hour(CARRIERS, tmp_path, range(6, 12), 2, site, is_finished=False)
    HourlyStore(CARRIERS, site, tmp_path).prepare(START_S + 3600)
    (track,) = read_tracks([tmp_path], None, None, damaged := [])
    assert track.fields["elevation"].tolist() == [9] * 6 + [2] * 6 and not damaged
    parts = json.loads(rxstream("inspect", tmp_path, "--json")[0])["parts"]
    assert [part["seconds"] for part in parts] == [6, 6, 0]
