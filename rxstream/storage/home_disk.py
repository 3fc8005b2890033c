"""Notices that an output folder's disk has been unmounted, so that nothing is written to the disk beneath it."""

import errno
import os
from pathlib import Path


class HomeDisk:
    """Remembers which file system a folder is on. The folder need not exist yet."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._remember()

    def check(self) -> None:
        """Raise ``OSError`` while the folder is on the disk beneath its own. Any disk mounted there becomes its own."""
        device = _device(Path(os.path.realpath(self._folder)))
        if device in self._devices_beneath:
            raise OSError(
                errno.ENODEV,
                f"the disk that held {self._folder} is no longer mounted at {self._mount_point}; mount it again",
            )
        if device != self._device:
            self._remember()

    def _remember(self) -> None:
        folder = Path(os.path.realpath(self._folder))
        devices = {path: _device(path) for path in (folder, *folder.parents)}
        self._device = devices[folder]
        self._devices_beneath = set(devices.values()) - {self._device}
        self._mount_point = [path for path, device in devices.items() if device == self._device][-1]


def _device(path: Path) -> int:
    """The file system of the path, or of its nearest parent that can be reached."""
    for candidate in (path, *path.parents[:-1]):
        try:
            return candidate.stat().st_dev
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            continue
    return Path(path.anchor).stat().st_dev
