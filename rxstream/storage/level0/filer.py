"""All of the recorder's work on the disk: files, fault log and ring. One thread at a time may call it."""

import collections
import contextlib
import errno
import itertools
import math
import shutil
from collections.abc import Callable, Iterable

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Fault
from rxstream.storage.files import FolderLock
from rxstream.storage.home_disk import HomeDisk
from rxstream.storage.level0.channel_filer import ChannelFiler
from rxstream.storage.level0.discovery import channel_names
from rxstream.storage.level0.loss_log import LossLog
from rxstream.storage.level0.ring import Ring
from rxstream.storage.level0.seconds import Second
from rxstream.storage.level0.stamps import TIME_STEP, TimeStep

#: Room for this much is always left, so that the files of one batch never fill the disk.
_RESERVE_SECONDS = 5
_BYTES_PER_SAMPLE = 4
_WRITE_FAILED = "write failed"
_MOST_WAITING_EVENTS = 100_000

#: What the recorder hands over: a second, a step in time, or a remark for the fault log.
Work = Second | TimeStep | Fault


class Filer:
    """Other threads may read its public attributes, and may set ``age_from_s`` and ``locked_s`` (see ``Ring.trim``).

    A disk that fails is a ``problem``, and never an exception. Only the start raises, with ``UserError``.
    """

    def __init__(self, site: Site) -> None:
        self.folder = site.output.directory / "level0"
        self.tally: collections.Counter[str] = collections.Counter()
        self.free_bytes = self.failed_batches = 0
        self.age_from_s = -math.inf
        self.locked_s: float | None = None
        #: The Unix seconds of strong events that the ring has yet to hear of.
        self.strong_seconds: collections.deque[int] = collections.deque(maxlen=_MOST_WAITING_EVENTS)
        self.ring_warning: str | None = None
        self._reserve_bytes = _RESERVE_SECONDS * _BYTES_PER_SAMPLE * site.sample_rate_hz * site.antenna_count
        self._least_bytes = 1e9 * site.record.min_free_gb + self._reserve_bytes
        self._disk, self._lock = HomeDisk(self.folder), FolderLock(self.folder)
        self._away: str | None = None
        self._full: str | None = None
        #: For each antenna, why its last second was not written.
        self._failures: dict[int, str] = {}
        with contextlib.suppress(OSError):
            self._lock.renew()
        names = channel_names(site)
        self.fault_log = LossLog(site.output.directory, site.sample_rate_hz, HomeDisk(site.output.directory).check)
        self.ring = Ring(self.folder, site.record, names, f"{site.radar.name} at {site.receiver.name}")
        self.channels = [
            ChannelFiler(antenna, self.folder / name, site.sample_rate_hz, self.fault_log, self.ring, self.tally)
            for antenna, name in enumerate(names)
        ]
        try:
            for antenna, channel in enumerate(self.channels):
                self._attempt(antenna, channel.open)
        except UserError:
            self._lock.release()
            raise
        self.fault_log.flush(range(site.antenna_count))
        with contextlib.suppress(OSError):
            self.free_bytes = shutil.disk_usage(self.folder).free

    @property
    def problem(self) -> str | None:
        """Why samples are not being written. It stands until a second of each antenna that failed is on the disk."""
        return self._away or self._full or next(iter(self._failures.copy().values()), None)

    def file(self, work: Iterable[Work]) -> None:
        """Seconds that come together share their waits for the disk."""
        self._find_disk()
        for is_batch, items in itertools.groupby(work, lambda item: isinstance(item, Second)):
            if is_batch:
                self._file_batch([item for item in items if isinstance(item, Second)])
                continue
            for item in items:
                if isinstance(item, TimeStep):
                    self._step(item)
                elif isinstance(item, Fault):
                    self.fault_log.add([item])

    def tend(self) -> None:
        """Trim the ring, and look at the free space."""
        if not self._find_disk():
            return
        while self.strong_seconds:
            self.ring.keep_around(self.strong_seconds.popleft())
        try:
            # The ring gives way a little early, so that recording need not pause while it does.
            wanted_bytes = self._least_bytes + self._reserve_bytes - shutil.disk_usage(self.folder).free
            self._trim(wanted_bytes)
            self.free_bytes = shutil.disk_usage(self.folder).free
        except OSError as error:
            self._away = _write_failure(error)
            return
        full = (
            f"the disk is full ({self.free_bytes / 1e9:.2f} GB free under {self.folder}), so recording has paused; "
            "free some space, or set record.max_gb lower"
        )
        self._full = full if self.free_bytes < self._least_bytes else None
        self.fault_log.flush(range(len(self.channels)) if self.fault_log.refusal else ())

    def close(self) -> None:
        self.tend()
        for channel in self.channels:
            if channel.is_open:
                with contextlib.suppress(OSError):
                    channel.account.leave()
        self.fault_log.flush(range(len(self.channels)))
        self._lock.release()

    def _find_disk(self) -> bool:
        """Whether the folder is on its own disk and is locked. If it has been moved away, a fresh one is made."""
        try:
            self._disk.check()
            self._lock.renew()
        except (OSError, UserError) as error:
            self._away = _write_failure(error)
            self._lock.release()
            for channel in self.channels:
                channel.is_open = False
            return False
        if self._away:
            self._away = None
            self.ring.rescan()
        return True

    def _trim(self, wanted_bytes: float) -> None:
        try:
            self.tally["files_deleted"] += self.ring.trim(self.age_from_s, wanted_bytes, self.locked_s)
        except OSError as error:
            self.ring_warning = f"the ring deletes nothing, as it cannot tell what to keep ({error}); mend that file"
            return
        if self.ring.stuck:
            folder, refusal = next(iter(self.ring.stuck.items()))
            self.ring_warning = (
                f"the ring cannot delete from {folder} ({refusal.strerror}), and passes over it; "
                "move that folder away, or make it writable"
            )
        elif self.ring.has_limits and wanted_bytes > -self._reserve_bytes:
            self.ring_warning = (
                f"the disk under {self.folder} is nearly full, so the ring is shrinking below its limits; "
                "free some space, or set record.max_gb lower"
            )
        else:
            self.ring_warning = None

    def _file_batch(self, seconds: list[Second]) -> None:
        left = self._write(seconds)
        # A folder that someone moved in the midst of the batch is made afresh at the second try.
        if left and self._find_disk():
            left = self._write(left)
        for second in left:
            cause = "disk full" if self._full and not self._away else _WRITE_FAILED
            self.channels[second.antenna].lose(second, cause if second.runs else second.loss_cause)
        self.failed_batches += any(second.runs for second in left)
        self.fault_log.flush()
        for channel in self.channels:
            channel.account.forget_past()

    def _write(self, seconds: list[Second]) -> list[Second]:
        """Returns the seconds that were not dealt with, in order for each antenna."""
        antennas = sorted({second.antenna for second in seconds if second.runs})
        if blocker := self._away or self._full:
            self._failures.update(dict.fromkeys(antennas, blocker))
            return seconds
        writing, left = self._opened(antennas), []
        for second in seconds:
            channel = self.channels[second.antenna]
            if second.antenna not in writing:
                left.append(second)
            elif not self._attempt(second.antenna, channel.stage, second):
                writing.remove(second.antenna)
        writing = [antenna for antenna in writing if self._attempt(antenna, self.channels[antenna].sync)]
        self.fault_log.flush(writing)
        writing = [antenna for antenna in writing if self._attempt(antenna, self.channels[antenna].name)]
        for antenna in writing:
            if self._attempt(antenna, self.channels[antenna].settle):
                self._failures.pop(antenna, None)
        return [second for antenna in antennas for second in self.channels[antenna].unstage()] + left

    def _opened(self, antennas: list[int]) -> list[int]:
        """Those whose channels can be written to. A channel that has been moved away begins afresh."""
        ready, has_lost_files = [], False
        for antenna in antennas:
            channel = self.channels[antenna]
            try:
                if not (channel.is_open and channel.folder.exists()):
                    has_lost_files |= channel.folder.end_sample > 0
                    channel.open()
                    channel.folder.create()
                ready.append(antenna)
            except (OSError, UserError) as error:
                self._failures[antenna] = _write_failure(error)
        if has_lost_files and ready:
            self.ring.rescan()
        return ready

    def _step(self, step: TimeStep) -> None:
        for antenna in step.antennas:
            self._attempt(antenna, self.channels[antenna].step, step)
        if step.is_certain:
            self.fault_log.add([Fault(step.sample, 0, step.antennas, TIME_STEP, step.words)])

    def _attempt(self, antenna: int, action: Callable[..., None], *arguments: object) -> bool:
        try:
            action(*arguments)
        except OSError as error:
            self._failures[antenna] = _write_failure(error)
            return False
        return True


def _write_failure(error: OSError | UserError) -> str:
    if isinstance(error, OSError) and error.errno != errno.ENODEV:
        return f"recording has paused: {error}; check that the disk is sound, writable and not full"
    # These name their own remedy.
    return f"recording has paused: {getattr(error, 'strerror', error)}"
