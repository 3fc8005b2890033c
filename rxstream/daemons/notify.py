"""Talks to systemd, if it started this process (sd_notify(3))."""

import contextlib
import os
import socket


def notify(message: str) -> None:
    """Send one datagram, such as ``READY=1``. It never waits and never fails."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(errors="replace"), "\0" + address[1:] if address.startswith("@") else address)
