"""``rxstream coverage``."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rxstream.cli.options import PATH, config_option, json_option
from rxstream.errors import UserError
from rxstream_tools.options import (
    check_outputs,
    count_option,
    given,
    number_option,
    overwrite_option,
    plot_option,
    stacked,
)

if TYPE_CHECKING:
    from rxstream.config import Site
    from rxstream_tools.design.coverage.shell import Station

_ANALYTIC = ("gain_dbd", "beamwidth_deg", "front_to_back_db", "height_m", "antennas", "spacing_wavelengths")


def _station_options(end: str, antennas: int) -> Callable[[Any], Any]:
    """The defaults are ICEBEAR's antennas."""
    return stacked(
        number_option(f"--{end}-gain-dbd", 14, -30, 60, "Of one antenna in free space."),
        number_option(f"--{end}-beamwidth-deg", 40, 1, 360, "Between its half-power points."),
        number_option(f"--{end}-front-to-back-db", 30, 0, 100, "The floor of its pattern."),
        number_option(f"--{end}-height-m", 15, 0, 1000, "Above flat ground; 0 for no ground."),
        count_option(f"--{end}-antennas", antennas, 1, 1000, "Side by side, fed in phase."),
        number_option(f"--{end}-spacing-wavelengths", 3, 0.1, 100, "Between those."),
        click.option(f"--{end}-pattern", type=PATH, metavar="FILE", help="NEC output or CSV, in place of those six."),
        number_option(f"--{end}-boresight-deg", 0, -360, 360, "The phi (NEC) or azimuth (CSV) of boresight in it."),
        number_option(f"--{end}-horizon-deg", 0, 0, 89, "The lowest elevation in view."),
    )


@click.command()
@config_option
@number_option("--altitude-km", 100, 1, 2000, "Of the shell, above the WGS84 ellipsoid.")
@number_option("--resolution-km", None, 0.01, 1000, "Size of a pixel. [default: 1/250 of the way to the horizon]")
@_station_options("tx", antennas=2)
@_station_options("rx", antennas=1)
@click.option("--write-map", type=PATH, metavar="FILE", help="Write each pixel that both ends see, as CSV.")
@overwrite_option
@plot_option
@json_option
def coverage(
    config: Path,
    altitude_km: float,
    resolution_km: float | None,
    write_map: Path | None,
    overwrite: bool,
    plot: Path | None,
    as_json: bool,
    **station_options: Any,
) -> None:
    """Map the gain of the link at one altitude.

    The --tx options describe the transmitter's antennas, and the --rx options one channel of the receiver.
    """
    from rxstream.config import load_radar
    from rxstream_tools.design.coverage import report
    from rxstream_tools.design.coverage.shell import gain_map
    from rxstream_tools.output import deliver, write_file

    check_outputs(overwrite, write_map, plot if plot == write_map else None)
    site = load_radar(config)
    transmitter, receiver = (_station(site, end, station_options) for end in ("tx", "rx"))
    gains = gain_map(transmitter, receiver, altitude_km, resolution_km)
    if not gains.seen.any():
        raise UserError(
            f"{config}: transmitter and receiver see no common point at {altitude_km:g} km; "
            "check their latitudes and longitudes, raise --altitude-km or lower the horizons"
        )
    if write_map:
        write_file(write_map, report.as_csv(gains))
    result = report.summary(gains)
    paragraphs = [*report.paragraphs(result), f"Wrote {write_map}" if write_map else ""]
    deliver(result, paragraphs, report.draw(gains), plot, "coverage", as_json)


def _station(site: "Site", end: str, options: dict[str, Any]) -> "Station":
    from rxstream_tools.design.coverage.pattern_file import read_pattern
    from rxstream_tools.design.coverage.patterns import Pattern, YagiRow
    from rxstream_tools.design.coverage.shell import Station

    pattern: Pattern
    if path := options[f"{end}_pattern"]:
        if unused := given(*(f"{end}_{name}" for name in _ANALYTIC)):
            raise UserError(f"{path}: is the whole pattern, ground and all; leave out {unused[0]}")
        pattern = read_pattern(path, site.radar.carrier_hz, options[f"{end}_boresight_deg"])
    elif given(f"{end}_boresight_deg"):
        raise UserError(f"--{end}-boresight-deg: needs --{end}-pattern; the site file's heading turns the antenna")
    else:
        pattern = YagiRow(site.wavelength_m, **{name: options[f"{end}_{name}"] for name in _ANALYTIC})
    return Station(site.transmitter if end == "tx" else site.receiver, pattern, options[f"{end}_horizon_deg"])
