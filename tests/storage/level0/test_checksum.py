import zlib

import h5py
import numpy as np
import pytest

from rxstream.storage.level0.checksum import append_checksum, verify


@pytest.fixture
def path(tmp_path):
    with h5py.File(tmp_path / "file.h5", "w") as file:
        file["values"] = np.arange(1, 101)
    return tmp_path / "file.h5"


def test_the_checksum_is_the_usual_crc_and_other_readers_are_unaffected(path):
    content = path.read_bytes()
    assert verify(path) is False
    append_checksum(path)
    assert verify(path) is True
    assert path.read_bytes()[-12:-8] == zlib.crc32(content).to_bytes(4, "little")
    with h5py.File(path) as file:
        assert file["values"][:].tolist() == list(range(1, 101))


def test_a_kill_before_the_stated_size_is_raised_does_no_harm(path):
    content = path.read_bytes()
    append_checksum(path)
    path.write_bytes(content + path.read_bytes()[len(content) :])
    assert verify(path) is True


@pytest.mark.parametrize("library", ["earliest", "latest"])
def test_a_file_can_be_changed_and_given_a_new_checksum(path, library):
    with h5py.File(path, "w", libver=library) as file:
        file["values"] = 1
    for number in range(3):
        append_checksum(path)
        assert verify(path) is True
        with h5py.File(path, "r+") as file:
            file[f"more{number}"] = number


@pytest.mark.parametrize("filler", [b"", b"\0"], ids=["cut out", "written over"])
def test_no_damage_to_the_end_passes_for_a_file_without_a_checksum(path, filler):
    size = path.stat().st_size
    append_checksum(path)
    whole = path.read_bytes()
    # The last value is 100, in eight bytes, so each of these spoils it.
    for start in (size - 40, size - 20, size - 8):
        for stop in range(size - 7, len(whole) + 1):
            path.write_bytes(whole[:start] + filler * (stop - start) + whole[stop:])
            with pytest.raises(ValueError):
                verify(path)


def test_a_cut_as_long_as_the_trailer_is_noticed_wherever_it_begins(path):
    size = path.stat().st_size
    append_checksum(path)
    whole = path.read_bytes()
    for length in (20, 40):
        for start in range(size - 21, size):
            path.write_bytes(whole[:start] + whole[start + length :])
            with pytest.raises(ValueError):
                verify(path)


def test_bytes_that_another_program_left_after_the_content_are_no_damage(path):
    path.write_bytes(path.read_bytes() + bytes(512))
    assert verify(path) is False
