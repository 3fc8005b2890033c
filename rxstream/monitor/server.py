"""The monitor daemon: the main thread listens to the chain, and another serves the page."""

import collections
import contextlib
import ipaddress
import os
import signal
import socket
import threading
import time
from typing import Any

import uvicorn

from rxstream.config import Site
from rxstream.daemons.background_log import background_log
from rxstream.daemons.daemon import SUPERVISOR_VARIABLE, require_radios
from rxstream.daemons.notify import notify
from rxstream.monitor.connections import evicting_protocol
from rxstream.monitor.health import Reports
from rxstream.monitor.sky import RecentSky
from rxstream.monitor.web import make_app
from rxstream.processes import end_with_parent
from rxstream.stream.subscriber import Subscriber

#: Past this many open connections, the one that has been idle longest is closed.
MAX_CONNECTIONS = 300
#: Fewer than that are accepted at a time, so that each is read before later ones can push it out.
_ACCEPT_BACKLOG = 128
_TURN_S = 0.1


def run_monitor(site: Site, listener: socket.socket) -> None:
    require_radios(site)
    reports, sky, stopping = Reports(site), RecentSky(site), threading.Event()
    for ending in (signal.SIGTERM, signal.SIGINT):
        signal.signal(ending, lambda *_: stopping.set())
    if SUPERVISOR_VARIABLE in os.environ:
        end_with_parent(int(os.environ[SUPERVISOR_VARIABLE]), signal.SIGTERM)
        # The page must never take the processor from the chain. Under systemd, its unit sees to that.
        os.nice(10)
    host = listener.getsockname()[0]
    host_names = (
        ["localhost", "127.0.0.1", host, site.monitor.host] if ipaddress.ip_address(host).is_loopback else ["*"]
    )
    settings: dict[str, Any] = {
        "log_config": None,
        "access_log": False,
        "lifespan": "off",
        "ws": "none",
        "http": evicting_protocol(MAX_CONNECTIONS),
        "backlog": _ACCEPT_BACKLOG,
        "server_header": False,
    }
    app = make_app(site, reports, sky, host_names)
    server = uvicorn.Server(uvicorn.Config(app, timeout_graceful_shutdown=1, **settings))
    serving = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
    handlers = {"map": sky.add_map, "levels": sky.add_levels, "level2": sky.add_echoes}
    with contextlib.ExitStack() as stack:
        stack.enter_context(background_log(collections.Counter()))
        statuses = stack.enter_context(Subscriber(site, "status"))
        subscribers = {topic: stack.enter_context(Subscriber(site, topic)) for topic in handlers}
        serving.start()
        notify("READY=1")
        while serving.is_alive() and not stopping.is_set():
            # All that wait, or after a hold-up old statuses would pass for new ones.
            while messages := statuses.receive(0):
                for message in messages:
                    reports.add(message.sender, message.body, time.monotonic())
            for topic, subscriber in subscribers.items():
                for message in subscriber.receive(0) or ():
                    handlers[topic](message.body, time.monotonic())  # type: ignore[operator]
            notify("WATCHDOG=1")
            time.sleep(min(_TURN_S, site.integration_seconds / 2))
    server.should_exit = True
    serving.join(3)
    if not stopping.is_set():
        raise RuntimeError("the web server has ended")
