"""Writes many small HDF5 datasets. h5py's ``group[name] = array`` spends most of its time on set-up, done here once."""

import functools
from collections.abc import Mapping

import h5py
import numpy as np
from h5py import h5d, h5g, h5p, h5s, h5t

#: Up to this size the values go into the dataset's own header, which saves a write. Readers see no difference.
_MOST_COMPACT_BYTES = 1024


class GroupWriter:
    """Adds groups of plain datasets to ``parent``. They read as those of h5py's high-level interface do."""

    def __init__(self, parent: h5py.Group) -> None:
        self._parent = parent
        self._group_options = h5p.create(h5p.GROUP_CREATE)
        self._contiguous, self._compact = h5p.create(h5p.DATASET_CREATE), h5p.create(h5p.DATASET_CREATE)
        self._compact.set_layout(h5d.COMPACT)
        for options in (self._group_options, self._contiguous, self._compact):
            options.set_obj_track_times(False)
        self._type = functools.cache(h5t.py_create)
        self._space = functools.lru_cache(64)(h5s.create_simple)

    def add(self, name: str, arrays: Mapping[str, np.ndarray]) -> None:
        """One group, with a dataset for each array. The arrays must be numeric and in C order."""
        group = h5g.create(self._parent.id, name.encode(), gcpl=self._group_options)
        for key, array in arrays.items():
            hdf5_type = self._type(array.dtype)
            options = self._compact if 0 < array.nbytes <= _MOST_COMPACT_BYTES else self._contiguous
            dataset = h5d.create(group, key.encode(), hdf5_type, self._space(array.shape), options)
            dataset.write(h5s.ALL, h5s.ALL, array, hdf5_type)
