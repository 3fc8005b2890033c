"""The ``rxstream riometer`` command."""

import logging
import sys
from pathlib import Path
from typing import Any

import click

from rxstream.cli.options import EXIT_DAMAGED, PATH, json_option, time_option
from rxstream.cli.progress import progress_bar
from rxstream.timebase import parse_time
from rxstream_tools.options import check_outputs, checked_plot_option, count_option, number_option, overwrite_option

logger = logging.getLogger(__name__)


@click.command()
@click.argument("paths", metavar="PATH...", type=PATH, nargs=-1, required=True)
@time_option("--start", "From this UTC time.")
@time_option("--stop", "Until this UTC time.")
@number_option("--receiver-share", 0, 0, 0.9, "The part of the mean quiet noise that is not from the sky.")
@number_option("--scale-to-mhz", None, 1, 1000, "State absorption at this frequency, by 1/f²; riometers use 30.")
@click.option("--gain-change", metavar="TIME", multiple=True, help="A step in gain that no file records. Repeatable.")
@number_option("--max-clutter-error-db", 0.1, 0.001, 3, "Leave out integrations whose self-clutter is less sure.")
@number_option("--event-db", 0.3, 0.01, 100, "List the events that reach this.")
@count_option("--level1-every", 1, 1, 60, "Read only every Nth integration of Level 1, which is slow.")
@click.option("--csv", type=PATH, metavar="FILE", help="Write every minute to this file.")
@checked_plot_option
@overwrite_option
@json_option
def riometer(
    paths: tuple[Path, ...],
    scale_to_mhz: float | None,
    gain_change: tuple[str, ...],
    csv: Path | None,
    plot: Path | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Cosmic noise absorption from the stored noise levels.

    PATH is an output folder, Level 2, or Level 1 (ours or ICEBEAR's). It needs three days, and two weeks are better.
    """
    check_outputs(overwrite, csv, plot)
    gain_changes = [parse_time(text) for text in gain_change]

    from rxstream_tools.output import deliver, write_file
    from rxstream_tools.science.riometer import measure_absorption, picture, report

    with progress_bar("Files") as advance:
        result = measure_absorption(
            paths,
            scale_to_hz=scale_to_mhz and 1e6 * scale_to_mhz,
            gain_changes=gain_changes,
            progress=advance if sys.stderr.isatty() else None,
            **options,
        )
    for line in result.damaged:
        logger.warning("skipped %s", line)
    if csv:
        write_file(csv, report.as_csv(result).encode())
    content = report.as_dict(result) if as_json else {}
    deliver(content, report.as_paragraphs(result), picture.draw(result), plot, "riometer", as_json)
    if result.damaged:
        raise SystemExit(EXIT_DAMAGED)
