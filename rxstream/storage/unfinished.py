"""Shows an hour that is still a journal to the readers of finished files, as a run of small files in memory."""

import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np

from rxstream.errors import UserError
from rxstream.storage.hourly import read_hour
from rxstream.storage.layout import Layout, LevelT, level_in_name, named_hour_s
from rxstream.storage.metadata import Unreadable
from rxstream.storage.overlap import Selection
from rxstream.timebase import SECONDS_PER_HOUR

#: A storm's hour takes gigabytes. A file in memory ends once it has this much.
_PIECE_BYTES = 16 * 2**20
#: About what HDF5 adds to an integration of Level 1.
_OVERHEAD_BYTES = 8000


def pieces_of_hour(layout: Layout[LevelT], path: Path, selection: Selection) -> Iterator[h5py.File]:
    """The selected integrations, in time order, in files that the caller closes. There is always one, if empty."""
    if level_in_name(path) != layout.folder:
        raise Unreadable(f"{path}: is an unfinished {level_in_name(path)} file; give {layout.folder} files")
    try:
        attributes, site, products = read_hour(layout, path)
        rate_hz, length_s = site.sample_rate_hz, site.integration_seconds
        selected = (own for own in products if selection.keeps(np.array(own.start_sample / rate_hz), length_s))
        waiting = next(selected, None)

        def one_piece() -> Iterator[LevelT]:
            nonlocal waiting
            size_bytes = 0
            while waiting is not None and size_bytes < _PIECE_BYTES:
                size_bytes += _OVERHEAD_BYTES + sum(array.nbytes for array in waiting.to_arrays().values())
                yield waiting
                waiting = next(selected, None)

        first_s = (named_hour_s(path) or 0) if waiting is None else waiting.start_sample // rate_hz
        hour = datetime.fromtimestamp(first_s - first_s % SECONDS_PER_HOUR, UTC)
        while True:
            piece = h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False)
            piece.attrs.update(attributes)
            layout.write(piece, site, hour, one_piece())
            yield piece
            if waiting is None:
                return
    except UserError as error:
        raise Unreadable(str(error)) from None
    except OSError as error:
        raise Unreadable(
            f"{error.filename or path}: {error.strerror or error}; check that this user may read it"
        ) from None
