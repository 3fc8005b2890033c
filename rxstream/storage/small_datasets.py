"""Writes many small HDF5 datasets. h5py's ``group[name] = array`` spends most of its time on set-up, done here once."""

import functools
import math
from collections.abc import Mapping

import h5py
import numpy as np
from h5py import h5d, h5g, h5s, h5t

from rxstream.storage.checked_datasets import dataset_options, group_options

#: Up to this size the values go into the dataset's own header, which saves a write. Readers see no difference.
_MOST_COMPACT_BYTES = 60_000
_MOST_CHUNK_BYTES = 2**20


class GroupWriter:
    """Adds checksummed datasets to ``parent``. They read as those of h5py's high-level interface do."""

    def __init__(self, parent: h5py.Group) -> None:
        self._parent = parent
        self._group_options, self._compact = group_options(), dataset_options(None)
        self._empty = dataset_options(None)
        self._empty.set_layout(h5d.CONTIGUOUS)
        self._type = functools.cache(h5t.py_create)
        self._space = functools.lru_cache(64)(h5s.create_simple)

    def add(self, name: str, arrays: Mapping[str, np.ndarray]) -> None:
        """One group, with a dataset for each array. The arrays must be of numbers or bytes, and in C order."""
        self._write(h5g.create(self._parent.id, name.encode(), gcpl=self._group_options), arrays)

    def add_datasets(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Like ``add``, but straight into the parent."""
        self._write(self._parent.id, arrays)

    def _write(self, group: h5g.GroupID, arrays: Mapping[str, np.ndarray]) -> None:
        for key, array in arrays.items():
            hdf5_type = self._type(array.dtype)
            if array.nbytes > _MOST_COMPACT_BYTES:
                options = dataset_options(_even_chunks(array))
            else:
                options = self._compact if array.nbytes else self._empty
            dataset = h5d.create(group, key.encode(), hdf5_type, self._space(array.shape), options)
            dataset.write(h5s.ALL, h5s.ALL, array, hdf5_type)


def _even_chunks(array: np.ndarray) -> tuple[int, ...]:
    """Chunks that share the rows evenly, since a last one that is part empty takes the room of a full one."""
    return math.ceil(len(array) / math.ceil(array.nbytes / _MOST_CHUNK_BYTES)), *array.shape[1:]
