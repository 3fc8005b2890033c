"""The daemons of a site, and the one address at which each publishes."""

import hashlib
import sys
import tempfile

from rxstream.config import Site


def acquire_name(radio_name: str) -> str:
    return f"acquire-{radio_name}"


def daemon_names(site: Site) -> list[str]:
    """In the order that data flows."""
    recorder = ["record"] if site.record.enabled else []
    return [*senders_of(site, "iq"), *recorder, "decode", "locate"]


def senders_of(site: Site, topic: str) -> list[str]:
    if topic == "iq":
        return [acquire_name(radio.name) for radio in site.radio]
    return {"level1": ["decode"], "map": ["decode"], "level2": ["locate"]}.get(topic) or daemon_names(site)


def endpoint(site: Site, daemon: str) -> str:
    """The site file's address for the daemon, or else a local one that is unique to that file."""
    if daemon in site.stream.endpoints:
        return site.stream.endpoints[daemon]
    name = f"rxstream-{hashlib.sha256(bytes(site.source)).hexdigest()[:8]}-{daemon}"
    # An abstract socket leaves no file behind, has no folder to agree on, and refuses a second daemon of one name.
    return f"ipc://@{name}" if sys.platform == "linux" else f"ipc://{tempfile.gettempdir()}/{name}"
