"""Blocks that say which samples they are, and what Digital RF's own reader finds of them."""

import digital_rf
import numpy as np

from rxstream.products import IqBlock
from rxstream.storage.fault_log import read_faults
from tests.support.sites import START_S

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
