"""``rxstream winds``."""

import json
import logging
from datetime import datetime
from pathlib import Path

import click

from rxstream.cli.options import EXIT_DAMAGED, PATH, json_option, time_option
from rxstream.errors import UserError
from rxstream_tools.options import count_option, number_option, plot_option

logger = logging.getLogger(__name__)


@click.command()
@click.argument("paths", metavar="PATH...", type=PATH, nargs=-1, required=True)
@time_option("--start", "From this UTC time.")
@time_option("--stop", "Until this UTC time.")
@number_option("--bin-km", 3, 0.1, 1000, "The height of a bin.")
@number_option("--bin-hours", 1, 0.01, 10_000, "The length of a bin.")
@count_option("--min-count", 8, 5, 10**6, "The fewest meteors in a bin.")
@plot_option
@json_option
def winds(
    paths: tuple[Path, ...],
    start: datetime | None,
    stop: datetime | None,
    bin_km: float,
    bin_hours: float,
    min_count: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Zonal and meridional wind by height and time, from the meteors in Level 2."""
    from rxstream_tools.plots.saving import save_figure
    from rxstream_tools.science.events.finder import find_events, open_source
    from rxstream_tools.science.winds import report, solve_winds

    source = open_source(paths, start, stop)
    found = solve_winds(find_events(source), bin_km, bin_hours, min_count)
    if not found:
        raise UserError(
            f"{paths[0]}: no bin has {min_count} meteors from different directions; "
            "give more data, or raise --bin-km or --bin-hours"
        )
    if picture := save_figure(report.draw(found, bin_km, bin_hours), plot, "winds"):
        logger.info("picture: %s", picture)
    click.echo(json.dumps(list(map(report.record, found))) if as_json else report.in_words(found))
    if source.damaged:
        raise SystemExit(EXIT_DAMAGED)
