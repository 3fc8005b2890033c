"""``rxstream array``."""

import re
from pathlib import Path
from typing import Any

import click

from rxstream.cli.options import PATH, config_option, json_option
from rxstream_tools.options import Number, count_option, number_option, plot_option, stacked

_METRES = Number(-1e4, 1e4)


class _ShowByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0].startswith("-") and args[0] not in ctx.help_option_names:
            args = ["show", *args]
        return super().parse_args(ctx, args)


@click.group(cls=_ShowByDefault)
def array() -> None:
    """Judge or improve a layout of antennas.

    `rxstream array --config FILE` is short for `rxstream array show --config FILE`.
    """


_study_options = stacked(
    config_option,
    click.option(
        "--source-deg",
        type=(Number(-360, 360), Number(0, 90)),
        metavar="AZ EL",
        help="The test source, from boresight. [default: mid-field, a quarter of the way up]",
    ),
    click.option("--all-sky", is_flag=True, help="Seek sidelobes in the whole sky, and not just the field of view."),
    click.option("--boundary", type=PATH, metavar="FILE", help="The land: a CSV of corners, x_m and y_m."),
    click.option("--rectangle-m", type=_METRES, nargs=4, metavar="X0 X1 Y0 Y1", help="The land, as a rectangle."),
    number_option("--min-spacing-wavelengths", 1.5, 0, 1000, "Between antennas."),
    number_option("--min-uv-gap-wavelengths", 1, 0, 1000, "Between baselines in (u, v)."),
    number_option("--max-sidelobe-db", -5, -100, 0, "The highest sidelobe that passes."),
    number_option("--pointing-deg", 0.1, 1e-4, 10, "The shift of an echo that sets the phase tolerance."),
    plot_option,
    json_option,
)


@array.command()
@_study_options
def show(plot: Path | None, as_json: bool, **options: Any) -> None:
    """Baselines, dirty beam, design rules and phase tolerance."""
    from rxstream_tools.design.array import report
    from rxstream_tools.design.array.study import open_study
    from rxstream_tools.design.array.survey import Survey

    report.show(Survey(open_study(**options)), plot, as_json)


@array.command()
@_study_options
@click.option("--line", type=(int, int), default=(0, 1), metavar="A B", help="Two antennas on it. [default: 0 1]")
@click.option(
    "--between-m",
    type=(_METRES, _METRES),
    metavar="FROM TO",
    help="The stretch to search, from A towards B. [default: the land, or twice the length of the row]",
)
@number_option("--slack-m", 0.25, 0, 100, "A place is scored by the worst point this near it.")
def place(
    line: tuple[int, int],
    between_m: tuple[float, float] | None,
    slack_m: float,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Add an antenna to a row, by Jacobs and Ralston's method."""
    from rxstream_tools.design.array import report
    from rxstream_tools.design.array.placement import place_next
    from rxstream_tools.design.array.study import open_study

    study = open_study(**options)
    report.placed(study, place_next(study, line, between_m, slack_m), plot, as_json)


def _antenna_numbers(_context: click.Context, _parameter: click.Parameter, text: str) -> list[int]:
    words = [] if text.lower() == "none" else text.replace(",", " ").split()
    if not all(re.fullmatch(r"[0-9]{1,6}", word) for word in words):
        raise click.BadParameter("give antenna numbers such as 0,1,3, or none.")
    return [int(word) for word in words]


@array.command()
@_study_options
@click.option(
    "--fixed",
    metavar="LIST",
    callback=_antenna_numbers,
    default="none",
    show_default=True,
    help="The antennas that stay, such as 0,1,3.",
)
@count_option("--seed", 0, 0, 10**18, "The same seed gives the same layout.")
@count_option("--runs", 8, 1, 10_000, "Fresh starts, of which the best is kept.")
@count_option("--steps", 1000, 0, 10**6, "Moves tried in each run.")
def anneal(
    fixed: list[int], seed: int, runs: int, steps: int, plot: Path | None, as_json: bool, **options: Any
) -> None:
    """Move the free antennas about the land to lower the sidelobes.

    If no land is given, it is the rectangle that the antennas span.
    """
    from rxstream_tools.design.array import report
    from rxstream_tools.design.array.annealing import Annealer
    from rxstream_tools.design.array.study import open_study

    study = open_study(**options).with_land()
    report.annealed(study, Annealer(study, fixed, seed).best_of(runs, steps), plot, as_json)
