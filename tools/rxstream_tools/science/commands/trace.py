"""``rxstream trace``."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rxstream.cli.options import PATH, json_option, time_option
from rxstream.errors import UserError
from rxstream_tools.options import check_outputs, given, number_option, overwrite_option, plot_option

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rxstream_tools.science.rays import Profile

_Report = tuple[dict[str, Any], list[str], "Figure"]

_NORMAL_E_LAYER = "3e11,110,10"
#: Close together near the horizon, where refraction is.
_ELEVATIONS_DEG = (0, 0.5, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 45, 60, 80)


@click.command()
@click.argument("case_path", metavar="[CASE]", type=PATH, required=False)
@click.option("--config", type=PATH, metavar="FILE", help="In place of CASE: the refraction errors of this radar.")
@click.option("--profile", type=PATH, metavar="FILE", help="With --config: altitude_km and electron_density_m3.")
@click.option(
    "--layer",
    multiple=True,
    metavar="M3,KM,KM",
    help="With --config: a Chapman layer's peak density, peak altitude and scale height. "
    f"May be repeated. [default: {_NORMAL_E_LAYER}]",
)
@number_option("--altitude-km", 105, 50, 1000, "With --config: of the scatterers.")
@number_option("--azimuth-deg", None, -360, 360, "With --config: east of true north. [default: the boresight]")
@time_option("--date", "With --config: of the field. [default: today]")
@click.option("--csv", type=PATH, metavar="FILE", help="Write every point.")
@overwrite_option
@plot_option
@json_option
def trace(
    case_path: Path | None,
    config: Path | None,
    profile: Path | None,
    layer: tuple[str, ...],
    altitude_km: float,
    azimuth_deg: float | None,
    date: datetime | None,
    csv: Path | None,
    overwrite: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Trace O and X rays to a satellite or a scatterer.

    CASE is a file such as configs/isis2.toml.
    """
    from rxstream_tools.output import deliver, write_file
    from rxstream_tools.science.rays.reporting import as_csv

    outputs = (overwrite, csv, plot if plot == csv else None)
    if config and not case_path:
        _check_not_input(csv, config, profile)
        check_outputs(*outputs)
        result, words, figure = _radar(config, _profile(profile, layer), date, altitude_km, azimuth_deg)
    elif case_path and not config:
        if extra := given("profile", "layer", "altitude_km", "azimuth_deg", "date"):
            raise UserError(f"{extra[0]} goes with --config; set it in {case_path} instead")
        check_outputs(*outputs)
        result, words, figure = _pass(case_path, csv)
    else:
        raise UserError("give either a case file, such as configs/isis2.toml, or a site file with --config")
    if csv:
        write_file(csv, as_csv(result["points"]))
    deliver(result, [*words, f"Wrote {csv}" if csv else ""], figure, plot, "trace", as_json)


def _check_not_input(csv: Path | None, *read: Path | None) -> None:
    if csv and csv.resolve() in [path.resolve() for path in read if path]:
        raise UserError(f"{csv}: is also an input; give --csv another name")


def _pass(case_path: Path, csv: Path | None) -> _Report:
    from rxstream_tools.science.rays import load_case, trace_pass
    from rxstream_tools.science.rays import report_pass as report

    case = load_case(case_path)
    _check_not_input(csv, case_path, case.ionosphere.profile_file, case.orbit.tle_file if case.orbit else None)
    found = trace_pass(case)
    result = report.summary(found)
    return result, report.paragraphs(result), report.draw(found)


def _radar(
    config: Path, profile: "Profile", date: datetime | None, altitude_km: float, azimuth_deg: float | None
) -> _Report:
    import numpy as np

    from rxstream.config import load_radar
    from rxstream_tools.science.rays import radar_refraction
    from rxstream_tools.science.rays import report_refraction as report
    from rxstream_tools.science.rays.medium import MAX_CARRIER_HZ, MIN_CARRIER_HZ

    site = load_radar(config)
    if not MIN_CARRIER_HZ <= site.radar.carrier_hz <= MAX_CARRIER_HZ:
        raise UserError(f"{config}: radar.carrier_hz: give from {MIN_CARRIER_HZ:g} to {MAX_CARRIER_HZ:g} to trace rays")
    azimuth_deg = site.receiver.heading_deg if azimuth_deg is None else azimuth_deg
    found = radar_refraction(
        site, profile, date or datetime.now(UTC), altitude_km, azimuth_deg, np.array(_ELEVATIONS_DEG)
    )
    result = report.summary(found)
    return result, report.paragraphs(result), report.draw(found)


def _profile(path: Path | None, layers: tuple[str, ...]) -> "Profile":
    from rxstream.config.schema import validate
    from rxstream_tools.science.rays.profile import MAX_LAYERS, Layer, chapman_profile, read_profile

    if path and layers:
        raise UserError("--profile and --layer each give the whole ionosphere; keep one")
    if path:
        return read_profile(path)
    parts = [text.split(",") for text in layers or [_NORMAL_E_LAYER]]
    if len(parts) > MAX_LAYERS or any(len(numbers) != len(Layer.model_fields) for numbers in parts):
        raise UserError(f"--layer: give up to {MAX_LAYERS}, each of three numbers, such as {_NORMAL_E_LAYER}")
    tables = [dict(zip(Layer.model_fields, numbers, strict=True)) for numbers in parts]
    return chapman_profile([validate(Layer, values, Path("--layer")) for values in tables])
