"""Writing a file so that it is whole or absent, and claiming a folder for one writer."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from rxstream.errors import UserError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name. If the block succeeds, that file goes to the disk and then takes ``path``'s place."""
    temporary = path.with_name(f".{path.name}.tmp")
    try:
        temporary.touch()
    except OSError as error:
        # Under the name that the user gave, and before a library reports it in its own way.
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        yield temporary
        _sync(temporary)
        temporary.replace(path)
        _sync(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold a lock on the folder, which the system drops however the process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(f"{folder}: another rxstream is writing here; stop it, or use another folder") from None
        except OSError:
            # Some cluster file systems have no locks; there the user must keep runs apart.
            pass
        yield
    finally:
        os.close(descriptor)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
