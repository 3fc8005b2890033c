"""Keeps what must not pass as data, below ``level0/set-aside``. Nothing there is ever deleted.

Its channels lie too deep for a reader of ``level0`` to find. Each ``wrong-time-N`` is a recording of its own.
"""

import itertools
import logging
from collections.abc import Sequence
from pathlib import Path

from rxstream.storage.level0.channel_folder import ChannelFolder

logger = logging.getLogger(__name__)

SET_ASIDE = "set-aside"


class SetAside:
    """The part of that folder which belongs to one channel."""

    def __init__(self, channel_folder: Path, sample_rate_hz: int) -> None:
        self.damaged_count = 0
        self._channel_folder, self._rate_hz = channel_folder, sample_rate_hz
        self._top = channel_folder.parent / SET_ASIDE
        self._recordings: dict[int, ChannelFolder] = {}

    def keep_damaged(self, path: Path) -> None:
        """Move a file out of the channel, and name it in the log."""
        kept = self._top / "damaged" / path.relative_to(self._channel_folder.parent)
        names = (kept.with_name(f"{kept.name}.damaged{number}") for number in itertools.count(1))
        kept = next(name for name in names if not name.exists())
        kept.parent.mkdir(parents=True, exist_ok=True)
        path.rename(kept)
        self.damaged_count += 1
        logger.warning("%s: is damaged or unfinished, and is kept as %s", path, kept)

    def with_room_for(self, seconds: Sequence[int]) -> ChannelFolder:
        """The first ``wrong-time-N`` channel that has none of these seconds."""
        folders = map(self._recording, itertools.count(1))
        return next(folder for folder in folders if not any(folder.file_of(second).exists() for second in seconds))

    def _recording(self, number: int) -> ChannelFolder:
        if number not in self._recordings:
            folder = ChannelFolder(self._top / f"wrong-time-{number}" / self._channel_folder.name, self._rate_hz)
            folder.find_end()
            self._recordings[number] = folder
        return self._recordings[number]
