"""``rxstream aspect``."""

import contextlib
from datetime import UTC, datetime
from pathlib import Path

import click

from rxstream.cli.options import PATH, json_option, time_option
from rxstream.errors import UserError
from rxstream_tools.options import (
    Number,
    check_outputs,
    count_option,
    number_option,
    overwrite_option,
    plot_option,
    stacked,
)

_case_argument = click.argument("case_path", metavar="CASE", type=PATH)
_limit_option = number_option("--limit-deg", 3, 0.01, 90, "The aspect angle within which aurora is seen.")
_time_option = number_option("--time-s", None, -1e10, 1e10, "On the satellite's track. [default: the middle]")
_result_options = stacked(plot_option, json_option)


class _EchoesByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, *ctx.help_option_names):
            args = ["echoes", *args]
        return super().parse_args(ctx, args)


@click.group(cls=_EchoesByDefault)
def aspect() -> None:
    """Magnetic aspect: of each echo, as a map, or by inversion.

    `rxstream aspect LEVEL2` is short for `rxstream aspect echoes LEVEL2`.
    """


def _check_files(overwrite: bool, written: Path | None, plot: Path | None, *read: Path | None) -> None:
    if written and written.resolve() in [path.resolve() for path in read if path]:
        raise UserError(f"{written}: is also an input; give another name")
    check_outputs(overwrite, written, plot if plot == written else None)


