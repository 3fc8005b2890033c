"""The imagers' errors on echoes of known direction. Give a file name to draw the plots too."""

import itertools
import sys

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks.common import SITE, window_of
from rxstream import DecodeStage, LocateStage
from rxstream.config import Site
from rxstream.imaging import Imager
from tests.imaging.hard_cases import WRONG_LOBE_KM, auroral_rows, auroral_windows, with_interferers
from tests.support.sites import small_site
from tests.support.visibilities import cells_of, cramer_rao_deg, echo

RNG = np.random.default_rng(0)
ALL = np.ones(SITE.antenna_count, bool)
FIT, SUPPRESSED, SEVERAL = (
    Imager(SITE.with_changes(imaging=settings)) for settings in ({}, {"method": "suppressed-swht"}, {"max_sources": 3})
)
SNRS_DB = (3, 10, 20)
STORM_ALTITUDE_KM = 105
WRONG_LOBE_DEG = 8


def directions(count: int, right_deg: float = 40) -> np.ndarray:
    return np.array([RNG.uniform(-40, right_deg, count), RNG.uniform(4, 18, count)])


def worst_tenths(errors: np.ndarray) -> np.ndarray:
    return np.percentile(np.abs(errors).reshape(2, -1), 90, axis=1)


def compare(snr_db: float, extent_deg: tuple[float, float], count: int) -> dict[str, np.ndarray]:
    """Each entry holds a figure for azimuth and one for elevation."""
    truth = directions(count)
    cells = cells_of(SITE, RNG, echo(SITE, RNG, *truth, snr_db, extent_deg))
    fit, suppressed = FIT.image(cells, ALL), SUPPRESSED.image(cells, ALL)
    errors = [fit.azimuth_deg, fit.elevation_deg] - truth
    return {
        "fit": worst_tenths(errors),
        "Suppressed-SWHT": worst_tenths([suppressed.azimuth_deg, suppressed.elevation_deg] - truth),
        "Cramér-Rao bound": worst_tenths(
            cramer_rao_deg(SITE, *truth, snr_db).T[..., None] * RNG.standard_normal((2, count, 50))
        ),
        "cover": (np.abs(errors) < [fit.azimuth_error_deg, fit.elevation_error_deg]).mean(axis=1),
    }


def separate(snr_db: float, extent_deg: tuple[float, float], count: int = 2000) -> tuple[float, float]:
    """How often two sources 20 degrees apart are both found, and how often one alone is split."""
    azimuth, elevation = directions(count, right_deg=20)
    one = echo(SITE, RNG, azimuth, elevation, snr_db, extent_deg)
    other = echo(SITE, RNG, azimuth + 20, elevation, snr_db + 10 * np.log10(0.75), extent_deg)
    found = SEVERAL.image(cells_of(SITE, RNG, one + other), ALL)
    level = np.abs(found.elevation_deg - elevation[found.cell]) < 3 + extent_deg[1]
    hits = [
        np.bincount(found.cell, level & (np.abs(found.azimuth_deg - azimuth[found.cell] - step) < 1 + extent_deg[0]))
        for step in (0, 20)
    ]
    return np.mean(hits[0] * hits[1] > 0), np.mean(np.bincount(SEVERAL.image(cells_of(SITE, RNG, one), ALL).cell) > 1)


def storm_altitude_errors_km() -> np.ndarray:
    decode, locate = DecodeStage(SITE), LocateStage(SITE)
    seconds = [locate.run(decode.run(window_of("storm", second))[0])[0] for second in range(3)]
    return np.concatenate([echoes.altitude[np.isfinite(echoes.altitude)] for echoes in seconds]) - STORM_ALTITUDE_KM


def valid_and_wrong(site: Site, snr_db: float, interferers_db: tuple[float, ...] = (), **options: object) -> str:
    """The share of rows that are valid, and the share of those that are in a wrong lobe."""
    truth = directions(4000)
    cells = cells_of(site, RNG, echo(site, RNG, *truth, snr_db, **options), with_interferers(site, interferers_db))
    echoes = LocateStage(site).run(cells)[0]
    errors = [echoes.azimuth - site.receiver.heading_deg, echoes.raw_elevation] - truth
    wrong = np.hypot(*((errors + 180) % 360 - 180)) > WRONG_LOBE_DEG
    return shares(echoes.valid == 1, wrong)


def shares(valid: np.ndarray, wrong: np.ndarray) -> str:
    return f"{100 * valid.mean():.1f}, {100 * wrong[valid].sum() / max(1, valid.sum()):.2f} %"


