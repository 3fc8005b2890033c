"""Options that the tools share. Like every command module, it imports nothing heavy."""

import functools
import itertools
import logging
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from rxstream.cli.options import PATH, config_option, json_option, time_option
from rxstream.errors import UserError

logger = logging.getLogger(__name__)

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_OVERWRITE = "rxstream.overwrite"


def check_picture(_context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in _PICTURE_SUFFIXES:
        raise UserError(f"{path}: {parameter.opts[0]} must end in one of {', '.join(_PICTURE_SUFFIXES)}")
    return path


def _note_overwrite(context: click.Context, _parameter: click.Parameter, allowed: bool) -> bool:
    context.meta[_OVERWRITE] = allowed
    return allowed


def free_picture(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """The picture's path. Without --overwrite, a file that is there stays, and the picture gets the next free name.

    In a command that has no --overwrite, naming the file is the way to ask for it to be replaced.
    """
    path = check_picture(context, parameter, path)
    if path is None or context.meta.get(_OVERWRITE, True) or not path.is_file():
        return path
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    free = next(name for name in numbered if not name.exists())

    def tell() -> None:
        if free.exists():
            logger.warning("%s: exists, so the picture is %s; --overwrite would replace it", path, free)

    context.call_on_close(tell)
    return free


# It is eager, so that free_picture knows of it wherever it stands on the command line.
overwrite_option = click.option(
    "--overwrite",
    is_flag=True,
    is_eager=True,
    callback=_note_overwrite,
    help="Allow a file that exists to be written over.",
)
_plot = functools.partial(
    click.option, "--plot", type=PATH, metavar="FILE", help="The picture. [default: a new .png here]"
)
plot_option = _plot(callback=free_picture)
#: For a command that gives its picture to ``check_outputs``, which refuses a file that exists.
checked_plot_option = _plot(callback=check_picture)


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
