"""Records a site's blocks. Every sample between the first and the last is either in a file or in the fault log."""

import collections
import contextlib
import functools
import shutil

import numpy as np

from rxstream.config import Site
from rxstream.products import Echoes, Fault, IqBlock
from rxstream.storage.fault_log import FaultLog
from rxstream.storage.files import sole_writer
from rxstream.storage.level0.discovery import channel_names
from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.ring import Ring
from rxstream.storage.level0.writer import ChannelWriter

#: A disk that fills under an open file costs that file, so this much room is always left.
_RESERVE_SECONDS = 5
_RETRY_AFTER_S = 5.0


class Recorder(contextlib.ExitStack):
    """``problem`` says why nothing is being recorded, if so. Call ``tend`` about once a second."""

    def __init__(self, site: Site, counters: collections.Counter[str]) -> None:
        super().__init__()
        self.folder = site.output.directory / "level0"
        self.problem: str | None = None
        self.free_bytes = 0
        self._site, self._counters = site, counters
        self._retry_at_s = 0.0
        self._heard_at_s: dict[int, float] = {}
        self._newest_s = 0
        self.enter_context(sole_writer(self.folder))
        self.fault_log = self.enter_context(FaultLog(site, site.output.directory, "record"))
        self.ring = Ring(self.folder, site.record)
        self._last_gap: Fault | None = None
        self._writers: list[ChannelWriter] = []
        for antenna, name in enumerate(channel_names(site)):
            on_gap, on_file = functools.partial(self._log_gap, antenna), functools.partial(self._own_file, name)
            writer = ChannelWriter(self.folder / name, site.sample_rate_hz, on_gap, on_file)
            self._writers.append(self.enter_context(contextlib.closing(writer)))

    def write(self, block: IqBlock, gap_cause: str, now_s: float) -> None:
        """``gap_cause`` says why samples are missing before the block, should any be."""
        self._newest_s = block.stop_sample // self._site.sample_rate_hz
        if self.problem:
            return
        if block.samples.dtype != np.int16:
            self._counters["bad_blocks"] += 1
            return
        written, state = 0, RadioState.of(block)
        try:
            for antenna, samples in zip(block.antennas.tolist(), block.samples, strict=True):
                self._heard_at_s[antenna] = now_s
                written += self._writers[antenna].write(block.start_sample, samples, state, gap_cause)
        except OSError as error:
            self._pause(f"recording has paused: {error}", "write failed")
            self._retry_at_s = now_s + _RETRY_AFTER_S
        self._counters["samples"] += written
        self._counters["bad_blocks"] += not written

    def consider(self, echoes: Echoes) -> None:
        """Keep the minutes around these echoes, if they are a strong event."""
        settings, valid = self._site.record, echoes.valid == 1
        is_strong = settings.keep_snr_db is not None and (echoes.snr_db[valid] >= settings.keep_snr_db).any()
        if is_strong or (settings.keep_cells is not None and valid.sum() >= settings.keep_cells):
            self._counters["strong_events"] += 1
            # If the disk refuses the list, the span is still kept for as long as this process lives.
            with contextlib.suppress(OSError):
                self.ring.keep_around(echoes.start_sample // self._site.sample_rate_hz)

    def tend(self, now_s: float, unix_s: float) -> None:
        """Trim the ring, look at the disk, and finish the files of radios that have gone silent."""
        site = self._site
        for antenna, heard_at_s in list(self._heard_at_s.items()):
            if now_s - heard_at_s > site.stream.patience_seconds:
                self._writers[antenna].close()
                del self._heard_at_s[antenna]
        try:
            # By the earlier of two clocks, so that neither can empty the ring by jumping ahead.
            self._counters["files_deleted"] += self.ring.trim(min(unix_s, self._newest_s))
            self.free_bytes = shutil.disk_usage(self.folder).free
        except OSError as error:
            self._pause(f"recording has paused: {error}", "write failed")
            return
        least_bytes = 1e9 * site.record.min_free_gb + _RESERVE_SECONDS * 4 * site.sample_rate_hz * site.antenna_count
        if self.free_bytes < least_bytes:
            self._pause(
                f"the disk is full ({self.free_bytes / 1e9:.2f} GB free under {self.folder}), so recording has paused; "
                "free some space, or set record.max_gb lower",
                "disk full",
            )
        elif now_s >= self._retry_at_s:
            self.problem = None

    def _pause(self, problem: str, cause: str) -> None:
        self.problem = problem
        for writer in self._writers:
            writer.close()
            writer.own_cause = cause

    def _log_gap(self, antenna: int, start_sample: int, stop_sample: int, cause: str) -> None:
        self._counters["samples_lost"] += stop_sample - start_sample
        told = self._last_gap
        if told and (told.start_sample, told.stop_sample) == (start_sample, stop_sample) and antenna in told.antennas:
            return
        # One line for the radio: its later antennas that stand at the same sample are about to meet the same gap.
        radio = next(antennas for antennas in self._site.antennas_by_radio if antenna in antennas)
        later = [
            other for other in radio[radio.index(antenna) + 1 :] if self._writers[other].next_sample == start_sample
        ]
        self._last_gap = Fault(start_sample, stop_sample - start_sample, (antenna, *later), "not recorded", cause)
        self.fault_log.add([self._last_gap])

    def _own_file(self, channel_name: str, second: int) -> None:
        # A file that misses its ledger is merely never deleted.
        with contextlib.suppress(OSError):
            self.ring.add(self.folder / channel_name, second)
