"""Options that the tools share. Like every command module, it imports nothing heavy."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from rxstream.cli.options import PATH, config_option, json_option, time_option
from rxstream.errors import UserError

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


def check_picture(_context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in _PICTURE_SUFFIXES:
        raise UserError(f"{path}: {parameter.opts[0]} must end in one of {', '.join(_PICTURE_SUFFIXES)}")
    return path


plot_option = click.option(
    "--plot", type=PATH, metavar="FILE", callback=check_picture, help="The picture. [default: a new .png here]"
)


def solution_options(command: Callable) -> Callable:
    """``config``, and the ``plot``, ``apply``, ``valid_from`` and ``as_json`` that ``report`` takes."""
    apply_option = click.option("--apply", is_flag=True, help="Add the result to the site's calibration table.")
    valid_from_option = time_option("--valid-from", "The date of that entry. [default: the start of the data]")
    return config_option(plot_option(apply_option(valid_from_option(json_option(command)))))


class Number(click.FloatRange):
    """A range that also refuses NaN, which passes every comparison that click makes."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def number_option(name: str, default: float | None, low: float, high: float, description: str) -> Callable[[Any], Any]:
    return click.option(name, type=Number(low, high), default=default, show_default=True, help=description)


def count_option(name: str, default: int | None, low: int, high: int, description: str) -> Callable[[Any], Any]:
    return click.option(
        name, type=click.IntRange(low, high), metavar="N", default=default, show_default=True, help=description
    )


def stacked(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """One decorator from several, in the order that ``--help`` shows."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def given(*names: str) -> list[str]:
    """Those of the running command's parameters that the user typed, spelt as options."""
    source_of = click.get_current_context().get_parameter_source
    return [f"--{name.replace('_', '-')}" for name in names if source_of(name) != click.core.ParameterSource.DEFAULT]


overwrite_option = click.option("--overwrite", is_flag=True, help="Allow a file that exists to be written over.")


def check_outputs(overwrite: bool, *paths: Path | None) -> None:
    """Called before the work, so that a refusal costs no time and leaves nothing half done."""
    named = [path for path in paths if path]
    if len({path.resolve() for path in named}) < len(named):
        raise UserError(f"{named[-1]}: is named for two outputs; give each its own file")
    for path in named:
        if path.exists() and not path.is_file():
            raise UserError(f"{path}: is not an ordinary file; give the name of a file to write")
        if path.exists() and not overwrite:
            raise UserError(f"{path}: exists; give another name, or --overwrite")