def print_lobes() -> None:
    sites = (SITE, small_site())
    print("\n| Echo | Ten antennas: valid, and wrong among those | Six antennas |")
    cases = {f"Steady point, {snr_db} dB": {"snr_db": snr_db, "steady": True} for snr_db in (3, 5)}
    for extent, snr_db in itertools.product(((3, 1), (6, 1), (6, 3)), (3, 10)):
        cases[f"Extent {pair(extent, 0)}, {snr_db} dB"] = {"snr_db": snr_db, "extent_deg": extent}
    for powers_db in ((10,), (30,), (30, 30)):
        name = f"Steady point, 8 dB, under interferers of {pair(powers_db, 0)} dB"
        cases[name] = {"snr_db": 8, "steady": True, "interferers_db": powers_db}
    for name, case in cases.items():
        print(f"| {name} | {' | '.join(valid_and_wrong(site, **case) for site in sites)} |")
    print("\n| Antennas | Away | Rows | Valid, and wrong among those |")
    for site, volumes in zip(sites, (12, 60), strict=True):
        windows = auroral_windows(site, volumes)
        for away in ((), *site.antennas_by_radio):
            flags, errors_km = auroral_rows(site, windows, away)
            names = pair(away, 0) or "none"
            print(
                f"| {site.antenna_count} | {names} | {len(flags):,} | {shares(flags == 0, errors_km > WRONG_LOBE_KM)} |"
            )


def pair(values: np.ndarray, digits: int = 2) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def draw(points: dict, wide: dict, storm_km: np.ndarray) -> Figure:
    figure = Figure(figsize=(13, 3.9), layout="constrained")
    point_axes, wide_axes, storm_axes = figure.subplots(1, 3)
    colours = {"fit": "#0072B2", "Suppressed-SWHT": "#D55E00", "Cramér-Rao bound": "black"}
    widths = {extent[0]: row for (extent, snr_db), row in wide.items() if snr_db == 10 and extent[1] == 1}
    for axes, rows, names in ((point_axes, points, list(colours)), (wide_axes, widths, list(colours)[:2])):
        for name in names:
            for axis, (angle, style) in enumerate((("azimuth", "o-"), ("elevation", "s--"))):
                values = [row[name][axis] for row in rows.values()]
                axes.semilogy(
                    list(rows), values, style, color=colours[name], label=f"{name}, {angle}", markersize=4, linewidth=1
                )
        axes.set_ylabel("90th percentile of the error (°)")
        axes.yaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter()
        )
        axes.grid(alpha=0.25, which="both")
    point_axes.set(title="Point echoes", xlabel="SNR (dB)")
    wide_axes.set(title="Wide echoes at 10 dB, 1° tall", xlabel="Azimuth extent σ (°)")
    figure.legend(*point_axes.get_legend_handles_labels(), loc="outside lower left", ncols=3, frameon=False)
    storm_axes.hist(storm_km, np.arange(-25, 25.5, 0.5), color=colours["fit"])
    storm_axes.set(
        title=f"A storm's cells: median {np.median(storm_km):+.2f} km", xlabel="Altitude error (km)", ylabel="Cells"
    )
    return figure


if __name__ == "__main__":
    print("| SNR, dB | Fit | Bound | Ratio | Errors cover | Suppressed-SWHT |")
    points = {snr_db: compare(snr_db, (0, 0), 4000) for snr_db in SNRS_DB}
    for snr_db, row in points.items():
        bound = row["Cramér-Rao bound"]
        print(
            f"| {snr_db} | {pair(row['fit'], 3)} | {pair(bound, 3)} | {pair(row['fit'] / bound)} |"
            f" {pair(100 * row['cover'], 0)} % | {pair(row['Suppressed-SWHT'])} |"
        )
    print("\n| Extent | SNR, dB | Fit | Suppressed-SWHT |")
    wide = {
        (extent, snr_db): compare(snr_db, extent, 2000)
        for extent in ((1, 1), (3, 1), (6, 1), (3, 3), (6, 3))
        for snr_db in SNRS_DB
    }
    for (extent, snr_db), row in wide.items():
        print(f"| {pair(extent, 0)} | {snr_db} | {pair(row['fit'])} | {pair(row['Suppressed-SWHT'])} |")
    print("\n| Extent | Both found at 3, 10, 20 dB | One split at 3, 10, 20 dB |")
    for extent in ((0, 0), (1, 1), (3, 1), (3, 3)):
        both, split = 100 * np.transpose([separate(snr_db, extent) for snr_db in SNRS_DB])
        print(f"| {pair(extent, 0)} | {pair(both, 0)} % | {pair(split)} % |")
    storm_km = storm_altitude_errors_km()
    print(
        f"\nStorm: {len(storm_km)} cells, median altitude error {np.median(storm_km):+.2f} km, "
        f"median size {np.median(np.abs(storm_km)):.1f} km"
    )
    print_lobes()
    if len(sys.argv) > 1:
        draw(points, wide, storm_km).savefig(sys.argv[1], dpi=110)
