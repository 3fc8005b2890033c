"""``rxstream inspect`` and ``rxstream export``."""

import json
import logging
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from rxstream.cli.options import EXIT_DAMAGED, PATH, json_option, time_option
from rxstream.errors import UserError

logger = logging.getLogger(__name__)

_FORMAT_OF_SUFFIX = {".csv": "csv", ".parquet": "parquet", ".h5": "daily", ".hdf5": "daily"}


@click.command()
@click.argument("path", type=PATH)
@click.option("--quick", is_flag=True, help="Spans and settings only, without reading samples or cells.")
@json_option
def inspect(path: Path, quick: bool, as_json: bool) -> None:
    """Describe a recording, a Level 1 or 2 file, or a folder of them."""
    from rxstream_tools.archive.inspection import as_lines, inspect_path

    found = inspect_path(path, quick)
    sections = [*found["parts"], {key: value for key, value in found.items() if key != "parts"}]
    click.echo(
        json.dumps(found) if as_json else "\n\n".join("\n".join(as_lines(section)) for section in sections).rstrip()
    )
    if found["damaged"]:
        raise SystemExit(EXIT_DAMAGED)


@click.command()
@click.argument("paths", metavar="PATH...", type=PATH, nargs=-1, required=True)
@click.option("--out", "out_text", required=True, metavar="PATH", help="A .csv, .parquet or .h5 file, or a folder.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["daily", "csv", "parquet", "sigmf"], case_sensitive=False),
    help="[default: by the ending of --out, else daily]",
)
@time_option("--start", "From this UTC time.")
@time_option("--stop", "Until this UTC time.")
@click.option("--min-snr-db", type=float, help="Leave out weaker echoes.")
@click.option("--region", type=float, nargs=4, metavar="S N W E", help="Latitudes and longitudes to keep.")
@click.option("--altitude-km", type=float, nargs=2, metavar="LOW HIGH", help="Altitudes to keep.")
@click.option(
    "--allow", "allowed", multiple=True, metavar="FLAG", help="Keep rows with this flag too, or `all`. May be repeated."
)
@click.option("--overwrite", is_flag=True, help="Replace files that are there.")
@json_option
def export(
    paths: tuple[Path, ...],
    out_text: str,
    kind: str | None,
    allowed: tuple[str, ...],
    overwrite: bool,
    as_json: bool,
    **cuts: Any,
) -> None:
    """Write Level 2 as ICEBEAR's daily file, CSV or Parquet; or a recording as SigMF."""
    from rxstream.storage.layout import file_name
    from rxstream_tools.archive.export_echoes import write_daily, write_table
    from rxstream_tools.level2_rows import Cuts, Source

    out = Path(out_text)
    # A final slash, which a Path would drop, marks a new folder that has a dot in its name.
    is_folder = out_text.endswith("/") or out.is_dir() or not out.suffix
    kind = _format(out, kind, is_folder)
    inputs = {path.resolve() for path in paths}

    def free(path: Path) -> Path:
        if path.resolve() in inputs or (path.exists() and not overwrite):
            raise UserError(f"{path}: is already there; give another --out, or --overwrite if it is not an input")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    if kind == "sigmf":
        files, count, is_damaged = _export_sigmf(paths, lambda name: free(out / name), cuts["start"], cuts["stop"])
    else:
        _check_ranges(cuts)
        source = Source(paths, Cuts(**cuts, allowed_flags=_flags(allowed)))
        inputs.update(file.resolve() for file in source.files)
        if kind == "daily":
            single = out if is_folder else free(out)
            middle = source.site.imaging.method if "flags" in source.types else "swht"
            files = write_daily(
                source,
                lambda day: free(out / file_name(source.site, f"{middle}_{day:%Y_%m_%d}")) if is_folder else single,
            )
        else:
            files = [free(out / f"echoes.{kind}" if is_folder else out)]
            write_table(source, files[0], kind == "csv")
        count, is_damaged = source.count, bool(source.damaged)
    unit = "samples" if kind == "sigmf" else "rows"
    click.echo(
        json.dumps({unit: count, "files": list(map(str, files))})
        if as_json
        else "\n".join([f"{count} {unit}", *map(str, files)])
    )
    if is_damaged:
        raise SystemExit(EXIT_DAMAGED)


def _format(out: Path, asked: str | None, is_folder: bool) -> str:
    """What to write. Other programs go by a file's ending, so HDF5 goes under its own endings only."""
    by_ending = _FORMAT_OF_SUFFIX.get(out.suffix.lower())
    kind = asked or by_ending or "daily"
    if kind != "daily" or is_folder or by_ending == "daily":
        return kind
    if by_ending:
        raise UserError(f"{out}: --format daily writes HDF5; end --out in .h5 or .hdf5, or leave --format out")
    raise UserError(
        f"{out}: --out ends in {out.suffix}, which export does not know; "
        f"end it in one of {', '.join(_FORMAT_OF_SUFFIX)}, or in / for a folder"
    )


def _check_ranges(cuts: dict[str, Any]) -> None:
    for name, order in (("region", "south, north, west and east"), ("altitude_km", "the lower, then the upper")):
        if cuts[name] and not cuts[name][0] <= cuts[name][1]:
            raise UserError(f"--{name.replace('_', '-')}: give {order}")


def _flags(names: tuple[str, ...]) -> int | None:
    from rxstream.products import Flag

    words = {name.upper().replace("-", "_") for name in names}
    if unknown := sorted(words - {"ALL", *Flag.__members__}):
        raise UserError(f"--allow {unknown[0]}: is not a flag; use all, or one of {', '.join(Flag.__members__)}")
    return None if "ALL" in words else sum(Flag[word] for word in words)


def _export_sigmf(
    paths: tuple[Path, ...], place: Any, start: datetime | None, stop: datetime | None
) -> tuple[list[Path], int, bool]:
    """The files written, their count of samples, and whether anything damaged was left out."""
    from rxstream.storage.level0.discovery import find_channels
    from rxstream_tools.archive.export_sigmf import write_sigmf

    found = find_channels(paths[0] / "level0" if (paths[0] / "level0").is_dir() else paths[0])
    if len(paths) > 1 or not found:
        raise UserError(f"{paths[0]}: --format sigmf takes one folder of Digital RF channels; give that")
    files = {name: place(f"{name}.sigmf-data") and place(f"{name}.sigmf-meta") for name in found}
    limits_s = [time.timestamp() if time else None for time in (start, stop)]
    damaged: dict[str, None] = {}
    counts = {
        name: write_sigmf(opener(), files[name], *limits_s, on_damage=damaged.setdefault)
        for name, opener in found.items()
    }
    for problem in damaged:
        logger.error("skipped %s", problem)
    return [files[name] for name, count in counts.items() if count], sum(counts.values()), bool(damaged)
