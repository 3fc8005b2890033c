"""``rxstream ionogram``."""

import json
import logging
from datetime import UTC, datetime
from pathlib import Path

import click

from rxstream.cli.options import PATH, json_option, time_option
from rxstream.errors import UserError
from rxstream_tools.options import given, number_option, plot_option

logger = logging.getLogger(__name__)

_MOST_FREQUENCIES = 2000
_LEAST_MHZ, _MOST_MHZ = 0.01, 1000
#: Fixed, so that a command gives the same heights tomorrow.
_DEFAULT_DATE = datetime(2025, 1, 1, tzinfo=UTC)


def _frequencies(_context: click.Context, _parameter: click.Parameter, text: str) -> list[float]:
    try:
        mhz = [float(part) for part in text.strip(", ").split(",")]
    except ValueError:
        raise UserError(f"--mhz is {text[:40]!r}; give numbers with commas between them, such as 2,5.5,7") from None
    if wrong := [each for each in mhz if not _LEAST_MHZ <= each <= _MOST_MHZ]:
        raise UserError(f"--mhz has {wrong[0]:g}; give megahertz, from {_LEAST_MHZ} to {_MOST_MHZ}")
    if len(mhz) > _MOST_FREQUENCIES:
        raise UserError(f"--mhz has {len(mhz)} frequencies; give up to {_MOST_FREQUENCIES}")
    return mhz


@click.command()
@click.argument("path", metavar="PROFILE.csv", type=PATH)
@click.option("--mhz", required=True, metavar="F,F,...", callback=_frequencies, help="The frequencies.")
@click.option("--no-field", is_flag=True, help="Leave out the magnetic field, so that there is only O.")
@number_option("--latitude-deg", 52.13, -90, 90, "Of the sounder; by default Saskatoon.")
@number_option("--longitude-deg", -106.63, -180, 360, "East of Greenwich.")
@time_option("--date", f"Of the field. [default: {_DEFAULT_DATE:%Y-%m-%d}]")
@plot_option
@json_option
def ionogram(
    path: Path,
    mhz: list[float],
    no_field: bool,
    latitude_deg: float,
    longitude_deg: float,
    date: datetime | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Virtual heights of the O and X modes.

    PROFILE.csv has the columns altitude_km and electron_density_m3.
    """
    from rxstream_tools.plots.saving import save_figure
    from rxstream_tools.science.rays import Sounder, read_profile
    from rxstream_tools.science.rays import report_ionogram as report

    if no_field and (idle := given("latitude_deg", "longitude_deg", "date")):
        logger.warning("%s only chooses the field, and does nothing with --no-field", idle[0])
    profile, day = read_profile(path), None if no_field else date or _DEFAULT_DATE
    sounder = Sounder(profile, latitude_deg, longitude_deg, day)
    if day:
        logger.info("field: IGRF at %g°, %g° on %s", latitude_deg, longitude_deg, day.date())
    found = report.echoes(sounder, mhz, ["O"] if no_field else ["O", "X"])
    if picture := save_figure(report.draw(sounder, profile, found), plot, "ionogram"):
        logger.info("picture: %s", picture)
    click.echo(json.dumps(found, allow_nan=False) if as_json else report.in_words(found))
