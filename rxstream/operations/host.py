"""The part of a site that runs on one host."""

from collections.abc import Sequence
from pathlib import Path

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.daemons.daemon import require_radios
from rxstream.errors import UserError
from rxstream.stream.endpoints import address_of, daemon_names, senders_of, sources_of
from rxstream.stream.keys import SUBSCRIBER, admitted_paths, public_path, secret_path
from rxstream.stream.security import uses_curve


def choose_daemons(site: Site, names: Sequence[str]) -> list[str]:
    """The daemons that ``--daemon`` names, in the order of the data: all for none, and every radio for "acquire"."""
    require_radios(site)
    known = daemon_names(site)
    chosen = {daemon for name in names for daemon in (senders_of(site, "iq") if name == "acquire" else [name])}
    if unknown := sorted(chosen - set(known)):
        raise UserError(f"{site.source}: has no daemon {unknown[0]!r}; give --daemon as acquire or {', '.join(known)}")
    return [daemon for daemon in known if daemon in chosen or not names]


def usrps_of(site: Site, daemons: Sequence[str]) -> list[Radio]:
    """The radios that these daemons open through UHD."""
    return [radio for radio in site.radio if site.acquisition.uses_uhd and f"acquire-{radio.name}" in daemons]


def require_reachable_sources(site: Site, daemons: Sequence[str]) -> None:
    """A daemon that listens to a local address where nobody sends would wait for ever."""
    keeps_events = site.record.keep_snr_db is not None or site.record.keep_cells is not None
    for daemon in daemons:
        for source in sources_of(site, daemon):
            needed = keeps_events or (daemon, source) != ("record", "locate")
            if needed and source not in daemons and address_of(site, source).is_local:
                raise UserError(
                    f"{site.source}: stream.endpoints.{source}: {daemon} needs {source}, whose address is local to "
                    f"another host; give it as tcp://HOST:PORT, or add --daemon {source}"
                )


def needed_keys(site: Site, daemons: Sequence[str]) -> list[Path]:
    """The key files that these daemons read when they start."""
    paths = []
    for daemon in daemons:
        if uses_curve(site, daemon):
            paths += [secret_path(site, daemon), public_path(site, daemon), *admitted_paths(site)]
        for source in sources_of(site, daemon):
            if uses_curve(site, source):
                paths += [secret_path(site, SUBSCRIBER), public_path(site, SUBSCRIBER), public_path(site, source)]
    return list(dict.fromkeys(paths))
