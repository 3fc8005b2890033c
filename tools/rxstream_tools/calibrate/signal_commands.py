"""The methods of ``rxstream calibrate`` that work on a known signal: a radio star, a tone or a network analyser."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from rxstream.cli.options import PATH, time_option
from rxstream_tools.options import solution_options

_max_error_option = click.option(
    "--max-error-deg",
    type=click.FloatRange(0.001, 30),
    default=5,
    show_default=True,
    help="Refuse if the standard error of a phase is larger.",
)


def _voltage_options(command: Callable) -> Callable:
    """``recordings``, ``start``, ``stop`` and ``live``."""
    start, stop = time_option("--start", "Use data from this UTC time."), time_option("--stop", "Use data before it.")
    live = click.option(
        "--live", type=click.FloatRange(0.001, 86_400), metavar="SECONDS", help="Listen to the running site instead."
    )
    return click.argument("recordings", type=PATH, nargs=-1, metavar="RECORDING...")(start(stop(live(command))))


@click.command()
@_voltage_options
@click.option(
    "--source",
    default="cygnus-a",
    show_default=True,
    help='cygnus-a, cassiopeia-a, or J2000 coordinates such as "05h34m32s +22d00m52s".',
)
@_max_error_option
@solution_options
def star(
    recordings: tuple[Path, ...],
    start: datetime | None,
    stop: datetime | None,
    live: float | None,
    source: str,
    max_error_deg: float,
    config: Path,
    **options: Any,
) -> None:
    """Feed corrections from a radio star, in Level 0 or live."""
    from rxstream.config import load_radar
    from rxstream_tools.calibrate.ephemeris import parse_source
    from rxstream_tools.calibrate.report import report
    from rxstream_tools.calibrate.star import solve_star
    from rxstream_tools.calibrate.voltages import voltages_from

    site, target = load_radar(config), parse_source(source)
    report(site, solve_star(site, voltages_from(site, recordings, start, stop, live), target, max_error_deg), **options)


@click.command()
@_voltage_options
@_max_error_option
@solution_options
def tone(
    recordings: tuple[Path, ...],
    start: datetime | None,
    stop: datetime | None,
    live: float | None,
    max_error_deg: float,
    config: Path,
    **options: Any,
) -> None:
    """Feed corrections from one signal fed to all inputs, in Level 0 or live."""
    from rxstream.config import load_radar
    from rxstream_tools.calibrate.report import report
    from rxstream_tools.calibrate.tone import solve_tone
    from rxstream_tools.calibrate.voltages import voltages_from

    site = load_radar(config)
    report(site, solve_tone(site, voltages_from(site, recordings, start, stop, live), max_error_deg), **options)


@click.command()
@click.argument("files", type=PATH, nargs=-1, required=True, metavar="FILE...")
@_max_error_option
@solution_options
def vna(files: tuple[Path, ...], max_error_deg: float, config: Path, **options: Any) -> None:
    """Feed corrections from a network analyser: one Touchstone or CSV file for each antenna."""
    from rxstream.config import load_radar
    from rxstream_tools.calibrate.report import report
    from rxstream_tools.calibrate.vna import solve_vna

    site = load_radar(config)
    measured_at = options["valid_from"] or datetime.now(UTC)
    report(site, solve_vna(site, files, measured_at, max_error_deg), **options)
