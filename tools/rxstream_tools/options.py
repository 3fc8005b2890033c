"""Options that the tools share. Like every command module, it imports nothing heavy."""

from collections.abc import Callable
from pathlib import Path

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
