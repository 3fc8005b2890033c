"""``rxstream tec``."""

import json
import logging
from datetime import datetime
from pathlib import Path

import click

from rxstream.cli.options import EXIT_DAMAGED, PATH, json_option, time_option
from rxstream.errors import UserError
from rxstream_tools.options import check_outputs, number_option, overwrite_option, plot_option

logger = logging.getLogger(__name__)


@click.command()
@click.argument("paths", metavar="PATH...", type=PATH, nargs=-1, required=True)
@time_option("--start", "From this UTC time.")
@time_option("--stop", "Until this UTC time.")
@number_option("--shell-km", 350, 100, 2000, "The height of the thin shell: the layer's centre of mass.")
@click.option("--csv", "csv_file", type=PATH, metavar="FILE", help="Write every second, as tomography reads it.")
@overwrite_option
@plot_option
@json_option
def tec(
    paths: tuple[Path, ...],
    start: datetime | None,
    stop: datetime | None,
    shell_km: float,
    csv_file: Path | None,
    overwrite: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Faraday angle, TEC and scintillation from beacon stations' output."""
    from rxstream_tools.plots.saving import save_figure
    from rxstream_tools.science.tec import measure_tec, report

    check_outputs(overwrite, csv_file)
    damaged: list[str] = []
    passes = measure_tec(paths, shell_km, start, stop, damaged)
    if not passes:
        raise UserError(
            f"{paths[0]}: has no 10 s in which both carriers were heard; "
            "check the times, the elements and beacon.search_ppm"
        )
    if csv_file:
        report.write_csv(passes, csv_file)
    if picture := save_figure(report.draw(passes), plot, "tec"):
        logger.info("picture: %s", picture)
    click.echo(json.dumps(list(map(report.record, passes))) if as_json else report.in_words(passes))
    if damaged:
        raise SystemExit(EXIT_DAMAGED)
