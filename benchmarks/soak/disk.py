"""A real ext4 file system in a file, which can be made slow, hung, full or read-only. It needs root."""

import contextlib
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

_SIZE_BYTES = 40 * 10**9
#: A slow disk takes writes for this long, and then none for this long.
_THAWED_S, _FROZEN_S = 0.1, 3.0


def _run(*command: object, check: bool = True) -> None:
    subprocess.run(list(map(str, command)), check=check, stderr=None if check else subprocess.DEVNULL)


@contextlib.contextmanager
def mounted(folder: Path) -> Iterator[Path]:
    image, top = folder / "disk.img", folder / "disk"
    with image.open("wb") as file:
        file.truncate(_SIZE_BYTES)
    top.mkdir()
    _run("mkfs.ext4", "-q", "-m", 0, image)
    _run("mount", "-o", "loop", image, top)
    try:
        yield top
    finally:
        _run("umount", "--lazy", top)


def strike(top: Path, kind: str, seconds: float) -> None:
    """Returns when the trouble is over."""
    until_s = time.monotonic() + seconds
    while time.monotonic() < until_s:
        with {"slow": _frozen, "hung": _frozen, "full": _full, "read-only": _read_only}[kind](top):
            time.sleep(_FROZEN_S if kind == "slow" else seconds)
        time.sleep(_THAWED_S)


@contextlib.contextmanager
def _frozen(top: Path) -> Iterator[None]:
    _run("fsfreeze", "--freeze", top)
    try:
        yield
    finally:
        _run("fsfreeze", "--unfreeze", top)


@contextlib.contextmanager
def _full(top: Path) -> Iterator[None]:
    filler = top / "filler"
    try:
        # Asking for more than there is takes all that there is.
        with filler.open("wb") as file, contextlib.suppress(OSError):
            os.posix_fallocate(file.fileno(), 0, shutil.disk_usage(top).total)
        yield
    finally:
        filler.unlink()


@contextlib.contextmanager
def _read_only(top: Path) -> Iterator[None]:
    """Linux will not remount a disk that has files open for writing, so those are made immutable instead."""
    segments = list(top.glob("*/level[12]/*/*/*.segment"))
    _run("mount", "--bind", "-o", "ro", top, shadow := top.with_name("read-only"), "--mkdir")
    _run("chattr", "+i", *segments, check=False)
    _run("mount", "--move", shadow, top)
    try:
        yield
    finally:
        _run("umount", "--lazy", top)
        _run("chattr", "-i", *segments, check=False)
