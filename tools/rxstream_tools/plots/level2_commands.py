"""The ``rxstream plot`` commands that draw Level 2."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import click

from rxstream.cli.options import EXIT_DAMAGED, PATH, time_option
from rxstream.errors import UserError
from rxstream_tools.options import check_picture

_SIMPLE_SHEETS = {
    "range-doppler": "The strongest SNR by range and Doppler shift.",
    "range-time": "The strongest SNR by range and time.",
    "position": "Echoes from above and from two sides, coloured by speed.",
    "altitude": "A histogram of the echoes' altitudes.",
    "density": "A map of where echoes are most frequent.",
}
_ANIMATION_ROWS = 400_000

_paths = click.argument("paths", metavar="LEVEL2...", type=PATH, nargs=-1, required=True)
_out = click.option(
    "--out", type=PATH, metavar="FILE", callback=check_picture, help="The picture. [default: a new .png here]"
)


def _cuts(command: Callable) -> Callable:
    command = click.option("--flagged", is_flag=True, help="Include the rows that are flagged.")(command)
    command = click.option("--min-snr-db", type=float, help="Leave out weaker echoes.")(command)
    return time_option("--start", "From this UTC time.")(time_option("--stop", "Until this UTC time.")(command))


def _draw(sheet: str, paths: tuple[Path, ...], out: Path | None, **cuts: Any) -> None:
    from rxstream_tools.plots.digest import Digest
    from rxstream_tools.plots.echo_rows import EchoRows
    from rxstream_tools.plots.saving import save_figure
    from rxstream_tools.plots.sheets import SHEETS

    rows = EchoRows(paths, **cuts)
    picture = save_figure(SHEETS[sheet](Digest(rows)), out, sheet)
    if picture is None:
        raise UserError("the working folder cannot be written; give --out")
    click.echo(picture)
    if rows.damaged:
        raise SystemExit(EXIT_DAMAGED)


def _simple_command(sheet: str, description: str) -> click.Command:
    return click.command(sheet, help=description)(_paths(_out(_cuts(lambda **options: _draw(sheet, **options)))))


@click.command()
@click.argument("paths", metavar="[LEVEL2]...", type=PATH, nargs=-1)
@click.option("--config", type=PATH, metavar="FILE", help="In place of LEVEL2: a day of this site's output.")
@time_option("--day", "That UTC day. [default with --config: yesterday]")
@_out
@_cuts
def summary(paths: tuple[Path, ...], config: Path | None, day: datetime | None, out: Path | None, **cuts: Any) -> None:
    """One sheet for a day, or for any span.

    With only --config, as its timer runs it, the sheet goes to plots/ in the site's output folder.
    """
    from rxstream.config import load_radar

    if not paths:
        if config is None:
            raise UserError("give Level 2 files or folders, or --config")
        day, output = day or datetime.now(UTC) - timedelta(days=1), load_radar(config).output.directory
        paths, out = (output / "level2" / f"{day:%Y_%m_%d}",), out or output / "plots" / f"{day:%Y_%m_%d}.png"
        if not paths[0].is_dir():
            raise UserError(f"{paths[0]}: no such folder, so that day has no Level 2; give another --day")
    if day:
        midnight = day.replace(hour=0, minute=0, second=0, microsecond=0)
        cuts |= {"start": cuts["start"] or midnight, "stop": cuts["stop"] or midnight + timedelta(days=1)}
    _draw("summary", paths, out, **cuts)


@click.command()
@_paths
@click.option("--out", type=PATH, required=True, metavar="FILE", help="The animation: a .gif.")
@click.option("--frames", type=click.IntRange(1, 500), default=60, show_default=True, help="The most frames.")
@_cuts
def animate(paths: tuple[Path, ...], out: Path, frames: int, **cuts: Any) -> None:
    """The position view through a span, as a GIF."""
    from rxstream_tools.plots.digest import Digest
    from rxstream_tools.plots.echo_rows import EchoRows
    from rxstream_tools.plots.sheets import write_animation

    if out.suffix.lower() != ".gif":
        raise UserError(f"{out}: --out must end in .gif")
    digest = Digest(EchoRows(paths, **cuts), _ANIMATION_ROWS)
    out.parent.mkdir(parents=True, exist_ok=True)
    write_animation(digest, out, frames)
    click.echo(out)
    if digest.rows.damaged:
        raise SystemExit(EXIT_DAMAGED)


COMMANDS = [*(_simple_command(*item) for item in _SIMPLE_SHEETS.items()), summary, animate]
