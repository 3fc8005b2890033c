"""The daemons of a site, and the one address at which each publishes."""

import hashlib
import sys
import tempfile

from rxstream.config import Site
from rxstream.config.streams import Address, parse_address

_TOPICS_OF_STAGE = {"decode": ("level1", "map", "levels"), "locate": ("level2",), "beacon": ("beacon", "levels")}


def acquire_name(radio_name: str) -> str:
    return f"acquire-{radio_name}"


def daemon_names(site: Site) -> list[str]:
    """In the order that data flows."""
    recorder = ["record"] if site.record.enabled else []
    return [*senders_of(site, "iq"), *recorder, *site.stages]


def senders_of(site: Site, topic: str) -> list[str]:
    if topic == "iq":
        return [acquire_name(radio.name) for radio in site.radio]
    if topic == "status":
        return daemon_names(site)
    return [stage for stage in site.stages if topic in _TOPICS_OF_STAGE[stage]]


def sources_of(site: Site, daemon: str) -> list[str]:
    """The daemons that this one subscribes to."""
    topics = {"record": ["iq", "level2"], "decode": ["iq"], "beacon": ["iq"], "locate": ["level1"]}.get(daemon, [])
    return [sender for topic in topics for sender in senders_of(site, topic)]


def endpoint(site: Site, daemon: str) -> str:
    """The daemon's address, as ZeroMQ takes it."""
    return str(address_of(site, daemon))


def address_of(site: Site, daemon: str) -> Address:
    """The site file's address for the daemon, or else a local one that is unique to that file."""
    if daemon in site.stream.endpoints:
        return parse_address(site.stream.endpoints[daemon])
    name = f"rxstream-{hashlib.sha256(bytes(site.source)).hexdigest()[:8]}-{daemon}"
    # An abstract socket leaves no file behind, has no folder to agree on, and refuses a second daemon of one name.
    return Address(f"@{name}" if sys.platform == "linux" else f"{tempfile.gettempdir()}/{name}", None)
