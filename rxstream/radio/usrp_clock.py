"""An OctoClock's sensors, through libuhd's C interface. Debian's Python binding leaves the OctoClock out."""

import ctypes
import weakref
from typing import Any

_TEXT_BYTES = 1024


def load_libuhd(uhd: Any) -> ctypes.CDLL:
    """The very libuhd that the ``uhd`` module uses: a library's handle also finds the names of those that it needs."""
    return ctypes.CDLL(uhd.libpyuhd.__file__)


class UsrpClock:
    """One opening of an OctoClock. Other threads run during its calls, and one that fails raises ``RuntimeError``."""

    def __init__(self, libuhd: ctypes.CDLL, address: str) -> None:
        self._libuhd, self._handle = libuhd, ctypes.c_void_p()
        self._check(libuhd.uhd_usrp_clock_make(ctypes.byref(self._handle), f"type=octoclock,addr={address}".encode()))
        # At exit a thread may still be inside a call, and the handle must not be freed under it.
        weakref.finalize(self, libuhd.uhd_usrp_clock_free, ctypes.byref(self._handle)).atexit = False

    def sensor_text(self, name: str) -> str:
        libuhd, value, text = self._libuhd, ctypes.c_void_p(), ctypes.create_string_buffer(_TEXT_BYTES)
        self._check(libuhd.uhd_sensor_value_make(ctypes.byref(value)))
        # UHD 4.3 deletes the value's contents before it reads the sensor. If the reading fails, freeing the value
        # would delete them twice and crash, so its 40 bytes are given up.
        self._check(
            libuhd.uhd_usrp_clock_get_sensor(self._handle, name.encode(), ctypes.c_size_t(0), ctypes.byref(value))
        )
        libuhd.uhd_sensor_value_value(value, text, ctypes.c_size_t(_TEXT_BYTES - 1))
        libuhd.uhd_sensor_value_free(ctypes.byref(value))
        return text.value.decode(errors="replace")

    def _check(self, error_code: int) -> None:
        if error_code:
            text = ctypes.create_string_buffer(_TEXT_BYTES)
            self._libuhd.uhd_get_last_error(text, ctypes.c_size_t(_TEXT_BYTES - 1))
            raise RuntimeError(" ".join(text.value.decode(errors="replace").split()))
