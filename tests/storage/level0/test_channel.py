"""Our reader of Digital RF against Digital RF's own."""

import subprocess
import sys
from fractions import Fraction

import digital_rf
import h5py
import numpy as np
import pytest

from rxstream.storage.level0.channel import Channel, DamagedFile
from rxstream.storage.level0.discovery import find_channels
from rxstream.storage.level0.recording import Recording
from tests.support.level0_files import (
    ORIGIN,
    RATE,
    add_checksums,
    all_runs,
    noise,
    site_of_two,
    state_entry,
    write_metadata,
)
from tests.support.sites import START_S, write_channels


def write(top, dtype="<i2", rate_hz=Fraction(100), file_ms=1000, subchannels=1, is_complex=True, **options):
    """Three runs, across files and subfolders."""
    (top / "ch0").mkdir()
    options = {"is_continuous": False, "marching_periods": False, "is_complex": is_complex} | options
    layout = (4, file_ms, int(START_S * rate_hz) + 7, rate_hz.numerator, rate_hz.denominator)
    with digital_rf.DigitalRFWriter(str(top / "ch0"), dtype, *layout, num_subchannels=subchannels, **options) as writer:
        for start, count in ((0, 130), (140, 20), (390, 150)):
            parts = noise(count, subchannels, dtype=dtype, seed=start)[..., : 1 + is_complex]
            writer.rf_write(np.ascontiguousarray(parts).reshape(count, -1), start)


def assert_as_their_reader(top):
    reader, ours = digital_rf.DigitalRFReader(str(top)), all_runs(find_channels(top)["ch0"]())
    theirs = reader.read(*reader.get_bounds("ch0"), "ch0")
    assert list(ours) == list(theirs) != []
    for start, rows in theirs.items():
        parts = [rows["r"], rows["i"]] if rows.dtype.names else [rows.real, rows.imag][: 1 + (rows.dtype.kind == "c")]
        half_range = 2 ** (8 * parts[0].itemsize - 1) if parts[0].dtype.kind == "u" else 0
        np.testing.assert_array_equal(ours[start], np.stack(parts, -1).astype(float) - half_range)


@pytest.mark.parametrize(
    "options",
    [
        *({"dtype": dtype} for dtype in ("i1", "u1", "<i2", ">i2", "<u2", ">u2", "<i4", "<u4", "<i8", "<f4", "<f8")),
        {"dtype": ">f4"},
        {"dtype": "<f4", "is_complex": False, "subchannels": 2},
        {"is_continuous": True, "subchannels": 3},
        {"is_continuous": True, "dtype": "<f4", "file_ms": 4000},
        {"compression_level": 9, "checksum": True},
        {"rate_hz": Fraction(200, 3), "file_ms": 400},
        {"rate_hz": Fraction(333), "file_ms": 100, "is_continuous": True},
    ],
    ids=str,
)
def test_every_type_and_layout(tmp_path, options):
    write(tmp_path, **options)
    assert_as_their_reader(tmp_path)


def test_checksums_change_nothing_for_either_reader(tmp_path):
    write(tmp_path)
    add_checksums(tmp_path)
    assert_as_their_reader(tmp_path)


def test_a_real_usrp_recording(reference_data):
    assert_as_their_reader(reference_data / "usrp-recording")


@pytest.mark.parametrize("rate_hz", [Fraction(100), Fraction(200, 3)])
def test_the_layout_from_before_version_2_5(tmp_path, rate_hz):
    write(tmp_path, rate_hz=rate_hz)
    (tmp_path / "ch0" / "drf_properties.h5").rename(tmp_path / "ch0" / "metadata.h5")
    for path in tmp_path.rglob("*.h5"):
        with h5py.File(path, "r+") as file:
            attributes = file.get("rf_data", file).attrs
            for name in ("sample_rate_numerator", "sample_rate_denominator", "digital_rf_version"):
                del attributes[name]
            attributes["samples_per_second"] = [float(rate_hz)]
    assert find_channels(tmp_path)["ch0"]().sample_rate_hz == rate_hz
    assert_as_their_reader(tmp_path)


@pytest.mark.parametrize("has_checksums", [False, True])
def test_files_that_this_process_already_has_open_lose_nothing(tmp_path, has_checksums):
    write_channels(tmp_path, RATE, ORIGIN, samples := noise(2, RATE))
    write_metadata(tmp_path / "antenna0", {ORIGIN: state_entry()})
    if has_checksums:
        add_checksums(tmp_path)
    held = [h5py.File(path, "r", locking=True) for path in tmp_path.rglob("*.h5")]
    recording = Recording(tmp_path, site_of_two())
    pieces = recording.read(ORIGIN, ORIGIN + RATE)
    np.testing.assert_array_equal([piece.samples for piece in pieces], samples)
    assert pieces[0].state.gps_fix == 1 and not recording.damaged
    assert all(held), "reading must not close the user's files"


@pytest.mark.parametrize(
    ("row", "column", "change"),
    [(0, 0, -(2**30)), (1, 0, 2**50), (1, 0, -20), (1, 0, 90), (0, 1, 1), (1, 1, 2**40)],
    ids=["long before", "long after", "overlapping", "past the file's end", "not the first row", "past the last row"],
)
def test_an_index_that_does_not_fit_its_file_costs_only_that_file(tmp_path, row, column, change):
    write(tmp_path)
    channel, problems = Channel(tmp_path / "ch0"), []
    spans, path = list(channel.spans()), channel.path_of(1000 * (START_S + 1))
    with h5py.File(path, "r+") as file:
        file["rf_data_index"][row, column] = int(file["rf_data_index"][row, column]) + change
    assert list(channel.spans()) == [(spans[0][0], 100 * (START_S + 2)), spans[1]]
    assert [len(rows) for rows in all_runs(channel, problems.append).values()] == [93, 150]
    assert len(problems) == 1 and problems[0].startswith(f"{path}: ") and "rf_data_index" in problems[0]


def test_a_loop_in_the_free_list_of_a_heap_does_not_hang(tmp_path):
    write(tmp_path)
    path = min(tmp_path.rglob("rf@*"))
    content = bytearray(path.read_bytes())
    first_free, address = np.frombuffer(content, "<u8", 2, content.index(b"HEAP") + 16).tolist()
    content[address + first_free] = first_free
    path.write_bytes(content)
    # In a process of its own with little memory, since the loop would take all of it.
    program = (
        "import pathlib, resource, sys; from rxstream.storage.level0.channel import Channel;"
        "resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30));"
        f"Channel(pathlib.Path(sys.argv[1])).bounds({1000 * START_S})"
    )
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "ch0"], capture_output=True, text=True)
    assert done.returncode == 1 and "is a loop" in done.stderr


def test_properties_that_are_wrong_but_readable_are_outvoted(tmp_path):
    write(tmp_path)
    expected = all_runs(Channel(tmp_path / "ch0"))
    with h5py.File(path := tmp_path / "ch0" / "drf_properties.h5", "r+") as file:
        file.attrs["file_cadence_millisecs"] = 2000
    channel = Channel(tmp_path / "ch0", recover=True)
    np.testing.assert_equal(all_runs(channel), expected)
    assert [problem.partition(":")[0] for problem in channel.problems] == [str(path)]
    path.write_bytes(b"")
    with pytest.raises(DamagedFile):
        Channel(tmp_path / "ch0")