@aspect.command()
@click.argument("paths", metavar="LEVEL2...", type=PATH, nargs=-1, required=True)
@time_option("--start", "From this UTC time.")
@time_option("--stop", "Until this UTC time.")
@number_option("--min-snr-db", None, -100, 200, "Leave out weaker echoes.")
@click.option("--flagged", is_flag=True, help="Include the rows that are flagged.")
@_limit_option
@click.option("--csv", type=PATH, metavar="FILE", help="Write each echo, with its angle and that angle's error.")
@overwrite_option
@_result_options
def echoes(
    paths: tuple[Path, ...],
    start: datetime | None,
    stop: datetime | None,
    min_snr_db: float | None,
    flagged: bool,
    limit_deg: float,
    csv: Path | None,
    overwrite: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    """The aspect angle of each echo in Level 2 files or folders."""
    from rxstream.storage.files import replacing
    from rxstream_tools.level2_rows import Cuts
    from rxstream_tools.output import deliver
    from rxstream_tools.science.aspect import echo_aspects
    from rxstream_tools.science.aspect import report_echoes as report

    _check_files(overwrite, csv, plot, *paths)
    tally, cuts = report.Tally(limit_deg), Cuts(start, stop, min_snr_db, allowed_flags=None if flagged else 0)
    with contextlib.ExitStack() as stack:
        if csv:
            csv.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(stack.enter_context(replacing(csv)).open("w"))
            report.write_rows(file, None)
        for rows in echo_aspects(*paths, cuts=cuts):
            tally.add(rows)
            if csv:
                report.write_rows(file, rows)
        if not tally.count:
            raise UserError(f"{paths[0]}: has no located echo that passes the cuts; check --start, --stop and the SNR")
    result = tally.summary()
    deliver(result, [*report.paragraphs(result), f"Wrote {csv}" if csv else ""], tally.draw(), plot, "aspect", as_json)


@aspect.command("map")
@click.argument("case_path", metavar="[CASE]", type=PATH, required=False)
@click.option("--config", type=PATH, metavar="FILE", help="In place of CASE: the link of this site file.")
@time_option("--date", "Of the field, with --config. [default: today]")
@number_option("--altitude-km", 105, 50, 1000, "Of the shell, above the WGS84 ellipsoid.")
@_time_option
@_limit_option
@number_option("--field-error-deg", 0.2, 0, 10, "How far the true field may lean from IGRF's.")
@count_option("--pixels", 400, 10, 1000, "Across the map.")
@click.option("--csv", type=PATH, metavar="FILE", help="Write each pixel that both ends see.")
@overwrite_option
@_result_options
def map_command(
    case_path: Path | None,
    config: Path | None,
    date: datetime | None,
    altitude_km: float,
    time_s: float | None,
    limit_deg: float,
    field_error_deg: float,
    pixels: int,
    csv: Path | None,
    overwrite: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Map where a link can see aurora."""
    from rxstream.config import load_radar
    from rxstream_tools.output import deliver, write_file
    from rxstream_tools.science.aspect import aspect_map, case_of_site, load_case
    from rxstream_tools.science.aspect import report_map as report

    _check_files(overwrite, csv, plot, case_path, config)
    if config and not case_path:
        case = case_of_site(load_radar(config), date or datetime.now(UTC))
    elif case_path and not config and not date:
        case = load_case(case_path)
    else:
        raise UserError("give either a case file, which has its own date, or --config and perhaps --date")
    sky = aspect_map(case, altitude_km, time_s, pixels)
    if csv:
        write_file(csv, report.as_csv(sky))
    result = report.summary(sky, limit_deg, field_error_deg)
    paragraphs = [*report.paragraphs(result), f"Wrote {csv}" if csv else ""]
    deliver(result, paragraphs, report.draw(sky, limit_deg), plot, "aspect-map", as_json)


@aspect.command()
@_case_argument
@click.option("--altitude-km", type=Number(50, 1000), multiple=True, help="May be repeated. [default: the model's]")
@_time_option
@_result_options
def ambiguity(
    case_path: Path, altitude_km: tuple[float, ...], time_s: float | None, plot: Path | None, as_json: bool
) -> None:
    """A link's resolution in altitude and in aspect angle."""
    from rxstream_tools.output import deliver
    from rxstream_tools.science.aspect import ambiguity_functions, load_case
    from rxstream_tools.science.aspect import report_ambiguity as report

    functions = ambiguity_functions(load_case(case_path), altitude_km, time_s)
    result = report.summary(functions)
    deliver(result, report.paragraphs(result), report.draw(functions), plot, "aspect-ambiguity", as_json)


@aspect.command()
@_case_argument
@click.option("--out", type=PATH, required=True, metavar="FILE", help="The measurements, as CSV.")
@count_option("--seed", 0, 0, 2**32, "Of the noise.")
@overwrite_option
@_result_options
def simulate(case_path: Path, out: Path, seed: int, overwrite: bool, plot: Path | None, as_json: bool) -> None:
    """Write the measurements that a case's [simulation] would give."""
    from rxstream_tools.output import deliver, write_file
    from rxstream_tools.science.aspect import load_case, model
    from rxstream_tools.science.aspect.report_inversion import draw_measurements

    _check_files(overwrite, out, plot, case_path)
    made = model.simulate(load_case(case_path), seed)
    write_file(out, made.as_csv())
    result, line = {"count": len(made.power), "file": str(out)}, f"Wrote {len(made.power)} measurements to {out}"
    deliver(result, [line], draw_measurements(made), plot, "aspect-simulation", as_json)


@aspect.command()
@_case_argument
@click.argument("data_path", metavar="MEASUREMENTS", type=PATH)
@_result_options
def invert(case_path: Path, data_path: Path, plot: Path | None, as_json: bool) -> None:
    """Intensity and aspect width by altitude, from measured powers.

    MEASUREMENTS is a CSV file with the columns time_s, delay_us, power and perhaps power_error.
    """
    from rxstream_tools.output import deliver
    from rxstream_tools.science.aspect import inversion, load_case, read_measurements
    from rxstream_tools.science.aspect import report_inversion as report

    case, measurements = load_case(case_path), read_measurements(data_path)
    fit = inversion.invert(case, measurements)
    result = report.summary(fit)
    deliver(result, report.paragraphs(result), report.draw(fit, measurements), plot, "aspect-inversion", as_json)
