"""``rxstream calibrate``, and its methods that work on Level 1."""

import dataclasses
import itertools
import json
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from rxstream.cli.options import PATH, config_option, json_option, time_option
from rxstream_tools.calibrate.signal_commands import star, tone, vna
from rxstream_tools.options import plot_option, solution_options


@click.group(commands=[star, tone, vna])
def calibrate() -> None:
    """Measure feed corrections and the range offset, and watch for drift."""


def _level1_span(command: Callable) -> Callable:
    start, stop = time_option("--start", "Use data from this UTC time."), time_option("--stop", "Use data before it.")
    return click.argument("level1", type=PATH, nargs=-1, required=True)(start(stop(command)))


@calibrate.command()
@_level1_span
@solution_options
def meteors(
    level1: tuple[Path, ...], start: datetime | None, stop: datetime | None, config: Path, **options: Any
) -> None:
    """Feed phases from the meteors in Level 1, all but a slope across the array."""
    from rxstream.config import load_radar
    from rxstream_tools.calibrate.level1_span import Level1Span
    from rxstream_tools.calibrate.meteors import solve_meteors
    from rxstream_tools.calibrate.report import report

    site = load_radar(config)
    report(site, solve_meteors(site, Level1Span(level1, start, stop)), **options)


@calibrate.command()
@_level1_span
@config_option
@plot_option
@json_option
def closure(
    level1: tuple[Path, ...],
    start: datetime | None,
    stop: datetime | None,
    config: Path,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Closure phases of meteors: a check of all but the feeds."""
    from rxstream.config import load_radar
    from rxstream_tools.calibrate.closure import draw_closure, measure_closure
    from rxstream_tools.calibrate.level1_span import Level1Span
    from rxstream_tools.plots.saving import save_figure

    result = measure_closure(load_radar(config), Level1Span(level1, start, stop))
    picture = save_figure(draw_closure(result), plot, "calibrate-closure")
    rows = list(zip(result.baselines, result.mean_deg.tolist(), result.error_deg.tolist(), strict=True))
    if as_json:
        baselines = [dict(zip(("antennas", "mean_deg", "error_deg"), row, strict=True)) for row in rows]
        summary = {"meteors": result.meteors, "rms_deg": result.rms_deg, "suspect": result.suspect}
        click.echo(json.dumps(summary | {"baselines": baselines, "plot": picture and str(picture)}))
        return
    click.echo("baseline   mean closure, deg (the ten largest)")
    for (first, second), mean_deg, error_deg in sorted(rows, key=lambda row: -abs(row[1]))[:10]:
        click.echo(
            f"{first:4d}-{second:<4d}{mean_deg:+8.2f} ± {error_deg:.2f}"
            + "  SUSPECT" * ((first, second) in result.suspect)
        )
    click.echo(f"\n{result.meteors} meteors close to {result.rms_deg:.1f} deg rms.")
    click.echo("Feed phases cancel in a closure, so this says nothing of them.")
    click.echo(f"Plot: {picture or 'none'}")


@calibrate.command("range")
@_level1_span
@click.option(
    "--search-km",
    type=click.FloatRange(0.001, 1e5),
    default=150,
    show_default=True,
    help="How far from its true path to look.",
)
@solution_options
def range_command(
    level1: tuple[Path, ...],
    start: datetime | None,
    stop: datetime | None,
    search_km: float,
    config: Path,
    plot: Path | None,
    apply: bool,
    valid_from: datetime | None,
    as_json: bool,
) -> None:
    """The range offset and clock slips, from the direct signal in Level 1."""
    from rxstream.config import load_radar
    from rxstream_tools.calibrate.level1_span import Level1Span
    from rxstream_tools.calibrate.range_offset import draw_range, measure_range
    from rxstream_tools.calibrate.table import add_range_offsets
    from rxstream_tools.plots.saving import save_figure

    site = load_radar(config)
    result = measure_range(site, Level1Span(level1, start, stop), search_km)
    picture, levels = save_figure(draw_range(result), plot, "calibrate-range"), result.levels
    if apply:
        add_range_offsets(
            site,
            {valid_from: levels[-1].offset_km} if valid_from else {level.start: level.offset_km for level in levels},
        )
    steps_km = [0.0, *(earlier.offset_km - later.offset_km for earlier, later in itertools.pairwise(levels))]
    rows = [
        dataclasses.asdict(level) | {"slip_samples": step_km / site.gate_km}
        for level, step_km in zip(levels, steps_km, strict=True)
    ]
    if as_json:
        summary = {
            "range_offset_km": levels[-1].offset_km,
            "error_km": levels[-1].error_km,
            "direct_path_km": result.direct_path_km,
        }
        click.echo(
            json.dumps(
                summary | {"levels": rows, "plot": picture and str(picture), "applied": apply},
                default=datetime.isoformat,
            )
        )
        return
    click.echo(f"{'from':<21}{'sightings':>9}{'offset, km':>17}{'slip, samples':>16}")
    for level, row in zip(levels, rows, strict=True):
        slip = f"{row['slip_samples']:+16.1f}" if row["slip_samples"] else ""
        offset = f"{level.offset_km:+10.2f} ± {level.error_km:.2f}"
        click.echo(f"{level.start:%Y-%m-%d %H:%M:%S}  {level.sightings:9d}{offset}{slip}")
    click.echo(f"\nThe true direct path is {result.direct_path_km:.2f} km. Plot: {picture or 'none'}")
    if not apply:
        click.echo(f"Nothing was changed. --apply adds this to {site.calibration_table}")


@calibrate.command()
@config_option
@click.option("--out", type=PATH, metavar="DIR", help="The output folder to watch. [default: the site's]")
@click.option(
    "--hours",
    type=click.IntRange(1, 10_000),
    default=24,
    show_default=True,
    help="How much of its latest Level 1 to use.",
)
@json_option
def watch(config: Path, out: Path | None, hours: int, as_json: bool) -> None:
    """Solve on the latest meteors, chart the drift, and raise or clear the alarm.

    A timer runs this daily. It never changes the calibration table.
    """
    from rxstream.config import load_radar
    from rxstream.storage.drift import drift_folder
    from rxstream_tools.calibrate.report import print_solution
    from rxstream_tools.calibrate.watch import CHART, watch

    site = load_radar(config)
    output = out or site.output.directory
    print_solution(site, watch(site, output, hours), drift_folder(output) / CHART, applied=False, as_json=as_json)
