"""One Digital RF file of samples. A file may have no checksum, so its shape, type and index are all checked."""

import h5py
import numpy as np

from rxstream.storage.level0.hdf5_file import read_numbers
from rxstream.storage.level0.properties import Properties


class RfFile:
    """``file_ms`` is the time in the file's name. Raises ``ValueError`` at anything that the format does not allow."""

    def __init__(self, file: h5py.h5f.FileID, properties: Properties, file_ms: int) -> None:
        self._data = h5py.h5d.open(file, b"rf_data")
        self._stored_type = self._data.get_type()
        self._dtype = self._stored_type.dtype
        self._part = _part_type(self._dtype, self._stored_type.get_size(), properties)
        row_count, self._subchannels = self._data.shape
        # Early versions of Digital RF found a file's edges in floating point, and may have missed by a sample.
        slack = int(properties.sample_rate_hz.denominator > 1 or properties.file_ms % 1000 > 0)
        start = properties.first_sample(file_ms) - slack
        stop = properties.first_sample(file_ms + properties.file_ms) + slack
        if self._subchannels != properties.subchannels or row_count > stop - start:
            raise ValueError("rf_data has the wrong shape")
        samples, rows = read_numbers(h5py.h5d.open(file, b"rf_data_index"), 2 * (row_count + 1)).T.tolist()
        #: For each unbroken run, its first sample and its rows.
        self.runs: list[tuple[int, int, int]] = []
        reached = start
        for sample, first_row, stop_row in zip(samples, rows, [*rows[1:], row_count], strict=True):
            stop_sample = sample + stop_row - first_row
            if not isinstance(sample, int) or rows[0] != 0 or not reached <= sample <= stop_sample <= stop:
                raise ValueError("rf_data_index does not fit the time and the size of the file")
            if self.runs and sample == reached:
                # Digital RF may add a row to the index at every write, gap or none.
                sample, first_row, _ = self.runs.pop()
            self.runs.append((sample, first_row, stop_row))
            reached = stop_sample

    def read(self, first_row: int, count: int) -> np.ndarray:
        """(sample, subchannel, part), with I and Q as the parts of a complex sample."""
        space, rows = self._data.get_space(), np.empty((count, self._subchannels), self._dtype)
        space.select_hyperslab((first_row, 0), rows.shape)
        self._data.read(h5py.h5s.create_simple(rows.shape), space, rows, self._stored_type)
        return signed(rows.view(self._part).reshape(*rows.shape, -1))


def signed(parts: np.ndarray) -> np.ndarray:
    """Unsigned samples are offset binary, with no signal at half their range. Others are returned as they are."""
    if parts.dtype.kind != "u":
        return parts
    half_range = parts.dtype.type(1 << (8 * parts.itemsize - 1))
    return (parts ^ half_range).view(f"i{parts.itemsize}")


def _part_type(dtype: np.dtype, stored_bytes: int, properties: Properties) -> np.dtype:
    """The type of I or Q, if the samples are of the type that the channel states."""
    part = dtype[0] if dtype.names else np.empty(0, dtype).real.dtype
    if (
        part.kind not in ("iu" if properties.is_integer else "f")
        or part.itemsize != properties.part_bytes
        or not dtype.itemsize == stored_bytes == part.itemsize * (1 + properties.is_complex)
        or (dtype.names and dtype != np.dtype([("r", part), ("i", part)]))
    ):
        raise ValueError("rf_data is not of the channel's type")
    return part
