"""``rxstream events``."""

import itertools
import json
import logging
from datetime import datetime
from pathlib import Path

import click

from rxstream.cli.options import EXIT_DAMAGED, PATH, json_option, time_option
from rxstream.errors import UserError
from rxstream_tools.options import check_outputs, number_option, overwrite_option, plot_option

logger = logging.getLogger(__name__)

#: About three weeks of meteors, or a day of unbroken storm.
MAX_EVENTS = 2_000_000


@click.command()
@click.argument("paths", metavar="LEVEL2...", type=PATH, nargs=-1, required=True)
@time_option("--start", "From this UTC time.")
@time_option("--stop", "Until this UTC time.")
@number_option("--block-s", 10, 1, 120, "A lasting echo gives one event in each such time.")
@number_option("--volume-km", 50, 5, 5000, "A wider echo is cut into parts.")
@number_option("--acoustic-speed-m-s", 360, 100, 2000, "The ion-acoustic speed, which the types count from.")
@number_option("--power-w", None, 1e-3, 1e8, "With the next two, cross-sections are in square metres.")
@number_option("--gain-dbi", None, -100, 200, "The sum of the transmitting and one receiving antenna's gain.")
@number_option("--noise-temperature-k", None, 1, 1e9, "Of the system and the quiet sky.")
@click.option("--csv", "out", type=PATH, metavar="FILE", help="Write every event to this file.")
@overwrite_option
@plot_option
@json_option
def events(
    paths: tuple[Path, ...],
    start: datetime | None,
    stop: datetime | None,
    power_w: float | None,
    gain_dbi: float | None,
    noise_temperature_k: float | None,
    out: Path | None,
    overwrite: bool,
    plot: Path | None,
    as_json: bool,
    **settings: float,
) -> None:
    """Group echoes into meteors and scattering volumes, with spectra and classes."""
    from rxstream_tools.plots.saving import save_figure
    from rxstream_tools.science.events import Transmission, find_events, report
    from rxstream_tools.science.events.finder import open_source

    link = [value for value in (power_w, gain_dbi, noise_temperature_k) if value is not None]
    if len(link) in (1, 2):
        raise UserError("--power-w, --gain-dbi and --noise-temperature-k go together; give all three, or none")
    check_outputs(overwrite, out)
    source, acoustic_speed_m_s = open_source(paths, start, stop), settings["acoustic_speed_m_s"]
    stream = find_events(
        source,
        block_s=settings["block_s"],
        volume_km=settings["volume_km"],
        acoustic_speed_m_s=acoustic_speed_m_s,
        transmission=Transmission(*link) if link else None,
    )
    found = sorted(itertools.islice(stream, MAX_EVENTS + 1), key=lambda event: event.time)
    if len(found) > MAX_EVENTS:
        raise UserError(f"{paths[0]}: holds over {MAX_EVENTS} events; take a part with --start and --stop")
    if out:
        report.write_csv(found, out)
    if picture := save_figure(report.draw(found, acoustic_speed_m_s), plot, "events"):
        logger.info("picture: %s", picture)
    unit = "section, dBsm" if link else "section, dB"
    click.echo(json.dumps(list(map(report.record, found))) if as_json else report.in_words(found, unit))
    if source.damaged:
        raise SystemExit(EXIT_DAMAGED)
