"""The monitor's listening socket, which the supervisor opens itself so that it knows the address."""

import errno
import os
import socket

from rxstream.config import Site
from rxstream.errors import UserError


def listen(site: Site, port: int | None, or_any_port: bool = False) -> socket.socket:
    """On ``port``, or else the site's. With ``or_any_port``, a free one will do if the site's is taken."""
    host, chosen = site.monitor.host, site.monitor.port if port is None else port
    try:
        return socket.create_server((host, chosen))
    except OSError as error:
        if error.errno == errno.EADDRINUSE and port is None and or_any_port:
            return socket.create_server((host, 0))
        cure = "give another --port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "correct monitor.host"
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise UserError(f"{site.source}: monitor: cannot listen on {host} port {chosen}: {reason}; {cure}") from None


def page_address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://{socket.gethostname() if host == '0.0.0.0' else host}:{port}/"
