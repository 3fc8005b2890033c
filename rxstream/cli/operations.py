"""``rxstream install``, ``keys``, ``status`` and ``doctor``."""

import dataclasses
import json
from pathlib import Path

import click

from rxstream.cli.options import PATH, config_option, json_option

EXIT_NOT_WELL = 1

_daemon_option = click.option(
    "--daemon",
    "names",
    multiple=True,
    metavar="NAME",
    help="Only these: acquire-RADIO, acquire (every radio), record, decode, locate or beacon. [default: all]",
)


@click.command()
@config_option
@_daemon_option
@click.option("--user", "user_manager", is_flag=True, help="For your own user manager, not the system's.")
@click.option("--root", type=PATH, default="/", metavar="DIR", help="Write the files under this folder instead of /.")
@click.option("--no-check", is_flag=True, help="Do not check what the service's user can read, as when ACLs allow it.")
def install(config: Path, names: tuple[str, ...], user_manager: bool, root: Path, no_check: bool) -> None:
    """Write the systemd units for a site file.

    They run this Python. Nothing is enabled or started: the commands for that are printed.
    """
    from rxstream.config import load_site
    from rxstream.errors import UserError
    from rxstream.operations.host import choose_daemons
    from rxstream.operations.install import Installation

    site = load_site(config)
    installation = Installation(site, choose_daemons(site, names), user_manager, root.absolute())
    if not no_check:
        installation.check_access()
    try:
        written = installation.write()
    except PermissionError as error:
        raise UserError(f"{error.filename}: {error.strerror}; run this as root, or give --user or --root") from None
    for path in written:
        click.echo(f"wrote {path}")
    click.echo("\nNext:" if user_manager else "\nNext, as root:")
    for step in installation.next_steps():
        click.echo(f"  {step}")


@click.command()
@config_option
def keys(config: Path) -> None:
    """Make the CURVE keys that a site lacks.

    Daemons on different hosts need them. No key is ever replaced.
    """
    from rxstream.config import load_site
    from rxstream.daemons.daemon import require_radios
    from rxstream.stream.keys import key_directory, make_keys

    site = load_site(config)
    require_radios(site)
    if not (written := make_keys(site)):
        click.echo(f"{key_directory(site)} already has every public key")
        return
    for path in written:
        click.echo(f"wrote {path}")
    click.echo("\nCopy to each host every .public file, subscriber.secret, and the secrets of its own daemons.")


@click.command()
@config_option
@_daemon_option
@click.option(
    "--timeout", type=click.FloatRange(0.1, 3600), default=3, metavar="SECONDS", help="How long to wait. [default: 3]"
)
@json_option
def status(config: Path, names: tuple[str, ...], timeout: float, as_json: bool) -> int:
    """Show how a running site is.

    The exit status is 0 if every daemon is healthy, and 1 if not.
    """
    from rxstream.config import load_site
    from rxstream.operations.host import choose_daemons
    from rxstream.operations.status import days_of_room, gather_statuses
    from rxstream.operations.status_text import status_lines

    site = load_site(config)
    statuses = gather_statuses(site, choose_daemons(site, names), timeout)
    healthy = all(daemon.healthy for daemon in statuses.values())
    if as_json:
        daemons = {name: dataclasses.asdict(daemon) for name, daemon in statuses.items()}
        click.echo(json.dumps({"healthy": healthy, "days_of_room": days_of_room(statuses), "daemons": daemons}))
    else:
        click.echo("\n".join(status_lines(statuses)))
    return 0 if healthy else EXIT_NOT_WELL


@click.command()
@click.option("--config", type=PATH, metavar="FILE", help="The site file. Without it, only UHD and socket buffers.")
@_daemon_option
@json_option
def doctor(config: Path | None, names: tuple[str, ...], as_json: bool) -> int:
    """Check that this host can run a site.

    Checks UHD, gpsd, the clock, socket buffers, USB, keys, disk and processor, and opens no radio. A first run
    compiles for about a minute. The exit status is 1 if it finds a problem.
    """
    from rxstream.config import load_site
    from rxstream.operations.doctor import examine
    from rxstream.operations.host import choose_daemons
    from rxstream.operations.status_text import printable

    if names and not config:
        raise click.UsageError("--daemon needs --config.")
    site = load_site(config) if config else None
    findings = []
    for finding in examine(site, choose_daemons(site, names) if site else []):
        findings.append(finding)
        if not as_json:
            click.echo(f"{finding.verdict:<9}{finding.check:<12}{printable(finding.words)}")
        if finding.cure and not as_json:
            click.echo(f"{'':<9}{'cure':<12}{printable(finding.cure)}")
    sound = all(finding.verdict != "problem" for finding in findings)
    if as_json:
        click.echo(json.dumps({"ok": sound, "findings": [dataclasses.asdict(finding) for finding in findings]}))
    return 0 if sound else EXIT_NOT_WELL
