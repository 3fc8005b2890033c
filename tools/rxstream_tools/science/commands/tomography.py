"""``rxstream tomography``."""

import logging
from datetime import datetime
from pathlib import Path

import click

from rxstream.cli.options import PATH, json_option, time_option
from rxstream.errors import UserError
from rxstream_tools.options import check_outputs, checked_plot_option, given, number_option, overwrite_option

logger = logging.getLogger(__name__)


@click.command()
@click.argument("paths", metavar="TEC.csv...", type=PATH, nargs=-1, required=True)
@time_option("--start", "From this UTC time.")
@time_option("--stop", "Until this UTC time.")
@click.option("--prior", type=PATH, metavar="FILE", help="A CSV of altitude_km and electron_density_m3.")
@number_option("--peak-density-m3", 5e11, 1e8, 1e14, "Of the Chapman layer that is the prior without --prior.")
@number_option("--peak-km", 300, 80, 1000, "That layer's height.")
@number_option("--scale-height-km", 60, 5, 500, "That layer's scale height.")
@number_option("--cell-deg", 0.5, 0.1, 5, "The width of a cell.")
@number_option("--cell-km", 10, 2, 50, "The height of a cell.")
@number_option("--min-elevation-deg", 10, 0, 80, "Leave out lower rays.")
@number_option("--noise-percent", 2.5, 0.01, 100, "The error of TEC, in rows that state none.")
@number_option("--offset-tecu", 1, 0, 1000, "How far all of one station's TEC may be off, as one sigma.")
@number_option("--spread", 0.4, 0.01, 10, "The expected standard deviation of the ratio of density to prior.")
@number_option("--correlation-deg", 1.5, 0.1, 100, "The expected width of structure.")
@number_option("--correlation-km", 80, 5, 5000, "The expected thickness of structure.")
@number_option("--min-ratio", 0.5, 0, 0.99, "The least density, as a multiple of the prior.")
@number_option("--max-ratio", 2.5, 1.01, 1000, "The most density, as a multiple of the prior.")
@number_option("--max-change-per-deg", 1, 0.01, 1000, "The steepest change of that ratio with latitude.")
@number_option("--max-change-per-100-km", 2, 0.01, 1000, "The steepest change of that ratio with height.")
@click.option("--csv", "csv_file", type=PATH, metavar="FILE", help="Write a line for each cell.")
@checked_plot_option
@overwrite_option
@json_option
def tomography(
    paths: tuple[Path, ...],
    start: datetime | None,
    stop: datetime | None,
    prior: Path | None,
    peak_density_m3: float,
    peak_km: float,
    scale_height_km: float,
    csv_file: Path | None,
    plot: Path | None,
    overwrite: bool,
    as_json: bool,
    **settings: float,
) -> None:
    """Electron density by latitude and height, from one pass over a chain of beacon stations.

    TEC.csv is a table of slant TEC, as rxstream tec --csv writes it.
    """
    from rxstream_tools.output import deliver, write_file
    from rxstream_tools.science.rays.profile import Layer, chapman_profile, read_profile
    from rxstream_tools.science.tomography import TomographySettings, reconstruct, report
    from rxstream_tools.science.tomography.drawing import draw_tomogram

    check_outputs(overwrite, csv_file, plot)
    if csv_file and csv_file.resolve() in {path.resolve() for path in (*paths, prior) if path}:
        raise UserError(f"{csv_file}: is an input; give --csv another name")
    if prior and (unused := given("peak_density_m3", "peak_km", "scale_height_km")):
        raise UserError(f"{prior}: --prior takes the place of the Chapman layer; leave out {unused[0]}")
    layer = Layer(peak_density_m3=peak_density_m3, peak_altitude_km=peak_km, scale_height_km=scale_height_km)
    profile = read_profile(prior) if prior else chapman_profile([layer])
    found = reconstruct(paths, profile, TomographySettings(**settings), start, stop)
    for warning in report.warnings(found):
        logger.warning("%s", warning)
    if csv_file:
        write_file(csv_file, report.grid_csv(found))
    deliver(report.record(found), report.in_words(found), draw_tomogram(found), plot, "tomography", as_json)
