"""Records a site's blocks. Every sample between the first and the last is either in a file or in the fault log."""

import collections
import contextlib
import functools
import math
from typing import Any

from rxstream.config import Site
from rxstream.products import Echoes, Fault, GapCause, IqBlock
from rxstream.products.faults import antenna_words
from rxstream.storage.level0.disk_thread import TOO_SLOW, DiskThread
from rxstream.storage.level0.filer import Filer, Work
from rxstream.storage.level0.intake import NOT_INT16, Intake
from rxstream.storage.level0.loss_log import NOT_RECORDED
from rxstream.storage.level0.ring_clock import RingClock
from rxstream.storage.level0.set_aside import SET_ASIDE
from rxstream.storage.level0.stamps import LOST_IN_TRANSIT, Arrival, StampFilter
from rxstream.timebase import SECONDS_PER_HOUR

_SILENCE_S = 3.0
_SLOW_DISK_S = 4.0
#: Locked stamps age the ring once they have lasted this long, or as long as the ring if that is shorter.
_SETTLE_S = 600.0
#: The acquisition daemon tells of these gaps.
_RADIO_CAUSES = frozenset(cause.words for cause in GapCause if cause)
_REMEDIES = {
    TOO_SLOW: "stop other work on that disk, or use a faster one",
    LOST_IN_TRANSIT: "check the host's load and the network",
    NOT_INT16: "Level 0 holds int16 alone, so have the driver send int16, or set record.enabled to false",
}


