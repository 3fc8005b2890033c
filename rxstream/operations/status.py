"""Asks a running site how it is. A status comes from another process, so nothing about its shape is taken on trust."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rxstream.config import Site
from rxstream.stream.endpoints import endpoint
from rxstream.stream.plain import plain
from rxstream.stream.security import uses_curve
from rxstream.stream.subscriber import Subscriber


@dataclass(frozen=True)
class DaemonStatus:
    """``lag_s`` is how far the daemon's newest sample is behind its own clock."""

    address: str
    curve: bool
    answered: bool = False
    healthy: bool = False
    state: str = "no answer"
    pid: float | None = None
    lag_s: float | None = None
    alarms: dict[str, Any] = field(default_factory=dict)
    warnings: dict[str, Any] = field(default_factory=dict)
    counters: dict[str, Any] = field(default_factory=dict)
    readings: dict[str, Any] = field(default_factory=dict)


def gather_statuses(site: Site, daemons: Sequence[str], timeout_s: float) -> dict[str, DaemonStatus]:
    """Returns as soon as all of these have been heard."""
    bodies: dict[str, dict[str, Any]] = {}
    with Subscriber(site, "status", senders=daemons) as subscriber:
        deadline = time.monotonic() + timeout_s
        while len(bodies) < len(daemons) and time.monotonic() < deadline:
            bodies |= {message.sender: message.body for message in subscriber.receive(0.05) or ()}
    return {daemon: read_status(site, daemon, bodies.get(daemon)) for daemon in daemons}


def read_status(site: Site, daemon: str, body: dict[str, Any] | None) -> DaemonStatus:
    """A body of None stands for a daemon that did not answer."""
    address, curve = endpoint(site, daemon), uses_curve(site, daemon)
    if body is None:
        return DaemonStatus(address, curve)
    body = plain(body)
    tables = {name: _table(name, body.get(name)) for name in ("alarms", "warnings", "counters", "readings")}
    sent_at_s, sample = number(body.get("time")), number(tables["readings"].get("sample"))
    return DaemonStatus(
        address,
        curve,
        answered=True,
        healthy=body.get("healthy") is True and not tables["alarms"],
        state=str(body.get("state") or "unknown"),
        pid=number(body.get("pid")),
        lag_s=None if sent_at_s is None or sample is None else sent_at_s - sample / site.sample_rate_hz,
        **tables,
    )


def days_of_room(statuses: Mapping[str, DaemonStatus]) -> float | None:
    """The days until the first of the daemons' disks is full, or None if none is filling."""
    days = (number(status.readings.get("days_of_room")) for status in statuses.values())
    return min((value for value in days if value is not None), default=None)


def number(value: Any) -> float | None:
    return value if type(value) in (int, float) else None


def _table(name: str, value: Any) -> dict[str, Any]:
    """What is not a table is still shown, lest an alarm be lost."""
    return value if isinstance(value, dict) else {name: value} if value else {}
