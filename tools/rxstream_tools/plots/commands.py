"""``rxstream plot``."""

from datetime import datetime
from pathlib import Path

import click

from rxstream.cli.options import PATH, config_option, json_option, time_option
from rxstream_tools.options import check_picture
from rxstream_tools.plots.level2_commands import COMMANDS

_MAP_METHODS = ("swht", "suppressed-swht", "beamform", "capon", "clean")


@click.group(commands=COMMANDS)
def plot() -> None:
    """Draw pictures of stored files."""


@plot.command()
@click.argument("level1", type=PATH)
@config_option
@click.option(
    "--out", type=PATH, required=True, metavar="FILE", callback=check_picture, help="The picture: .png, .pdf or .svg."
)
@click.option(
    "--method",
    "methods",
    multiple=True,
    type=click.Choice(_MAP_METHODS, case_sensitive=False),
    help="May be repeated. [default: all]",
)
@time_option("--time", "A time within the cell's integration.")
@click.option("--range-km", type=float, help="The cell nearest this rf_distance.")
@click.option("--doppler-hz", type=float, help="The cell nearest this Doppler shift.")
@click.option("--all-sky", is_flag=True, help="The whole sky, and not just the field of view.")
@click.option(
    "--max-sources", type=click.IntRange(1, 10), default=3, show_default=True, help="For the fit that is marked."
)
@click.option("--resolution-deg", type=click.FloatRange(0.001, 10), help="Size of a pixel. [default: the site's]")
@json_option
def sky(
    level1: Path,
    config: Path,
    out: Path,
    methods: tuple[str, ...],
    time: datetime | None,
    range_km: float | None,
    doppler_hz: float | None,
    all_sky: bool,
    max_sources: int,
    resolution_deg: float | None,
    as_json: bool,
) -> None:
    """Brightness maps of one Level 1 cell: the strongest of those that the options leave."""
    import json

    import numpy as np

    from rxstream import brightness_map
    from rxstream.config import load_radar
    from rxstream.imaging import Imager
    from rxstream.timebase import format_sample
    from rxstream_tools.plots.chosen_cell import choose_cell
    from rxstream_tools.plots.saving import save_figure
    from rxstream_tools.plots.sky import draw_sky

    site = load_radar(config)
    site = site.with_changes(
        imaging={"method": "fit", "max_sources": max_sources, "all_sky": all_sky or site.imaging.all_sky}
    )
    cell = choose_cell(level1, site, time, range_km, doppler_hz)
    maps = [brightness_map(site, cell, 0, method, resolution_deg) for method in dict.fromkeys(methods or _MAP_METHODS)]
    sources = Imager(site).image(cell, cell.antennas_used & np.array(site.array.mask))
    fitted_deg = np.column_stack([sources.azimuth_deg, sources.elevation_deg])[np.isfinite(sources.azimuth_deg)]
    title = (
        f"{format_sample(cell.start_sample, site.sample_rate_hz)}, {cell.rf_distance[0]:.1f} km, "
        f"{cell.doppler_shift[0]:g} Hz, {cell.snr_db[0]:.1f} dB"
    )
    save_figure(draw_sky(maps, fitted_deg, title), out, "sky")
    peaks = [(sky_map.method, sky_map.peak_deg) for sky_map in maps] + [("fit", row) for row in fitted_deg.tolist()]
    if as_json:
        rows = [
            {"method": name, "azimuth_deg": azimuth, "elevation_deg": elevation} for name, (azimuth, elevation) in peaks
        ]
        click.echo(json.dumps({"cell": title, "picture": str(out), "peaks": rows}))
        return
    click.echo(f"{out}: {title}")
    for name, (azimuth, elevation) in peaks:
        click.echo(f"{name:<16}{azimuth:8.2f} deg from boresight{elevation:7.2f} deg up")
