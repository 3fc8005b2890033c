"""Builds Digital RF's files in memory, so that only plain writes touch the disk.

Digital RF's own writer names a file before it is synced, ignores a disk that fails as the file is closed, and holds
the GIL while it waits. The properties still come from that writer, and the tests compare our files with its own.
"""

import functools
import io
import itertools
import tempfile
import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import digital_rf
import h5py
import numpy as np

from rxstream.storage.level0.channel import PROPERTIES
from rxstream.storage.level0.seconds import Run
from rxstream.timebase import SECONDS_PER_HOUR

#: A kill loses the open file, so each holds just one second.
FILE_MILLISECONDS = 1000
_COMPLEX_INT16 = np.dtype([("r", "<i2"), ("i", "<i2")])

#: A name, an HDF5 type and a value.
_Attribute = tuple[bytes, Any, np.ndarray]


@functools.cache
def properties_file(sample_rate_hz: int) -> bytes:
    """The content of a channel's drf_properties.h5."""
    with tempfile.TemporaryDirectory() as folder:
        # Continuous mode would hide every gap under padding.
        digital_rf.DigitalRFWriter(
            folder, np.int16, SECONDS_PER_HOUR, FILE_MILLISECONDS, 0, sample_rate_hz, 1, is_continuous=False
        ).close()
        return Path(folder, PROPERTIES).read_bytes()


class DataFiles:
    """Builds the rf@ files of one channel, numbered in the order of writing."""

    def __init__(self, sample_rate_hz: int) -> None:
        self._rate_hz = sample_rate_hz
        self._attributes: list[_Attribute] = []
        self._numbers = itertools.count()

    def build(self, runs: Sequence[Run]) -> bytes:
        """The content of the file that holds these ascending runs, all of one second."""
        index, row, stop_sample = [], 0, None
        for run in runs:
            if run.start_sample != stop_sample:
                index.append((run.start_sample, row))
            row, stop_sample = row + run.stop_sample - run.start_sample, run.stop_sample
        pairs = np.concatenate([part for run in runs for part in run.parts], out=np.empty((row, 2), "<i2"))
        self._attributes = self._attributes or self._fixed_attributes(runs[0].start_sample // self._rate_hz)
        own = _typed(sequence_num=np.int32(next(self._numbers) % 2**31), computer_time=np.uint64(time.time()))
        content, scalar = io.BytesIO(), h5py.h5s.create(h5py.h5s.SCALAR)
        with h5py.File(content, "w") as file:
            samples = file.create_dataset("rf_data", data=pairs.view(_COMPLEX_INT16))
            file["rf_data_index"] = np.array(index, np.uint64)
            # Through h5py's low-level calls, since its ``attrs`` would cost more than all the rest.
            for name, stored_type, value in self._attributes + own:
                h5py.h5a.create(samples.id, name, stored_type, scalar).write(value)
        return content.getvalue()

    def _fixed_attributes(self, first_second: int) -> list[_Attribute]:
        """Each file repeats the channel's properties, and says which run of the recorder wrote it."""
        with h5py.File(io.BytesIO(properties_file(self._rate_hz))) as file:
            repeated = [
                (name.encode(), file.attrs.get_id(name).get_type().copy(), np.array(value))
                for name, value in file.attrs.items()
            ]
        return repeated + _typed(init_utc_timestamp=np.uint64(first_second), uuid_str=np.bytes_(uuid.uuid4().hex))


def _typed(**values: np.generic) -> list[_Attribute]:
    return [(name.encode(), h5py.h5t.py_create(value.dtype), np.array(value)) for name, value in values.items()]
