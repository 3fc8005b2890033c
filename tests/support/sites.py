"""The small test site, its samples and its recordings."""

from pathlib import Path

import digital_rf
import numpy as np
import pymap3d
import tomli_w

from rxstream.config import load_site
from rxstream.products import Timing, Window
from rxstream_sim.sky import Synthesiser, site_sky, to_int16

DATA = Path(__file__).parents[1] / "data"
START_S = 1_607_835_600
#: Where small-sky.toml has its steady echo.
STEADY = (63.5, 11.5, 100)


def small_site(**changes):
    return load_site(DATA / "small.toml").with_changes(**changes)


def saved(site, **changes):
    """Change a site's own file, for the commands that read it."""
    site.source.write_text(tomli_w.dumps(site.with_changes(**changes).resolved()))
    return load_site(site.source)


def samples_of(site, start_sample, count, sky=None):
    """(antenna, sample, 2) int16."""
    return to_int16(Synthesiser(sky or site_sky(site), site).voltages(start_sample, count))


def window_of(site, second=0, sky=None):
    window = Window.empty(site, (START_S + second) * site.sample_rate_hz)
    window.samples[:] = samples_of(site, window.first_sample, window.present.shape[1], sky)
    window.present[:] = True
    window.timing_quality[:] = Timing.LOCKED
    return window


def write_channels(folder, rate_hz, start_sample, samples, present=None, names=None, **options):
    """Digital RF as any recorder would write it, from (antenna, sample, 2), leaving out what is not present."""
    options = {"is_continuous": False, "marching_periods": False} | options
    for antenna, pairs in enumerate(samples):
        channel = folder / (names[antenna] if names else f"antenna{antenna}")
        channel.mkdir(parents=True)
        kept = np.ones(len(pairs), bool) if present is None else present[antenna]
        edges = np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2)
        with digital_rf.DigitalRFWriter(
            str(channel), pairs.dtype, 3600, 1000, start_sample, rate_hz, 1, **options
        ) as writer:
            for start, stop in edges.tolist():
                writer.rf_write(np.ascontiguousarray(pairs[start:stop]), start)


def distance_km(first, second):
    """Between two (latitude, longitude, altitude in km)."""
    ends = [np.array(pymap3d.geodetic2ecef(lat, lon, 1000 * np.asarray(alt))).T for lat, lon, alt in (first, second)]
    return np.linalg.norm(ends[0] - ends[1], axis=-1) / 1000


def strongest_places(rows, among=None):
    """(latitude, longitude, altitude) arrays of the strongest valid row of each integration."""
    usable = (rows["valid"] == 1) & (True if among is None else among)
    strength = np.where(usable, rows["snr_db"], -np.inf)
    best = [np.where(rows["time"] == time, strength, -np.inf).argmax() for time in np.unique(rows["time"][usable])]
    return tuple(rows[name][best] for name in ("latitude", "longitude", "altitude"))


def assert_same_columns(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)
