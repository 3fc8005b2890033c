"""Numba's cache of machine code, made safe against damaged files and a disk that cannot be written.

Numba trusts its files: an empty one raises at every later start, and a garbled one is run as machine code.
"""

import logging
import pickle
import zlib
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

logger = logging.getLogger(__name__)


class CheckedCache(FunctionCache):
    """One function's cache. Whatever goes wrong with its files costs only the time to compile again."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        # The files get names of their own, since plain Numba could not read them.
        name = f"{self._impl.filename_base}.checked"
        self._cache_file = _CheckedFiles(self.cache_path, name, self._impl.locator.get_source_stamp())

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            logger.debug("%s: %s; the compiled code is not kept", self.cache_path, error.strerror)


class _CheckedFiles(IndexDataCacheFile):
    """Stores the code with its checksum, and with the source and argument types that it was compiled for.

    Numba writes the index first. If the disk then fills, the index points at code from an older source.
    """

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        super().save(key, (self._source_stamp, key, zlib.crc32(code), code))

    def load(self, key: Any) -> Any:
        try:
            if (entry := super().load(key)) is None:
                return None
            *made_for, checksum, code = entry
            if made_for == [self._source_stamp, key] and checksum == zlib.crc32(code):
                return pickle.loads(code)  # noqa: S301
        except Exception:
            logger.debug("%s: its code cannot be read", self._index_path, exc_info=True)
        logger.warning("%s: the cached code is damaged, and is compiled again", self._index_path)
        return None

    def _load_index(self) -> dict[Any, str]:
        try:
            index = super()._load_index()
            # A garbled name could lead the next write anywhere.
            names = {self._data_name(number + 1) for number in range(len(index))}
            if set(index.values()) == names:
                return index
        except Exception:
            logger.debug("%s: cannot be read, and is made again", self._index_path, exc_info=True)
        return {}
