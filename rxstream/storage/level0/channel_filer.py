"""Puts one antenna's seconds into its channel, and settles which of two seconds with the same stamp stays there."""

import collections
import contextlib
from dataclasses import dataclass, field
from pathlib import Path

from rxstream.products import Timing
from rxstream.storage.files import sync
from rxstream.storage.level0.account import Account, Checkpoint
from rxstream.storage.level0.channel_folder import ChannelFolder
from rxstream.storage.level0.loss_log import LossLog
from rxstream.storage.level0.recovery import mark_position, position_of, recover
from rxstream.storage.level0.ring import Ring
from rxstream.storage.level0.seconds import Second
from rxstream.storage.level0.set_aside import SetAside
from rxstream.storage.level0.stamps import TIME_STEP, TimeStep
from rxstream.storage.level0.state_writer import Entry

RECORDER_STOPPED = "recorder stopped"
#: Stamps that have run on for longer than this after a step are taken to be right.
_LONGEST_EXCURSION_S = 3600


@dataclass
class _Excursion:
    """What has been done since the last step in time, in case the next step cancels it."""

    from_s: int
    is_cancelled: bool = False
    best_quality: int = Timing.UNLOCKED
    recorded: list[int] = field(default_factory=list)
    displaced: dict[ChannelFolder, list[int]] = field(default_factory=dict)
    #: The displaced seconds that were in the ring.
    owned: set[int] = field(default_factory=set)


