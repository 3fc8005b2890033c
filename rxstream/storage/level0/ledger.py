"""The list of the ring's files in one hour's folder of one channel."""

import bisect
import collections
import contextlib
import json
import struct
from collections.abc import Collection
from pathlib import Path

import numpy as np

from rxstream.storage.files import replacing
from rxstream.storage.level0.channel_folder import file_name, seconds_in

LEDGER = ".rxstream-ring"
#: Says which site wrote the ledger, and in which folder. The first release wrote none.
OWNER = ".rxstream-ring-owner"
#: A file's second, and its size in bytes.
_ENTRY = struct.Struct("<qq")


class Ledger:
    """``bytes`` is the size of the files that count against the ring. Every method may raise ``OSError``."""

    def __init__(self, folder: Path, site_name: str) -> None:
        self.folder, self.bytes = folder, 0
        self._site_name = site_name
        #: The files that are left, oldest first, once the ring has reached this hour.
        self._queue: collections.deque[tuple[int, int]] | None = None
        self._counted_at_ns: int | None = None

    def is_ours(self) -> bool:
        """False if there is no ledger, or if it is another site's, or a copy that was put into the channel."""
        if self.folder.is_symlink() or not (self.folder / LEDGER).exists():
            return False
        try:
            site_name, channel_inode, hour_inode = json.loads((self.folder / OWNER).read_bytes())
        except (FileNotFoundError, ValueError, TypeError):
            return True
        # If the channel's own folder is new too, the whole recording has moved to another disk.
        own = self._owner()
        return bool(site_name == own[0] and (hour_inode == own[2] or channel_inode != own[1]))

    def count(self) -> None:
        """Bring ``bytes`` up to date. The files are listed only if the folder has changed since the last count."""
        if not self.is_ours():
            self.forget()
            return
        if self._queue is not None:
            return
        if self._counted_at_ns is None:
            self.bytes = int(self._entries()[:, 1].clip(0, 2**40).sum())
            # The recorder adds to the ledger last, so a later change to the folder is someone else's.
            self._counted_at_ns = (self.folder / LEDGER).stat().st_mtime_ns
        elif (changed_at_ns := self.folder.stat().st_mtime_ns) > self._counted_at_ns:
            self.bytes, self._counted_at_ns = sum(size for _, size in self._present()), changed_at_ns

    def forget(self) -> None:
        self.bytes, self._queue, self._counted_at_ns = 0, None, None

    def add(self, second: int) -> None:
        size, path = (self.folder / file_name(second)).stat().st_size, self.folder / LEDGER
        if not self.is_ours():
            with contextlib.suppress(FileNotFoundError):
                path.replace(path.with_name(f"{LEDGER}-other"))
            (self.folder / OWNER).write_text(json.dumps(self._owner()))
            self.forget()
        with path.open("ab") as ledger:
            # A full disk may have cut the last entry short.
            ledger.truncate(ledger.tell() // _ENTRY.size * _ENTRY.size)
            ledger.write(_ENTRY.pack(second, size))
        self.bytes += size
        if self._queue is not None:
            bisect.insort(self._queue, (second, size))

    def remove(self, seconds: Collection[int]) -> set[int]:
        """Strike these files off, and return those that were listed."""
        if not self.is_ours():
            return set()
        entries = self._entries()
        is_struck = np.isin(entries[:, 0], list(seconds))
        if is_struck.any():
            with replacing(self.folder / LEDGER) as temporary:
                temporary.write_bytes(entries[~is_struck].tobytes())
            self.forget()
            self.count()
        return set(entries[is_struck, 0].tolist())

    def oldest(self) -> int | None:
        """The second of the oldest file that is left."""
        if self._queue is None:
            self._queue = collections.deque(self._present() if self.is_ours() else ())
            self.bytes = sum(size for _, size in self._queue)
        return self._queue[0][0] if self._queue else None

    def pop(self, delete: bool) -> int:
        """Take the oldest file out of the ring, and return the bytes that were deleted."""
        assert self._queue
        second, size = self._queue.popleft()
        self.bytes -= size
        path = self.folder / file_name(second)
        with contextlib.suppress(FileNotFoundError):
            # A file of another size was put here by someone else.
            if delete and self.is_ours() and path.lstat().st_size == size:
                path.unlink()
                return size
        return 0

    def retire(self) -> None:
        """Remove the ledger, and its folder if nothing else is in it."""
        if self.is_ours():
            (self.folder / LEDGER).unlink()
            (self.folder / OWNER).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                self.folder.rmdir()

    def _owner(self) -> tuple[str, int, int]:
        return self._site_name, self.folder.parent.stat().st_ino, self.folder.stat().st_ino

    def _entries(self) -> np.ndarray:
        content = (self.folder / LEDGER).read_bytes()
        return np.frombuffer(content, "<i8", len(content) // _ENTRY.size * 2).reshape(-1, 2)

    def _present(self) -> list[tuple[int, int]]:
        sizes = dict(self._entries().tolist())
        return [(second, sizes[second]) for second in seconds_in(self.folder) if 0 < sizes.get(second, 0) < 2**40]
