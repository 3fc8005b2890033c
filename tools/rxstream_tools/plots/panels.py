"""The panels that every picture of Level 2 is made of."""

from datetime import UTC, datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from rxstream_tools.plots.colours import VELOCITY_COLOURS
from rxstream_tools.plots.digest import ALTITUDE_EDGES_KM, OUTLINE_ALTITUDE_KM, Digest, Grid
from rxstream_tools.plots.echo_rows import Rows

LABELS = {"latitude": "Latitude (°N)", "longitude": "Longitude (°E)", "altitude": "Altitude (km)"}
ALTITUDE_LIMITS_KM = (70, 140)
_NO_DATA_COLOUR = "0.85"
_EARTH_KM_PER_DEG = 111.2


def span_words(digest: Digest) -> str:
    start, stop = (datetime.fromtimestamp(second, UTC) for second in (digest.rows.start_s, digest.rows.stop_s))
    site, end = digest.rows.site, f"{stop:%H:%M:%S}" if stop.date() == start.date() else f"{stop:%Y-%m-%d %H:%M:%S}"
    link = f"{site.transmitter.name} to {site.receiver.name}"
    return f"{link}, {start:%Y-%m-%d %H:%M:%S} to {end} UTC, {digest.count:,} echo cells"


def _dates(seconds: np.ndarray) -> np.ndarray:
    return np.rint(1000 * seconds).astype("datetime64[ms]")


def _time_axis(axes: Axes, digest: Digest) -> None:
    """Grey where the radar gave no data, so that white means no echo."""
    edges, locator = _dates(digest.time_edges_s), AutoDateLocator(tz=UTC)
    for first, stop in np.flatnonzero(np.diff(digest.observed == 0, prepend=False, append=False)).reshape(-1, 2):
        axes.axvspan(edges[first], edges[stop], color=_NO_DATA_COLOUR, linewidth=0)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz=UTC, show_offset=False))
    axes.set(xlabel="Time (UTC)" + "; grey is no data" * (not digest.observed.all()), xlim=edges[[0, -1]])


def _snr_mesh(axes: Axes, x_edges: np.ndarray, grid: Grid) -> None:
    finite = grid.values[np.isfinite(grid.values)]
    norm = Normalize(min(0, finite.min(initial=0)), max(10, np.percentile(finite, 99.5) if len(finite) else 0))
    mesh = axes.pcolormesh(x_edges, grid.y_edges, grid.values, norm=norm, rasterized=True)
    axes.figure.colorbar(
        mesh, ax=axes, label="Strongest SNR (dB)", extend="max", pad=0.015, ticks=MaxNLocator(6, integer=True)
    )


def range_doppler(axes: Axes, digest: Digest) -> None:
    _snr_mesh(axes, digest.range_doppler.x_edges, digest.range_doppler)
    axes.set(xlabel="Doppler shift (Hz)", ylabel="Total path (km)")


def range_time(axes: Axes, digest: Digest) -> None:
    _snr_mesh(axes, _dates(digest.time_edges_s), digest.range_time)
    _time_axis(axes, digest)
    axes.set_ylabel("Total path (km)")


def doppler_time(axes: Axes, digest: Digest) -> None:
    _snr_mesh(axes, _dates(digest.time_edges_s), digest.doppler_time)
    _time_axis(axes, digest)
    axes.set_ylabel("Doppler shift (Hz)")


def noise_time(axes: Axes, digest: Digest) -> None:
    relative_db = 10 * np.log10(
        np.maximum(digest.noise, 1e-30) / max(np.nanmin(np.append(digest.noise, np.inf)), 1e-30)
    )
    axes.step(
        _dates(digest.time_edges_s), np.append(relative_db, relative_db[-1]), where="post", color="black", linewidth=1
    )
    if np.isnan(digest.noise).all():
        axes.text(0.5, 0.5, "not stored in these files", transform=axes.transAxes, ha="center", va="center")
    _time_axis(axes, digest)
    axes.set_ylabel("Noise and\nclutter (dB)")
    axes.grid(alpha=0.25)


def altitude(axes: Axes, digest: Digest) -> None:
    axes.stairs(digest.altitude_counts, ALTITUDE_EDGES_KM, orientation="horizontal", fill=True, color="#0072b2")
    outside = digest.count - digest.altitude_counts.sum()
    note = f"\n({outside:,.0f} off the scale)" if outside else ""
    axes.set(xlabel=f"Echo cells in each km{note}", ylabel=LABELS["altitude"], ylim=ALTITUDE_EDGES_KM[[0, -1]])
    axes.locator_params(axis="x", nbins=5)
    axes.grid(alpha=0.25)


def ground(axes: Axes, digest: Digest) -> None:
    """The two sites and the field of view, on true proportions."""
    site, (latitude, longitude) = digest.rows.site, digest.outline
    axes.plot(longitude, latitude, color="0.45", linewidth=0.8, label=f"view at {OUTLINE_ALTITUDE_KM} km")
    for place, marker, role in ((site.receiver, "v", "receiver"), (site.transmitter, "^", "transmitter")):
        axes.plot(digest.rows.unwrapped(place.longitude_deg), place.latitude_deg, marker, color="black", label=role)
    axes.set_aspect(1 / np.cos(np.radians(latitude.mean())), adjustable="datalim")
    axes.set(xlabel=LABELS["longitude"], ylabel=LABELS["latitude"])
    axes.legend(loc="lower right", fontsize="small", frameon=False)
    axes.grid(alpha=0.25)


def density(axes: Axes, digest: Digest) -> None:
    grid, hours = digest.density, len(digest.rows.times) * digest.rows.site.integration_seconds / 3600
    bin_km2 = (
        np.diff(grid.x_edges)[0]
        * np.diff(grid.y_edges)
        * np.cos(np.radians(grid.y_edges[:-1])).clip(0.01)
        * _EARTH_KM_PER_DEG**2
    )
    rate = np.where(grid.values > 0, grid.values / bin_km2[:, None] / hours, np.nan)
    norm = LogNorm() if grid.values.any() else LogNorm(1, 10)
    mesh = axes.pcolormesh(grid.x_edges, grid.y_edges, rate, norm=norm, cmap="cividis", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="Echo cells per km² and hour observed", pad=0.015)
    ground(axes, digest)


def dots(axes: Axes, digest: Digest, rows: Rows, x: str, y: str) -> PathCollection:
    """Rows coloured by their speed, on the scale of the whole digest."""
    speeds = np.abs(digest.sample["velocity_magnitude"])
    fastest = max(50, np.nanpercentile(np.append(speeds, 0), 99))
    size = float(np.clip(600 / np.sqrt(len(rows[x]) + 1), 1.5, 16))
    style = {"cmap": VELOCITY_COLOURS, "norm": Normalize(-fastest, fastest), "linewidths": 0, "rasterized": True}
    axes.set(xlabel=LABELS[x], ylabel=LABELS[y])
    axes.grid(alpha=0.25)
    return axes.scatter(rows[x], rows[y], size, rows["velocity_magnitude"], **style)  # type: ignore[arg-type]
