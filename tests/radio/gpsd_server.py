"""The real gpsd on loopback, fed NMEA sentences through a pseudo-terminal."""

import contextlib
import functools
import operator
import os
import shutil
import socket
import subprocess
import threading
import time
import tty
from datetime import UTC, datetime

import pytest

from rxstream.config.gps import Gps


def require(present, what):
    """CI installs these, so there a skip would hide a fault."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is not installed")


def sentences(utc_s, has_fix):
    """Without a fix they still hold the last position, which gpsd takes for one."""
    moment = datetime.fromtimestamp(utc_s, UTC)
    clock, place = f"{moment:%H%M%S}.{moment.microsecond // 10_000:02d}", "5214.580,N,10627.000,W"
    bodies = (
        f"GPRMC,{clock},{'A' if has_fix else 'V'},{place},0.0,0.0,{moment:%d%m%y},,",
        f"GPGGA,{clock},{place},{int(has_fix)},08,0.9,500.0,M,-20.0,M,,",
    )
    return "".join(f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n" for body in bodies).encode()


class GpsdServer(contextlib.AbstractContextManager):
    """Change ``has_fix``, ``is_silent`` and ``error_s`` while it runs."""

    def __init__(self):
        self._program = shutil.which("gpsd", path=f"{os.environ['PATH']}:/usr/sbin")
        require(self._program, "gpsd")
        self.has_fix, self.is_silent, self.error_s = True, False, 0
        with socket.create_server(("127.0.0.1", 0)) as spare:
            self.settings = Gps(port=spare.getsockname()[1])
        self._feed, self._device = os.openpty()
        tty.setraw(self._device)
        os.set_blocking(self._feed, False)
        self._closed = threading.Event()
        self._feeder = threading.Thread(target=self._feed_until_closed)

    def __enter__(self):
        self.start()
        self._feeder.start()
        return self

    def __exit__(self, *_exception):
        self._closed.set()
        self._feeder.join()
        self.stop()
        os.close(self._feed)
        os.close(self._device)

    def start(self):
        arguments = ["-N", "-n", "-b", "-S", str(self.settings.port), os.ttyname(self._device)]
        # gpsd exports its fixes in shared memory, and must leave that of this host's own gpsd alone.
        environment = os.environ | {"GPSD_SHM_KEY": str(0x52580000 + self.settings.port)}
        self.process = subprocess.Popen([self._program, *arguments], env=environment, stderr=subprocess.DEVNULL)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def _feed_until_closed(self):
        while not self._closed.wait(0.1):
            if not self.is_silent:
                with contextlib.suppress(BlockingIOError):
                    os.write(self._feed, sentences(time.time() + self.error_s, self.has_fix))
