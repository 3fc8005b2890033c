"""``rxstream run``, and one command for each daemon."""

import logging
import math
import time
from pathlib import Path

import click

from rxstream.cli.options import config_option, port_option

logger = logging.getLogger(__name__)


@click.command()
@config_option
@click.option("--seconds", type=click.FloatRange(0, min_open=True), metavar="N", help="Stop after this long.")
@port_option
def run(config: Path, seconds: float | None, port: int | None) -> None:
    """Run all daemons of a site in the foreground.

    Ctrl-C stops them in order and finishes the files; a second Ctrl-C kills them.
    """
    from rxstream.config import load_site
    from rxstream.daemons.supervisor import Supervisor

    site = load_site(config)
    with Supervisor(site) as supervisor:
        click.echo(f"Live page: {supervisor.start_monitor(port)}")
        supervisor.start_consumers()
        supervisor.start_radios()
        logger.info("running, and writing to %s; Ctrl-C stops", site.output.directory)
        deadline = time.monotonic() + (seconds or math.inf)
        while not supervisor.interruptions and time.monotonic() < deadline:
            supervisor.tend(0.1)
        logger.info("stopping")


@click.command()
@config_option
@click.option("--radio", metavar="NAME", help="Which of the site's radios. [default: the only one]")
def acquire(config: Path, radio: str | None) -> None:
    """Daemon: publish one radio's IQ."""
    from rxstream.config import load_site
    from rxstream.daemons.acquire import run_acquire

    run_acquire(load_site(config), radio)


@click.command()
@config_option
def record(config: Path) -> None:
    """Daemon: record the IQ as Digital RF (Level 0)."""
    from rxstream.config import load_site
    from rxstream.daemons.record import run_record

    run_record(load_site(config))


@click.command()
@config_option
def decode(config: Path) -> None:
    """Daemon: screen and decode the IQ (Level 1)."""
    from rxstream.config import load_site
    from rxstream.daemons.decode import run_decode

    run_decode(load_site(config))


@click.command()
@config_option
def locate(config: Path) -> None:
    """Daemon: image and geolocate the cells (Level 2)."""
    from rxstream.config import load_site
    from rxstream.daemons.locate import run_locate

    run_locate(load_site(config))


@click.command()
@config_option
def beacon(config: Path) -> None:
    """Daemon: follow a satellite's carriers. For a recording, use process."""
    from rxstream.config import load_site
    from rxstream.daemons.beacon import run_beacon

    run_beacon(load_site(config))
