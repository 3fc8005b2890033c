"""Our reader of SigMF against the standard, and against sigmf-python where that reads the same thing."""

import hashlib
import json
import tarfile

import numpy as np
import pytest
import sigmf

from rxstream.errors import UserError
from rxstream.storage.level0.discovery import find_channels
from rxstream.storage.level0.recording import Recording
from tests.support.level0_files import MINUTE, ORIGIN, all_runs, noise, site_of_two, write_sigmf

ROWS = noise(1000, 1)
START = {"sample_start": 0, "datetime": f"{MINUTE}00Z"}
WIDE_TYPES = [f"{part}_{order}" for part in ("f32", "f64", "i16", "i32", "u16", "u32") for order in ("le", "be")]


def runs_at(path, name="iq"):
    return {start - ORIGIN: rows for start, rows in all_runs(find_channels(path)[name]()).items()}


@pytest.mark.parametrize("datatype", [kind + part for kind in "cr" for part in ("i8", "u8", *WIDE_TYPES)])
def test_every_datatype_gives_what_sigmf_python_gives(tmp_path, datatype):
    letter, bits = datatype[1], int(datatype[2:4])
    dtype = np.dtype(f"{'>' if datatype.endswith('be') else '<'}{letter}{bits // 8}")
    values = np.random.default_rng(0).uniform(0, 1, (50, 3, 1 + (datatype[0] == "c")))
    parts = values if letter == "f" else (values - (letter == "i") / 2) * (2**bits - 1)
    path = write_sigmf(tmp_path, parts.astype(dtype), {"datatype": datatype, "num_channels": 3})
    theirs, (ours,) = sigmf.sigmffile.fromfile(str(path)).read_samples(), runs_at(path).values()
    scale = 1 if letter == "f" else 2.0 ** (1 - bits)
    np.testing.assert_allclose(scale * ours @ [1, 1j][: ours.shape[2]], theirs.reshape(50, 3), atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        f"{MINUTE}00.00002Z",
        f"{MINUTE}00.000020000001Z",
        f"{MINUTE}00.000020+00:00",
        f"{MINUTE}00.00002",
        "2020-12-13t05:00:00.00002z",
        "2020-12-12 23:00:00,00002-06:00",
    ],
)
def test_times_as_recorders_write_them(tmp_path, text):
    assert list(runs_at(write_sigmf(tmp_path, ROWS, captures=[{"datetime": text}]))) == [1]


@pytest.mark.parametrize(
    ("first", "second", "starts"),
    [
        (START, {}, [0]),
        (START, {"global_index": 600}, [0, 600]),
        (START | {"global_index": 70}, {"global_index": 671}, [0, 601]),
        (START | {"global_index": 70}, {}, [0]),
        (START, {"datetime": f"{MINUTE}01Z"}, [0, 50_000]),
        (START, {"datetime": f"{MINUTE}00.010220Z"}, [0, 511]),
        (START, {"datetime": f"{MINUTE}00.010Z"}, [0]),
        (START, {"datetime": f"{MINUTE}00.012Z", "global_index": 607}, [0, 607]),
        ({"sample_start": 0}, {"datetime": f"{MINUTE}00.0102Z"}, [0]),
    ],
    ids=[
        *("follows on", "the first index is implied", "both indices", "a later index is left out", "a later time"),
        *("a gap of one sample", "a rounded time", "an index and a rounded time", "only a later time"),
    ],
)
def test_where_a_second_capture_lies(tmp_path, first, second, starts):
    path = write_sigmf(tmp_path, ROWS, captures=[first, {"sample_start": 510} | second])
    np.testing.assert_equal(runs_at(path), dict(zip(starts, np.split(ROWS, [510] * (len(starts) - 1)), strict=True)))


def test_indices_are_counted_from_the_offset(tmp_path):
    captures = [START | {"sample_start": 5010}, {"sample_start": 5500, "global_index": 5600}]
    path = write_sigmf(tmp_path, ROWS, {"offset": 5000}, captures)
    np.testing.assert_equal(runs_at(path), {0: ROWS[10:500], 590: ROWS[500:]})


def test_headers_and_a_trailer_in_a_dataset_of_another_name(tmp_path):
    content = b"HEAD!" + bytes(ROWS[:400]) + b"mid" + bytes(ROWS[400:]) + b"a long trailer"
    captures = [START | {"header_bytes": 5}, {"sample_start": 400, "header_bytes": 3}]
    path = write_sigmf(tmp_path, content, {"dataset": "take.1.dat", "trailing_bytes": 14}, captures)
    path.with_suffix(".sigmf-data").rename(tmp_path / "take.1.dat")
    np.testing.assert_equal(runs_at(path), {0: ROWS})


