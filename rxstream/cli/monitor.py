"""``rxstream monitor``."""

import socket
from pathlib import Path

import click

from rxstream.cli.options import config_option, port_option


@click.command()
@config_option
@port_option
@click.option("--socket-fd", type=int, hidden=True, help="A listening socket that the supervisor has opened.")
def monitor(config: Path, port: int | None, socket_fd: int | None) -> None:
    """Daemon: serve the live page, /healthz and /metrics."""
    from rxstream.config import load_site
    from rxstream.daemons.daemon import require_radios
    from rxstream.daemons.listener import listen, page_address
    from rxstream.monitor.server import run_monitor

    site = load_site(config)
    require_radios(site)
    with listen(site, port) if socket_fd is None else socket.socket(fileno=socket_fd) as listener:
        if socket_fd is None:
            click.echo(f"Live page: {page_address(listener)}")
        run_monitor(site, listener)
