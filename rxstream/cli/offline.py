"""``rxstream process`` and ``rxstream image``."""

import dataclasses
import json
import logging
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from rxstream.cli.options import (
    EXIT_DAMAGED,
    PATH,
    calibration_time,
    config_option,
    json_option,
    out_option,
    time_option,
)
from rxstream.cli.progress import progress_bar
from rxstream.errors import UserError

logger = logging.getLogger(__name__)

_SHARED_OPTIONS = (
    config_option,
    out_option,
    click.option("--workers", type=click.IntRange(1, 1024), metavar="N", help="Processes to use. [default: the cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster in place of the local cores."),
    time_option("--start", "Leave out integrations that start before this UTC time."),
    time_option("--stop", "Leave out integrations that start at or after this UTC time."),
    click.option("--link", "links", multiple=True, metavar="NAME", help="Only this transmitter. [default: all]"),
    click.option(
        "--method",
        type=click.Choice(["fit", "swht", "suppressed-swht"], case_sensitive=False),
        help="How directions are found.",
    ),
    click.option("--max-sources", type=click.IntRange(1, 10), metavar="N", help="Most sources in one cell."),
    click.option("--all-sky", is_flag=True, default=None, help="Search the whole sky from the start."),
    click.option(
        "--elevation-model",
        type=click.Choice(["geometric", "geocentral"], case_sensitive=False),
        help="Take the measured elevation as it is, or apply ICEBEAR's rule.",
    ),
    click.option(
        "--calibration", metavar="TIME", help="Use the correction in force then, or `latest`, for all the data."
    ),
    click.option(
        "--overwrite", is_flag=True, help="Replace the hourly files that the run touches, instead of resuming."
    ),
    json_option,
)


def _shared_options(command: Callable) -> Callable:
    for option in reversed(_SHARED_OPTIONS):
        command = option(command)
    return command


@click.command()
@click.argument("recording", type=PATH)
@click.option(
    "--clean/--no-clean",
    default=None,
    help="Remove interference and self-clutter. [default: as the site file says, but off if --out was begun without]",
)
@_shared_options
def process(recording: Path, **options: Any) -> None:
    """Decode, image and locate a Digital RF or SigMF recording.

    Writes Levels 1 and 2 under --out, and those of each [[link]] under its links/NAME. Run again, it resumes.
    The imaging options override the site file. For a site with [beacon], it follows the satellite's carriers instead.
    """
    from rxstream.config import load_site
    from rxstream.offline.links import process_links

    site = load_site(options.pop("config"))
    site.require_code()
    if site.beacon:
        _run_beacon(recording, site, **options)
    else:
        _run(process_links, recording, site, **options)


@click.command()
@click.argument("level1", type=PATH, nargs=-1, required=True)
@_shared_options
def image(level1: tuple[Path, ...], **options: Any) -> None:
    """Image and locate Level 1 files or folders.

    Writes Level 2 under --out. Run again, it resumes. The imaging options override the site file.
    """
    from rxstream.config import load_site
    from rxstream.offline.links import image_links

    _run(image_links, level1, load_site(options.pop("config")), **options)


def _run_beacon(
    recording: Path,
    site: Any,
    out: Path,
    start: datetime | None,
    stop: datetime | None,
    overwrite: bool,
    as_json: bool,
    **others: Any,
) -> None:
    from rxstream.offline.beacon import process_passes
    from rxstream.offline.run import RunOptions

    others["no_clean"] = others["clean"] is False
    if given := [name for name, value in others.items() if value and name != "workers"]:
        raise UserError(f"--{given[0].replace('_', '-')}: is for a radar, and {site.source} has [beacon]; leave it out")
    with progress_bar("Seconds") as progress:
        summary = process_passes(recording, site, out, RunOptions(1, start, stop, overwrite, progress))
    click.echo(json.dumps(dataclasses.asdict(summary)) if as_json else summary.in_words())
    if summary.damaged:
        raise SystemExit(EXIT_DAMAGED)


def _run(
    job: Callable,
    source: Any,
    site: Any,
    out: Path,
    workers: int | None,
    scheduler: str | None,
    start: datetime | None,
    stop: datetime | None,
    links: tuple[str, ...],
    elevation_model: str | None,
    calibration: str | None,
    overwrite: bool,
    as_json: bool,
    clean: bool | None = None,
    **imaging: Any,
) -> None:
    from rxstream.offline.run import RunOptions

    site.require_radar()
    config = site.source
    site = site.with_changes(
        imaging={key: value for key, value in imaging.items() if value},
        calibration={"as_of": calibration_time(calibration)} if calibration else {},
        geolocation={"elevation_model": elevation_model} if elevation_model else {},
    )
    if site.geolocation.elevation_model == "geocentral" and not elevation_model:
        logger.info("%s: ICEBEAR's geocentral rule lowers each echo; --elevation-model geometric does not", config)
    try:
        with progress_bar("Integrations") as progress:
            options = RunOptions(workers, start, stop, overwrite, progress, scheduler, clean)
            summaries = job(source, site, out, options, links)
    except KeyboardInterrupt:
        logger.warning("stopped; run it again, without --overwrite, to resume")
        raise
    labels = {name: f"{name}: " if site.link else "" for name in summaries}
    for name, summary in summaries.items():
        if summary.integrations and not summary.cells:
            logger.warning(
                "%sno cell was found, not even the direct signal; check the code and the cutoff in %s",
                labels[name],
                config,
            )
    by_link = {name: dataclasses.asdict(summary) for name, summary in summaries.items()}
    if as_json:
        click.echo(json.dumps(_totals(list(by_link.values())) | ({"links": by_link} if site.link else {})))
    else:
        click.echo("\n".join(labels[name] + _in_words(summary) for name, summary in summaries.items()))
    if any(summary.damaged for summary in summaries.values()):
        raise SystemExit(EXIT_DAMAGED)


def _totals(summaries: list[dict[str, Any]]) -> dict[str, Any]:
    """Counts are added, and lists joined."""
    first, *others = summaries
    return {key: sum((other[key] for other in others), value) for key, value in first.items()}


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _in_words(summary: Any) -> str:
    resumed = (
        f" ({summary.already_done} more were already done; --overwrite redoes them)" if summary.already_done else ""
    )
    counts = (
        f"{_counted(summary.integrations, 'integration')}{resumed}: {_counted(summary.cells, 'cell')}, "
        f"{summary.valid_rows} of {_counted(summary.rows, 'row')} valid; "
        f"{_counted(summary.faults, 'fault')}, {_counted(summary.scans_dropped, 'scan')} dropped"
    )
    return "\n".join([counts, *summary.files, *(f"DAMAGED, and skipped: {problem}" for problem in summary.damaged)])
