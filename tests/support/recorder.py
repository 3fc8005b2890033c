"""Blocks that say which samples they are, and what Digital RF's own reader finds of them."""

import collections
import contextlib
import dataclasses
import itertools

import digital_rf
import numpy as np

from rxstream.products import IqBlock, Timing
from rxstream.storage.fault_log import read_faults
from rxstream.storage.level0.recorder import Recorder
from tests.support.sites import START_S, small_site

RATE = 50_000
ORIGIN = START_S * RATE


def block(offset, count):
    """From radio a of the small site."""
    stamps = (offset + np.arange(count)) % 30_011
    samples = np.stack(np.broadcast_arrays(stamps, np.arange(2)[:, None]), axis=-1).astype(np.int16)
    return IqBlock(ORIGIN + offset, RATE, 0, np.arange(2), samples)


def recorded(output, channel="antenna1"):
    """The offsets on disk, each checked to hold its own stamp."""
    reader, offsets = digital_rf.DigitalRFReader(str(output / "level0")), set()
    for start, samples in reader.read(*reader.get_bounds(channel), channel).items():
        found = int(start) - ORIGIN + np.arange(len(samples))
        np.testing.assert_array_equal(samples["r"][:, 0], found % 30_011)
        offsets.update(found.tolist())
    return offsets


def unaccounted(output):
    """Offsets between the first and the last on disk that are neither there nor in the recorder's log."""
    on_disk = recorded(output)
    missing = set(range(min(on_disk), max(on_disk))) - on_disk
    for fault in read_faults(output, "record"):
        missing -= set(range(fault.start_sample - ORIGIN, fault.stop_sample - ORIGIN)) if 1 in fault.antennas else set()
    return missing


def seconds_on_disk(output):
    return sorted(int(path.name[3:-7]) - START_S for path in output.glob("level0/antenna0/*/rf@*.h5"))


class Station(contextlib.AbstractContextManager):
    """A recorder in this process, with a made-up clock, and radio a playing to it in blocks of half a second.

    Each sample's Q is the ``mark`` that it was played with. Times are seconds from ``START_S``.
    """

    def __init__(self, output, background=False, **record):
        self.site = small_site(output={"directory": str(output)}, record={"min_free_gb": 0} | record)
        self.output, self.level0 = output, output / "level0"
        self.counters, self.now_s, self.host_s = collections.Counter(), 0.0, START_S + 10**9
        self._background = background
        self.start()

    def __exit__(self, *_exception):
        self.recorder.close()

    def start(self):
        self.recorder = Recorder(self.site, self.counters, self._background)

    def restart(self):
        self.recorder.close()
        self.start()

    def kill_and_start(self):
        # The system would drop the lock of a process that was killed.
        self.recorder._filer._lock.release()
        self.start()

    def play(self, from_s, seconds, mark=0, quality=Timing.LOCKED, cause=""):
        for half in range(round(2 * seconds)):
            item = block(round(from_s * RATE) + half * RATE // 2, RATE // 2)
            item.samples[..., 1] = mark
            self.now_s += 0.5
            self.recorder.write(dataclasses.replace(item, timing_quality=quality), "" if half else cause, self.now_s)
            self.recorder.tend(self.now_s, self.host_s)

    def wait(self, seconds):
        self.now_s += seconds
        self.recorder.tend(self.now_s, self.host_s)

    @property
    def alarms(self):
        """Those that stand, and those raised since the last look. Radios b and c never play, so silence is left out."""
        standing = {key: text for key, text in self.recorder.alarms(self.now_s).items() if text and key != "silence"}
        events, self.recorder.events = self.recorder.events, {}
        return standing | events


def runs_in(level0, channel="antenna1"):
    """Digital RF's own reading of each file: (start, stop, mark), in seconds, with each sample's stamp checked."""
    reader = digital_rf.DigitalRFReader(str(level0))
    for second in sorted(int(path.name[3:-7]) for path in level0.glob(f"{channel}/*/rf@*.h5")):
        for start, samples in reader.read(second * RATE, (second + 1) * RATE - 1, channel).items():
            offset = int(start) - ORIGIN
            assert np.array_equal(samples["r"][:, 0], (offset + np.arange(len(samples))) % 30_011)
            yield offset / RATE, (offset + len(samples)) / RATE, int(samples["i"][0, 0])


def marks_in(level0):
    """The mark of each second that has a file."""
    return {int(start // 1): mark for start, _, mark in runs_in(level0)}


def losses_in(output):
    """Antenna 1's logged losses as (start, stop, detail), in seconds, with pieces joined."""
    losses = []
    for fault in sorted(fault for fault in read_faults(output, "record") if 1 in fault.antennas):
        start, stop = (fault.start_sample - ORIGIN) / RATE, (fault.stop_sample - ORIGIN) / RATE
        if losses and losses[-1][1:] == (start, fault.detail):
            start = losses.pop()[0]
        losses += [(start, stop, fault.detail)] if start < stop else []
    return losses


def assert_balanced(output):
    """From the first recorded sample to the last, files and logged losses follow each other with no overlap."""
    runs = [run[:2] for run in runs_in(output / "level0")]
    losses = [loss[:2] for loss in losses_in(output) if runs and loss[1] > runs[0][0] and loss[0] < runs[-1][1]]
    breaks = [(a, b) for a, b in itertools.pairwise(sorted(runs + losses)) if a[1] != b[0]]
    assert not breaks, (runs, losses_in(output))
