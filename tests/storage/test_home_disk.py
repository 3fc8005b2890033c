"""An unmounted output disk, with real mounts in a mount namespace of the test's own."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from rxstream.storage.home_disk import HomeDisk

_UNMOUNT_AND_MOUNT = """
import pathlib, subprocess
from rxstream.storage.home_disk import HomeDisk

def after(command):
    subprocess.run(command, shell=True, check=True)
    for disk in disks:
        try:
            disk.check()
            print("passes")
        except OSError as error:
            print(error.strerror.rpartition("/")[2])

MOUNT = "mount -t tmpfs none disk"
disks = []
after(f"mkdir disk && {MOUNT} && mkdir disk/data && ln -s disk/data link")
disks = [HomeDisk(pathlib.Path(name)) for name in ("disk/data/level1", "link")]
for command in ("rmdir disk/data", "umount disk", "mkdir -p disk/data/level1", MOUNT, "umount disk"):
    after(command)
"""


def test_a_folder_that_comes_and_goes_on_one_disk_passes(tmp_path: Path) -> None:
    disk = HomeDisk(tmp_path / "data" / "level1")
    disk.check()
    (tmp_path / "data" / "level1").mkdir(parents=True)
    disk.check()
    shutil.rmtree(tmp_path / "data")
    disk.check()


def test_the_disk_beneath_is_refused_until_a_disk_is_mounted_again(tmp_path: Path) -> None:
    probe = ["unshare", "-m", "mount", "-t", "tmpfs", "none", str(tmp_path)]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True, check=False).returncode:
        pytest.skip("mounting needs root")
    command = ["unshare", "-m", sys.executable, "-c", _UNMOUNT_AND_MOUNT]
    lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.splitlines()
    refused = "disk; mount it again"
    assert lines[::2] == lines[1::2] == ["passes", refused, refused, "passes", refused]
