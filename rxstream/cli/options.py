"""Options that several commands share, plug-in commands included."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from rxstream.timebase import parse_time

#: The work was done, but for files that were damaged.
EXIT_DAMAGED = 1

PATH = click.Path(path_type=Path)

config_option = click.option(
    "--config", type=PATH, required=True, metavar="FILE", help="The site file: TOML, or ICEBEAR's YAML."
)
out_option = click.option("--out", type=PATH, required=True, metavar="DIR", help="The output folder.")
port_option = click.option(
    "--port", type=click.IntRange(0, 65535), metavar="P", help="Of the live page; 0 takes any that is free."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def time_option(name: str, description: str) -> Callable[[Any], Any]:
    """An option that takes ISO 8601 or Unix seconds, and gives a UTC datetime or None."""

    def parse(_context: click.Context, _parameter: click.Parameter, text: str | None) -> datetime | None:
        return None if text is None else parse_time(text)

    return click.option(name, metavar="TIME", callback=parse, help=description)


def calibration_time(text: str) -> datetime:
    """A time, or for ``latest`` one that is after every entry."""
    return datetime(9999, 1, 1, tzinfo=UTC) if text.lower() == "latest" else parse_time(text)
