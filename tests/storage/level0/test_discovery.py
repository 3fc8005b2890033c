import shutil

import pytest

from rxstream.errors import UserError
from rxstream.storage.level0.discovery import assign_antennas, find_channels
from tests.support.level0_files import MINUTE, ORIGIN, RATE, noise, state_entry, write_metadata, write_sigmf
from tests.support.sites import small_site, write_channels


def assigned(folder, **array):
    return [channel.folder.name for channel in assign_antennas(folder, small_site(array=array))]


@pytest.mark.parametrize("prefix", ["antenna", "ch"])
def test_copies_and_what_is_set_aside_are_not_channels(tmp_path, prefix):
    names = [f"{prefix}{antenna}" for antenna in range(6)]
    write_channels(tmp_path, RATE, ORIGIN, noise(6, 10), names=names)
    for copy in ("{}.bak", "{} (copy)", "{}-copy2", "{} (1)", "Copy of {}", ".{}", "set-aside", "set-aside/a/{}"):
        shutil.copytree(tmp_path / names[3], tmp_path / copy.format(names[3]))
    assert list(find_channels(tmp_path)) == assigned(tmp_path) == names
    listed = [f"{prefix}3.bak", *names[1:]]
    assert assigned(tmp_path, channels=listed) == listed


def test_a_copy_does_not_make_up_the_number_for_a_missing_channel(tmp_path):
    names = [*(f"antenna{antenna}" for antenna in range(1, 6)), "antenna5-monday"]
    write_channels(tmp_path, RATE, ORIGIN, noise(6, 10), names=names)
    with pytest.raises(UserError, match="channel antenna0 is missing"):
        assigned(tmp_path)


def test_names_that_only_resemble_copies_are_channels(tmp_path):
    names = ["ch0", "ch0_b", "dish_new", "dish_old"]
    write_channels(tmp_path, RATE, ORIGIN, noise(4, 10), names=names)
    assert list(find_channels(tmp_path)) == names


def test_old_digital_metadata_is_not_a_channel(tmp_path):
    write_metadata(tmp_path, {ORIGIN: state_entry()})
    (tmp_path / "metadata" / "dmd_properties.h5").rename(tmp_path / "metadata" / "metadata.h5")
    assert not find_channels(tmp_path)


def test_the_parts_of_a_split_recording_are_not_antennas(tmp_path):
    for part in (0, 1):
        captures = [{"sample_start": 10 * part, "datetime": f"{MINUTE}00.000{2 * part}Z"}]
        write_sigmf(tmp_path, noise(10, 3), {"num_channels": 3, "offset": 10 * part}, captures, f"part{part}")
    with pytest.raises(UserError, match="follow one another"):
        assigned(tmp_path)
