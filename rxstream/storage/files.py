"""Writing a file so that it is whole or absent, and claiming a folder for one writer."""

import contextlib
import errno
import fcntl
import itertools
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from rxstream.errors import UserError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name. If the block succeeds, that file goes to the disk and then takes ``path``'s place."""
    temporary = temporary_name(path)
    try:
        temporary.touch()
    except OSError as error:
        # Under the name that the user gave, and before a library reports it in its own way.
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        yield temporary
        sync(temporary)
        temporary.replace(path)
        sync(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


def temporary_name(path: Path) -> Path:
    """Where ``replacing`` writes, and where a kill may leave a part of the file."""
    return path.with_name(f".{path.name}.tmp")


class FolderLock:
    """A lock on a folder, which the system drops however the process ends."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._descriptor: int | None = None

    def renew(self) -> None:
        """Make and lock the folder, unless it is still the one that was locked. It may have been moved or deleted."""
        if self._descriptor is not None and is_open_as(self._descriptor, self._folder):
            return
        self.release()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._descriptor = os.open(self._folder, os.O_RDONLY)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.release()
            raise UserError(
                f"{self._folder}: another rxstream is writing here; stop it, or use another folder"
            ) from None
        except OSError:
            # Some cluster file systems have no locks; there the user must keep runs apart.
            pass

    def release(self) -> None:
        if self._descriptor is not None:
            descriptor, self._descriptor = self._descriptor, None
            os.close(descriptor)


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[FolderLock]:
    """Hold the folder's lock. A writer that runs for long renews it before each write."""
    lock = FolderLock(folder)
    lock.renew()
    try:
        yield lock
    finally:
        lock.release()


def is_open_as(descriptor: int, path: Path) -> bool:
    """Whether ``path`` still names the file or folder that is open as ``descriptor``."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False


def keep_copy(path: Path, label: str) -> Path:
    """Give a file that is about to be replaced a second name, ``NAME.{label}1`` or the next that is free."""
    names = (path.with_name(f"{path.name}.{label}{number}") for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    try:
        kept.hardlink_to(path)
    except OSError:
        # Some file systems have no hard links.
        with replacing(kept) as temporary:
            shutil.copyfile(path, temporary)
    sync(path.parent)
    return kept


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot sync a folder.
        if error.errno != errno.EINVAL:
            raise
    finally:
        os.close(descriptor)