class ChannelFiler:
    """A batch is ``stage`` for each second, ``sync``, ``name`` and ``settle``. After an ``OSError``, ``unstage``.

    ``tally`` gains ``samples``, ``samples_lost`` and ``files_set_aside``.
    """

    def __init__(
        self, antenna: int, path: Path, rate_hz: int, log: LossLog, ring: Ring, tally: collections.Counter[str]
    ) -> None:
        self.is_open = False
        self.aside = SetAside(path, rate_hz)
        self.folder = ChannelFolder(path, rate_hz, self.aside.keep_damaged)
        self.account = Account(antenna, self.folder, log)
        self._rate_hz, self._ring, self._tally = rate_hz, ring, tally
        self._staged: list[Second] = []
        self._unsynced_folders: set[Path] = set()
        self._marked_s: int | None = None
        self._excursion: _Excursion | None = None
        #: Why the next gap is there, where the recorder knows better than the radio.
        self._own_cause = RECORDER_STOPPED

    def open(self) -> None:
        """Take the folder as it now is: at the start, and after it was moved or its disk was away."""
        self.is_open, self._marked_s, self._excursion, self.account.checkpoint = False, None, None, None
        self.folder = self.account.folder = ChannelFolder(self.folder.path, self._rate_hz, self.aside.keep_damaged)
        stop_sample, damaged, unfinished = recover(self.folder, self.aside.keep_damaged)
        causes = dict.fromkeys(unfinished, RECORDER_STOPPED) | dict.fromkeys(damaged, "damaged file")
        starts = [second * self._rate_hz for second in sorted(causes)]
        if self.account.next_sample is None and (known := [stop_sample] if stop_sample else starts):
            self.account.start_at(known[0], min(known + starts))
        for start in starts:
            cause = causes[start // self._rate_hz]
            self._tally["samples_lost"] += self.account.log_missing(start, start + self._rate_hz, cause)
        self._ring.remove(self.folder.path, sorted(damaged))
        self.is_open = True

    def stage(self, second: Second) -> None:
        if not second.runs:
            self.lose(second, second.loss_cause)
            return
        folder, account = self.folder, self.account
        if not self._staged:
            self._undo_if_cancelled()
        self._staged.append(second)
        self._end_long_excursion(second)
        account.reach(second.start_sample)
        is_claimed = folder.file_of(second.unix_s).exists()
        if is_claimed and self._gives_way(second):
            self._staged.pop()
            return
        if (position_s := position_of(folder, second.unix_s)) != self._marked_s:
            mark_position(folder, position_s)
            self._marked_s = position_s
        folder.stage(second)
        if is_claimed:
            self._displace(second.unix_s)
        entries = {}
        for run in second.runs:
            cause = self._own_cause or run.gap_cause
            lost_samples = run.start_sample - (account.next_sample or run.start_sample)
            self._advance(run.start_sample, run.gap_cause)
            account.cover(run.start_sample, run.stop_sample)
            entries[run.start_sample] = Entry(run.state, lost_samples, cause)
        account.advance(second.stop_sample, second.loss_cause)
        folder.set_states(range(second.unix_s, second.unix_s + 1), entries)

    def sync(self) -> None:
        for second in self._staged:
            self.folder.sync_staged(second)
        # Metadata first, so that no finished file lacks it.
        self.folder.states.flush()

    def name(self) -> None:
        while self._staged:
            self.folder.name(second := self._staged[0])
            del self._staged[0]
            self._unsynced_folders |= {self.folder.file_of(second.unix_s).parent, self.folder.path}
            self._tally["samples"] += second.sample_count
            if self._excursion and self._excursion.is_cancelled:
                self._excursion = self.account.checkpoint = None
            if excursion := self._excursion:
                excursion.recorded.append(second.unix_s)
                excursion.best_quality = min(excursion.best_quality, second.timing_quality)
            # A file that misses its ledger is merely never deleted.
            with contextlib.suppress(OSError):
                self._ring.add(self.folder.path, second.unix_s)

    def settle(self) -> None:
        """Make the new names last."""
        while self._unsynced_folders:
            sync(self._unsynced_folders.pop())

    def unstage(self) -> list[Second]:
        """Give back the seconds that have no name yet, to be staged again or lost."""
        staged, self._staged = self._staged, []
        for second in staged:
            self.folder.discard(second)
            self.account.rewind(second.start_sample)
        return staged

    def lose(self, second: Second, cause: str) -> None:
        """Log a second that cannot be written. If that needs a disk which does not answer, the next gap covers it."""
        self._tally["samples_lost"] += second.sample_count
        self._end_long_excursion(second)
        if self.is_open or self.account.is_at_end(second.start_sample):
            with contextlib.suppress(OSError):
                self.account.reach(second.start_sample)
                self._advance(second.start_sample, second.runs[0].gap_cause if second.runs else cause)
                self.account.advance(second.stop_sample, cause)
                return
        self._own_cause = cause

    def step(self, step: TimeStep) -> None:
        """Undo all since the last step if this one cancels it, unless that had the better timing."""
        excursion = self._excursion
        if excursion and step.cancels and not excursion.is_cancelled and step.timing_quality <= excursion.best_quality:
            excursion.is_cancelled = True
            self._undo_if_cancelled()
        else:
            self._excursion = _Excursion(step.sample // self._rate_hz)
            self.account.checkpoint = Checkpoint(self.account.next_sample)

    def _advance(self, stop_sample: int, gap_cause: str) -> None:
        missing = self.account.advance(stop_sample, self._own_cause or gap_cause)
        # The recorder counts a gap between two blocks as it sees it, but cannot see this one.
        self._tally["samples_lost"] += missing if self._own_cause == RECORDER_STOPPED else 0
        self._own_cause = ""

    def _gives_way(self, second: Second) -> bool:
        """Deal with a second whose file exists, unless the second is to take the file's place."""
        if second.start_sample >= self.folder.runs_of(second.unix_s)[-1][1]:
            # The rest of a second whose file was finished early. A finished file is never changed.
            self.lose(second, self._own_cause or "came after its file was finished")
            return True
        if second.timing_quality <= self.folder.timing_quality(second.unix_s):
            return False
        self.aside.with_room_for([second.unix_s]).write(second)
        self._tally["files_set_aside"] += 1
        self._advance(second.stop_sample, TIME_STEP)
        return True

    def _displace(self, unix_s: int) -> None:
        target, owned = self._set_aside([unix_s])
        if excursion := self._excursion:
            excursion.displaced.setdefault(target, []).append(unix_s)
            excursion.owned |= owned

    def _set_aside(self, seconds: list[int]) -> tuple[ChannelFolder, set[int]]:
        """Returns where these ascending seconds went, and which of them were in the ring."""
        target = self.aside.with_room_for(seconds)
        self.folder.move_to(target, seconds)
        self._tally["files_set_aside"] += len(seconds)
        return target, self._ring.remove(self.folder.path, seconds)

    def _undo_if_cancelled(self) -> None:
        """If the disk refuses, this is tried again before each second, until one has been written."""
        excursion, checkpoint = self._excursion, self.account.checkpoint
        if not (self.is_open and excursion and excursion.is_cancelled and checkpoint):
            return
        with contextlib.suppress(OSError):
            if wrong := [second for second in excursion.recorded if self.folder.file_of(second).exists()]:
                self._set_aside(wrong)
            excursion.recorded = []
            for source, seconds in excursion.displaced.items():
                present = [second for second in seconds if source.file_of(second).exists()]
                source.move_to(self.folder, present)
                for second in excursion.owned.intersection(present):
                    self._ring.add(self.folder.path, second)
            self.folder.find_end()
            self.account.roll_back(checkpoint)
            self._excursion, self._own_cause = None, TIME_STEP

    def _end_long_excursion(self, second: Second) -> None:
        excursion = self._excursion
        if excursion and not excursion.is_cancelled and second.unix_s - excursion.from_s > _LONGEST_EXCURSION_S:
            self._excursion = self.account.checkpoint = None