class Recorder(contextlib.ExitStack):
    """Call ``tend`` about once a second. ``now_s`` is the host's monotonic time throughout.

    With ``background``, a thread does all the work on the disk; otherwise each call does its own.
    ``events`` gains the text of an alarm, by key, whenever something has gone wrong; the caller takes them out.
    """

    def __init__(self, site: Site, counters: collections.Counter[str], background: bool = False) -> None:
        super().__init__()
        self.events: dict[str, str] = {}
        self._site, self._counters = site, counters
        self._filer = Filer(site)
        self.folder, self.fault_log, self.ring = self._filer.folder, self._filer.fault_log, self._filer.ring
        self._recorded_until = [channel.account.next_sample or 0 for channel in self._filer.channels]
        self._intakes: dict[tuple[int, ...], Intake] = {}
        self._started_at_s: float | None = None
        self._counted: collections.Counter[str] = collections.Counter()
        self._failed_batches = 0
        #: The seconds that are being dropped for a slow disk, which may be too slow to log them.
        self._dropping: Fault | None = None
        self._thread = DiskThread(self._filer, site.antenna_count) if background else None
        self.callback(self._close)

    @property
    def problem(self) -> str | None:
        """Why the disk takes no samples, if so. It stands until a write has succeeded."""
        return self._filer.problem

    @property
    def free_bytes(self) -> int:
        return self._filer.free_bytes

    @property
    def ring_warning(self) -> str | None:
        return self._filer.ring_warning

    def write(self, block: IqBlock, gap_cause: str, now_s: float) -> None:
        """``gap_cause`` says why samples are missing before the block, should any be. The samples are not copied."""
        antennas = tuple(block.antennas.tolist())
        if antennas not in self._intakes:
            self._intakes[antennas] = self._intake_of(antennas)
        self._submit(self._intakes[antennas].take(Arrival(block, gap_cause, now_s)))

    def consider(self, echoes: Echoes) -> None:
        """Keep the minutes around these echoes, if they are a strong event. Another thread may call this."""
        settings, valid = self._site.record, echoes.valid == 1
        is_strong = settings.keep_snr_db is not None and (echoes.snr_db[valid] >= settings.keep_snr_db).any()
        if is_strong or (settings.keep_cells is not None and valid.sum() >= settings.keep_cells):
            self._counters["strong_events"] += 1
            self._filer.strong_seconds.append(echoes.start_sample // self._site.sample_rate_hz)

    def tend(self, now_s: float, unix_s: float) -> None:
        """Trim the ring, look at the disk, and finish the files of radios that have gone silent."""
        if self._started_at_s is None:
            self._started_at_s = now_s
        for intake in self._intakes.values():
            intake.host_s = unix_s
            if now_s - intake.heard_at_s > self._site.radio_patience_seconds:
                self._submit(intake.finish())
        locked_s = max(filter(None, (intake.ring_clock.now_s for intake in self._intakes.values())), default=None)
        # By the earlier of two clocks, so that neither can empty the ring by being ahead.
        self._filer.locked_s, self._filer.age_from_s = locked_s, min(unix_s, locked_s or -math.inf)
        if self._thread:
            self._thread.check()
        else:
            self._filer.tend()
        self._count()

    def alarms(self, now_s: float) -> dict[str, str | None]:
        """By key, the text of each alarm that lasts as long as its cause does, or None."""
        silent, refusal = self._silent_radios(now_s), self.fault_log.refusal
        behind_s = self._behind_s
        texts = {
            "silence": silent
            and f"no samples come from radio {', '.join(silent)}, so nothing of it is recorded; check that its "
            "acquisition daemon runs, the network, and that both hosts hold the same stream keys",
            "slow_disk": behind_s > _SLOW_DISK_S
            and f"samples have waited {behind_s:.0f} s for the disk under {self.folder}; {_REMEDIES[TOO_SLOW]}",
            "fault_log": refusal
            and f"the fault log cannot be written ({refusal}); check that its disk is mounted, writable and not full",
        }
        return {"disk": self.problem} | {key: text if isinstance(text, str) else None for key, text in texts.items()}

    def recent_faults(self, now_s: float) -> list[dict[str, Any]]:
        """The fault log's latest events, and then the losses that are going on and cannot be in it yet."""
        rate_hz, ongoing = self._site.sample_rate_hz, [self._dropping] if self._dropping and self._behind_s else []
        for antennas, intake in self._intakes.items():
            if intake.stop_sample is not None and self._is_silent(intake.heard_at_s, now_s):
                length = round((now_s - intake.heard_at_s) * rate_hz)
                ongoing.append(Fault(intake.stop_sample, length, antennas, NOT_RECORDED, "no samples arrive"))
        return self.fault_log.recent + [fault.to_event(rate_hz) | {"ongoing": True} for fault in ongoing]

    @property
    def _behind_s(self) -> float:
        return self._thread.behind_s if self._thread else 0.0

    def _intake_of(self, antennas: tuple[int, ...]) -> Intake:
        rate_hz, max_hours = self._site.sample_rate_hz, self._site.record.max_hours
        return Intake(
            antennas,
            rate_hz,
            StampFilter(rate_hz, max(self._recorded_until[antenna] for antenna in antennas) or None),
            RingClock(min(_SETTLE_S, SECONDS_PER_HOUR * (max_hours or math.inf))),
            self._note_loss,
            functools.partial(self._note_time, antennas),
        )

    def _submit(self, work: list[Work]) -> None:
        if not work:
            return
        if self._thread is None:
            self._filer.file(work)
            return
        if dropped := self._thread.put(work):
            self._note_loss(sum(second.sample_count for second in dropped), TOO_SLOW)
            start = self._dropping.start_sample if self._dropping else dropped[0].start_sample
            antennas = tuple(range(self._site.antenna_count))
            self._dropping = Fault(start, max(0, dropped[-1].stop_sample - start), antennas, NOT_RECORDED, TOO_SLOW)
        else:
            self._dropping = None

    def _note_loss(self, sample_count: int, cause: str) -> None:
        self._counters["samples_lost"] += sample_count
        self._counters["bad_blocks"] += cause == NOT_INT16
        if cause not in _RADIO_CAUSES:
            remedy = _REMEDIES.get(cause, "see the acquisition daemon's log")
            self.events["loss"] = f"samples were not recorded ({cause or 'an unexplained gap'}); {remedy}"

    def _note_time(self, antennas: tuple[int, ...], words: str) -> None:
        self.events["time"] = f"{antenna_words(antennas)}: {words}; check the GPS and the host's clock"

    def _count(self) -> None:
        """Add what the filer and the stamp filters have counted since the last call."""
        totals = self._filer.tally.copy()
        totals["bad_blocks"] = sum(intake.stamps.repeats + intake.stamps.strays for intake in self._intakes.values())
        totals["damaged_files"] = sum(channel.aside.damaged_count for channel in self._filer.channels)
        fresh, self._counted = totals - self._counted, totals
        self._counters.update(fresh)
        if fresh["files_set_aside"]:
            self.events["time"] = (
                f"seconds with wrong time stamps were moved to {self.folder / SET_ASIDE}; "
                "check the GPS and the host's clock"
            )
        if self._failed_batches < self._filer.failed_batches:
            self._failed_batches = self._filer.failed_batches
            self.events["loss"] = "samples were not recorded, as the disk did not take them; check the disk"

    def _silent_radios(self, now_s: float) -> list[str]:
        started_at_s = now_s if self._started_at_s is None else self._started_at_s
        heard_at_s = {antenna: intake.heard_at_s for group, intake in self._intakes.items() for antenna in group}
        return [
            radio.name
            for radio in self._site.radio
            if self._is_silent(heard_at_s.get(radio.antennas[0], started_at_s), now_s)
        ]

    def _is_silent(self, heard_at_s: float, now_s: float) -> bool:
        return now_s - heard_at_s > _SILENCE_S + self._site.acquisition.block_seconds

    def _close(self) -> None:
        try:
            for intake in self._intakes.values():
                self._submit(intake.finish())
        finally:
            (self._thread or self._filer).close()
        self._count()
