"""HDF5 datasets with HDF5's own checksums, so that every reader notices damage, and an edit with h5py is none.

All that is used here is in the file format of HDF5 1.8.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import h5py
import numpy as np
from h5py import h5d, h5p, h5z

#: What h5py raises for a file that is damaged, or is not laid out as expected.
HDF5_ERRORS = (KeyError, ValueError, TypeError, IndexError, OSError, RuntimeError)

#: The names that other programs give to the two parts of a complex number. h5py knows only "r" and "i".
_COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))


class MissingFilter(Exception):
    """A dataset is compressed in a way that this HDF5 library cannot undo. The file itself may well be whole."""


class Columns(NamedTuple):
    """``values`` mean nothing where ``whole`` is false. ``problem`` tells of the first such row, or is empty."""

    values: dict[str, np.ndarray]
    whole: np.ndarray
    problem: str

    def whole_rows(self) -> dict[str, np.ndarray]:
        return {name: column[self.whole] for name, column in self.values.items()} if self.problem else self.values


def dataset_options(chunks: tuple[int, ...] | None) -> h5p.PropDCID:
    """For a dataset in checksummed chunks, or with None for one under 64 KiB that lies in its checksummed header."""
    options = h5p.create(h5p.DATASET_CREATE)
    options.set_obj_track_times(False)
    # This asks for the newer kind of object header, which has a checksum.
    options.set_attr_creation_order(h5p.CRT_ORDER_TRACKED)
    if chunks is None:
        options.set_layout(h5d.COMPACT)
    else:
        options.set_chunk(chunks)
        options.set_fletcher32()
        # A chunk that the disk has zeroed passes Fletcher's test, but is no zlib stream. Level 0 compresses nothing.
        options.set_deflate(0)
    return options


def group_options() -> h5p.PropGCID:
    """For the newer kind of group, whose list of names has a checksum."""
    options = h5p.create(h5p.GROUP_CREATE)
    options.set_obj_track_times(False)
    options.set_link_creation_order(h5p.CRT_ORDER_TRACKED)
    return options


def create_group(parent: h5py.Group, name: str) -> h5py.Group:
    return h5py.Group(h5py.h5g.create(parent.id, name.encode(), gcpl=group_options()))


def create_column(
    group: h5py.Group, name: str, dtype: np.dtype, chunk_rows: int, row_shape: tuple[int, ...] = ()
) -> h5py.Dataset:
    """An empty dataset that ``append_rows`` extends. Damage costs one chunk of it."""
    space = h5py.h5s.create_simple((0, *row_shape), (h5py.h5s.UNLIMITED, *row_shape))
    options = dataset_options((chunk_rows, *row_shape))
    return h5py.Dataset(h5d.create(group.id, name.encode(), h5py.h5t.py_create(dtype, logical=True), space, options))


def append_rows(column: h5py.Dataset, values: np.ndarray) -> None:
    count = len(column)
    column.resize(count + len(values), axis=0)
    column[count:] = values


def read_checked(dataset: h5py.Dataset, rows: range | None = None) -> np.ndarray:
    """The dataset, or these rows of it, in this machine's byte order. Damage raises one of ``HDF5_ERRORS``."""
    if dataset.fletcher32:
        _check_index(dataset, range(len(dataset)) if rows is None else rows)
    try:
        values = np.asarray(dataset[()] if rows is None else dataset[rows.start : rows.stop])
    except OSError:
        if missing := [number for number in _filters(dataset) if not h5z.filter_avail(number)]:
            raise MissingFilter(
                f"{dataset.name} is compressed with HDF5 filter {missing[0]}, which is not installed; "
                "set HDF5_PLUGIN_PATH to a folder that has it, or unpack the file with h5repack -f NONE"
            ) from None
        raise
    return _native(values)


def read_columns(datasets: Mapping[str, h5py.Dataset], rows: range) -> Columns:
    """The same rows of several datasets. A damaged chunk costs only its own rows."""
    values, whole, problem = {}, np.ones(len(rows), bool), ""
    for name, dataset in datasets.items():
        try:
            values[name] = read_checked(dataset, rows)
            continue
        except HDF5_ERRORS:
            if dataset.chunks is None:
                raise
        values[name] = _native(np.zeros((len(rows), *dataset.shape[1:]), dataset.dtype))
        for first in _chunk_starts(dataset, rows):
            chunk = range(max(first, rows.start), min(first + dataset.chunks[0], rows.stop))
            place = slice(chunk.start - rows.start, chunk.stop - rows.start)
            try:
                values[name][place] = read_checked(dataset, chunk)
            except HDF5_ERRORS:
                whole[place] = False
                problem = problem or f"{dataset.name} from row {chunk.start}"
    return Columns(values, whole, problem)


def _check_index(dataset: h5py.Dataset, rows: range) -> None:
    """The index of the chunks has no checksum, and HDF5 gives zeros for a chunk that it cannot find there."""
    checksum_bit = 1 << _filters(dataset).index(h5z.FILTER_FLETCHER32)
    other_axes = (range(0, size, step) for size, step in zip(dataset.shape[1:], dataset.chunks[1:], strict=True))
    for corner in itertools.product(_chunk_starts(dataset, rows), *other_axes):
        try:
            skipped_filters, _ = dataset.id.read_direct_chunk(corner)
        except MemoryError:
            raise ValueError(f"{dataset.name} has a chunk of an impossible size") from None
        if skipped_filters & checksum_bit:
            raise ValueError(f"{dataset.name} has a chunk without its checksum")


def _chunk_starts(dataset: h5py.Dataset, rows: range) -> range:
    step = dataset.chunks[0]
    return range(rows.start - rows.start % step, rows.stop, step)


def _filters(dataset: h5py.Dataset) -> list[int]:
    options = dataset.id.get_create_plist()
    return [options.get_filter(index)[0] for index in range(options.get_nfilters())]


def _native(values: np.ndarray) -> np.ndarray:
    names = values.dtype.names
    if names and tuple(name.lower() for name in names) in _COMPLEX_PARTS:
        return np.asarray(values[names[0]] + 1j * values[names[1]])
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))