def test_captures_of_samples_that_do_not_exist_are_ignored(tmp_path):
    captures = [START, {"sample_start": 2000, "global_index": 0}]
    np.testing.assert_equal(runs_at(write_sigmf(tmp_path, bytes(ROWS)[:-1], captures=captures)), {0: ROWS[:-1]})


@pytest.mark.parametrize(
    ("settings", "captures", "cause"),
    [
        ({"datatype": "cf12_le"}, None, "core:datatype"),
        ({"sample_rate": None}, None, "core:sample_rate"),
        ({"sample_rate": "fast"}, None, "core:sample_rate"),
        ({"num_channels": 1.5}, None, "core:num_channels"),
        ({"trailing_bytes": -4}, None, "core:trailing_bytes"),
        ({"offset": 50}, None, "core:offset"),
        ({"dataset": "../iq.dat"}, None, "core:dataset"),
        ({"dataset": "gone.dat"}, None, "gone.dat is missing"),
        ({"dataset": "gone.dat", "metadata_only": True}, None, "core:metadata_only"),
        ({"extensions": [{"name": "packed", "version": "1", "optional": False}]}, None, "packed"),
        ({"sha512": "0" * 128}, None, "core:sha512"),
        ({}, [], "core:datetime"),
        ({}, [{"datetime": "2016-12-31T23:59:60Z"}], "core:datetime"),
        ({}, [{"datetime": "1969-12-31T23:59:00Z"}], "1970"),
        ({}, [START | {"frequency": "VHF"}], "core:frequency"),
        ({}, [START, {}], "core:sample_start"),
        ({}, [START | {"sample_start": 9}, {"sample_start": 5}], "order"),
        ({}, [START, START | {"sample_start": 500}], "before the end"),
        ({}, [START, {"sample_start": 500, "global_index": 499}], "before the end"),
        ({}, [START, {"sample_start": 500, "global_index": 500, "datetime": f"{MINUTE}05.01Z"}], "disagree by 5 s"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused_by_name(tmp_path, settings, captures, cause):
    path = write_sigmf(tmp_path, ROWS, settings, captures)
    with pytest.raises(UserError) as refusal:
        runs_at(path)
    assert str(refusal.value).startswith(f"{path}: ") and cause in str(refusal.value).removeprefix(str(path))


def test_an_archive_that_sigmf_python_made_with_its_hash(tmp_path):
    sigmf.sigmffile.fromfile(str(write_sigmf(tmp_path / "loose", ROWS))).archive(str(tmp_path / "iq.sigmf"))
    np.testing.assert_equal(runs_at(tmp_path / "iq.sigmf"), {0: ROWS})
    content = (tmp_path / "iq.sigmf").read_bytes()
    spoilt = {
        "sha512": ("iq.sigmf", content.replace(bytes(ROWS[:9]), bytes(36))),
        "whole": ("iq.sigmf", content[: content.index(bytes(ROWS)) + 100]),
        "unpack it": ("iq.sigmf.gz", content),
    }
    for cause, (name, left) in spoilt.items():
        (tmp_path / name).write_bytes(left)
        with pytest.raises(UserError, match=cause):
            runs_at(tmp_path / name)


@pytest.mark.parametrize("given", ["loose", "loose/array.sigmf-collection", "array.sigmf"])
def test_a_collection_gives_the_order_of_the_antennas(tmp_path, given):
    samples, loose = noise(6, 100), tmp_path / "loose"
    paths = [write_sigmf(loose, rows, name=name) for name, rows in zip("fbcdea", samples, strict=True)]
    streams = [{"name": path.stem, "hash": hashlib.sha512(path.read_bytes()).hexdigest()} for path in paths]
    streams[1] = list(streams[1].values())
    (loose / "array.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    with tarfile.open(tmp_path / "array.sigmf", "w") as archive:
        for path in loose.iterdir():
            archive.add(path, path.name if path.stem == "array" else f"{path.stem}/{path.name}")
    pieces = Recording(tmp_path / given, site_of_two()).read(ORIGIN, ORIGIN + 100)
    np.testing.assert_array_equal([piece.samples for piece in pieces], samples[:2])
    paths[2].write_text(paths[2].read_text() + " ")
    with pytest.raises(UserError, match=r"c\.sigmf-meta has changed"):
        find_channels(loose)


def test_a_clipped_byte_sample_is_not_taken_for_padding(tmp_path):
    for name in ("antenna0", "antenna1"):
        write_sigmf(tmp_path, bytes([0, 0, 128, 255]), {"datatype": "cu8"}, name=name)
    assert Recording(tmp_path, site_of_two()).read(ORIGIN, ORIGIN + 2)[0].samples.tolist() == [[-128, -128], [0, 127]]
