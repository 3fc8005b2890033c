"""Clears a channel of what a kill or a power cut left, and finds where the last run stopped."""

import contextlib
import itertools
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rxstream.errors import UserError
from rxstream.storage.level0.channel import PROPERTIES, Channel, DamagedFile, opened
from rxstream.storage.level0.channel_folder import ChannelFolder, hours_in
from rxstream.storage.level0.checksum import verify
from rxstream.storage.level0.data_file import FILE_MILLISECONDS
from rxstream.timebase import SECONDS_PER_HOUR

#: Holds a second; the file written last is the newest before it. After a step back, that is not the newest of all.
_POSITION = ".rxstream-position"
#: Files with a checksum were synced before they were named, so this many sound ones in a row end the search.
_ENOUGH_SYNCED = 10
#: Files without one were not, and Linux holds what is written for about 35 s.
_ENOUGH_SOUND = 60
#: More than this is not the work of a power cut, and must not hold up the start.
_MOST_DAMAGED = 600


class Recovery(NamedTuple):
    """``stop_sample`` is one past the last run's last sample. The lists hold the seconds that were set aside."""

    stop_sample: int | None
    damaged: list[int]
    unfinished: list[int]


def position_of(folder: ChannelFolder, second: int) -> int:
    """What to mark while this second is written. Unless there are later files, that changes only once an hour."""
    has_later_files = folder.end_sample > (second + 1) * folder.sample_rate_hz
    return second + 1 if has_later_files else (second // SECONDS_PER_HOUR + 1) * SECONDS_PER_HOUR


def mark_position(folder: ChannelFolder, position_s: int) -> None:
    # In place and at one length, since ext4 flushes a file that is cut and written again.
    with os.fdopen(os.open(folder.path / _POSITION, os.O_WRONLY | os.O_CREAT, 0o666), "w") as file:
        file.write(f"{position_s:011d}\n")


def recover(folder: ChannelFolder, keep_damaged: Callable[[Path], None]) -> Recovery:
    """Raises ``UserError`` if the folder holds a recording that cannot be added to."""
    if not folder.path.exists():
        return Recovery(None, [], [])
    channel, position_s = _mend_properties(folder, keep_damaged), None
    with contextlib.suppress(FileNotFoundError):
        if marked := re.fullmatch(rb"\d{11}\n", (folder.path / _POSITION).read_bytes()):
            position_s = int(marked[0])
    # The first release kept its open file in the hour's folder.
    places = [folder.path, *(folder.path / name for name in hours_in(folder.path)[-2:])]
    unfinished = []
    for path in [path for place in places for path in place.glob("tmp.rf@*")]:
        if match := re.fullmatch(r"tmp\.rf@(\d+)\.000\.h5", path.name):
            keep_damaged(path)
            unfinished.append(int(match[1]))
    damaged = _damaged_before(position_s, folder, channel)
    for second in damaged:
        keep_damaged(folder.file_of(second))
    folder.find_end()
    last = next(folder.seconds_before(position_s), None)
    for second in {*damaged, *unfinished, *([] if last is None else [last])}:
        folder.states.check(second * folder.sample_rate_hz)
    return Recovery(None if last is None else folder.runs_of(last)[-1][1], damaged, unfinished)


def _mend_properties(folder: ChannelFolder, keep_damaged: Callable[[Path], None]) -> Channel:
    try:
        channel = Channel(folder.path)
    except DamagedFile:
        if folder.exists():
            keep_damaged(folder.path / PROPERTIES)
        _refuse_other_files(folder)
        folder.create()
        channel = Channel(folder.path)
    if not channel.has_layout(folder.sample_rate_hz, SECONDS_PER_HOUR, FILE_MILLISECONDS):
        raise _other_layout(folder)
    return channel


def _refuse_other_files(folder: ChannelFolder) -> None:
    """New properties must not be written over files of another rate, each of which states its own."""
    for second in itertools.islice(folder.seconds_before(), _ENOUGH_SOUND):
        with contextlib.suppress(DamagedFile, ValueError):
            verify(folder.file_of(second))
            with opened(folder.file_of(second)) as file:
                stated = file["rf_data"].attrs
                if stated["sample_rate_numerator"] == folder.sample_rate_hz * stated["sample_rate_denominator"]:
                    return
            raise _other_layout(folder)


def _other_layout(folder: ChannelFolder) -> UserError:
    return UserError(f"{folder.path}: holds a recording of another rate or layout; move it, or change output.directory")


def _damaged_before(stop_s: int | None, folder: ChannelFolder, channel: Channel) -> list[int]:
    damaged, synced, sound = [], 0, 0
    for second in folder.seconds_before(stop_s):
        try:
            if verify(folder.file_of(second)):
                synced += 1
            else:
                start_sample = second * folder.sample_rate_hz
                list(channel.read(start_sample, start_sample + folder.sample_rate_hz))
            sound += 1
        except (ValueError, DamagedFile):
            damaged.append(second)
            synced = sound = 0
        if synced == _ENOUGH_SYNCED or sound == _ENOUGH_SOUND or len(damaged) == _MOST_DAMAGED:
            break
    return damaged
