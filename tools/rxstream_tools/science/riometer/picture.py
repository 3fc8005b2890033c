"""The quiet-day curve, the absorption through the whole span, and the strongest event."""

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rxstream_tools.output import BLUE, GREY, ORANGE
from rxstream_tools.science.riometer.absorption import Absorption
from rxstream_tools.science.riometer.minutes import MINUTE_S, Status

_MARGIN_S = 3600
#: Each reason has its own row, so colour is not needed to tell them apart.
_SCREENED = {
    "Interference": [Status.INTERFERENCE],
    "Self-clutter": [Status.SELF_CLUTTER],
    "No quiet level": [Status.SHORT_SETUP, Status.NO_CURVE],
}


def draw(result: Absorption) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    axes = figure.subplot_mosaic([["curve", "event"], ["all", "all"], ["screened"] * 2], height_ratios=[5, 4, 1])
    _draw_curve(axes["curve"], result)
    _draw_absorption(axes["all"], result, np.ones(len(result.time_s), bool))
    axes["screened"].sharex(axes["all"])
    axes["all"].label_outer()
    for row, statuses in enumerate(_SCREENED.values()):
        times = result.time_s[np.isin(result.status, statuses)].astype("datetime64[s]")
        axes["screened"].plot(times, np.full(len(times), row), "|", color=ORANGE, markersize=6, rasterized=True)
    axes["screened"].set_yticks(range(len(_SCREENED)), list(_SCREENED), fontsize="small")
    axes["screened"].set(ylim=(len(_SCREENED) - 0.4, -0.6), xlabel="Time (UTC)")

    strongest = max(result.events, key=lambda event: event.peak_db, default=None)
    start_s, stop_s = strongest[:2] if strongest else [result.time_s[np.nanargmax(result.absorption_db)]] * 2
    near = (start_s - _MARGIN_S <= result.time_s) & (result.time_s <= stop_s + _MARGIN_S)
    _draw_absorption(axes["event"], result, near)
    axes["event"].set(title="Strongest absorption, ±2 errors", xlabel="Time (UTC)")
    return figure


def _draw_curve(axes: Axes, result: Absorption) -> None:
    curve = result.quiet_day
    level_db = result.stored_db - result.quiet_db + curve.at(result.sidereal_hours)[0]
    axes.plot(result.sidereal_hours, level_db, ".", markersize=1, color=GREY, rasterized=True, label="Stored minutes")
    axes.plot(curve.sidereal_hours, curve.level_db, color=BLUE, label="Quiet day")
    axes.set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="Local sidereal time (h)", ylabel="Noise (dB over 1 count²)")
    axes.set(ylim=(np.nanmin(level_db) - 0.2, np.nanmax(curve.level_db) + 1.5), title="Quiet-day curve")
    axes.legend(loc="upper left", fontsize="small", markerscale=5, ncols=2)


def _draw_absorption(axes: Axes, result: Absorption, chosen: np.ndarray) -> None:
    time_s = result.time_s[chosen]
    # On a full grid of minutes, so that no line crosses an outage.
    times = np.arange(time_s[0], time_s[-1] + 1, MINUTE_S).astype("datetime64[s]")
    absorption_db, error_db = grid = np.full((2, len(times)), np.nan)
    grid[:, (time_s - time_s[0]) // MINUTE_S] = result.absorption_db[chosen], result.error_db[chosen]
    band_db = (absorption_db - 2 * error_db, absorption_db + 2 * error_db)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.fill_between(times, *band_db, color=BLUE, alpha=0.25, linewidth=0, rasterized=True)
    axes.plot(times, absorption_db, color=BLUE, linewidth=0.9)
    axes.set_ylabel(f"Absorption at {result.frequency_hz / 1e6:g} MHz (dB)")
    axes.margins(x=0.01)
    locator = dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=8)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz="UTC"))
