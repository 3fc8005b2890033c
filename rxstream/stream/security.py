"""CURVE on a daemon's socket: the subscriber knows the daemon by its key, and the daemon knows the subscriber.

Both classes read their keys when they are made, so that a missing one is refused before any socket exists.
"""

import contextlib
import logging
import threading

import zmq
from zmq.utils import z85

from rxstream.config import Site
from rxstream.stream.endpoints import address_of
from rxstream.stream.keys import SUBSCRIBER, admitted_paths, public_path, read_key, read_pair

logger = logging.getLogger(__name__)

#: Where ZeroMQ asks whether to admit a peer (ZAP, RFC 27). With nobody listening, it admits any key.
_ZAP_ADDRESS = "inproc://zeromq.zap.01"


def uses_curve(site: Site, daemon: str) -> bool:
    security = site.stream.security
    return security == "curve" or (security == "auto" and not address_of(site, daemon).is_local)


class CurveClient:
    """What a subscriber needs to reach one daemon."""

    def __init__(self, site: Site, daemon: str) -> None:
        self._daemon_key = read_key(site, public_path(site, daemon))
        self._pair = read_pair(site, SUBSCRIBER)

    def secure(self, socket: zmq.Socket) -> None:
        """Call before connecting."""
        socket.curve_serverkey = self._daemon_key
        socket.curve_publickey, socket.curve_secretkey = self._pair


class CurveServer:
    """A daemon's own key, and the subscribers that it admits."""

    def __init__(self, site: Site, daemon: str) -> None:
        self._daemon = daemon
        self._pair = read_pair(site, daemon)
        self._admitted = {z85.decode(read_key(site, path)) for path in admitted_paths(site)}

    def secure(self, socket: zmq.Socket) -> None:
        """Call before binding. It starts a thread, which ends when the socket's context is terminated."""
        requests = socket.context.socket(zmq.REP)
        requests.linger = 0
        requests.bind(_ZAP_ADDRESS)
        threading.Thread(target=self._answer, args=(requests,), name="admit", daemon=True).start()
        socket.curve_publickey, socket.curve_secretkey = self._pair
        socket.curve_server, socket.zap_domain = True, b"rxstream"

    def _answer(self, requests: zmq.Socket) -> None:
        refused = 0
        with requests, contextlib.suppress(zmq.ContextTerminated):
            while True:
                version, request_id, _domain, peer, _identity, _mechanism, key = requests.recv_multipart()
                admitted = key in self._admitted
                requests.send_multipart([version, request_id, b"200" if admitted else b"400", b"", b"", b""])
                refused += not admitted
                # The 1st, 2nd, 4th and so on, lest a stranger flood the log.
                if not admitted and refused.bit_count() == 1:
                    where = peer.decode(errors="replace")
                    logger.warning("%s: refused subscriber %d, at %r: its key is unknown", self._daemon, refused, where)
