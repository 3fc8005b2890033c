"""The feeds' complex gains: the inverse of the correction that they need, of which the site may know only a part."""

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream_sim.sky.description import Sky

#: A gain stops drifting here, so that a date far from the origin cannot overflow it.
_MOST_DRIFT_DB = 60


class FeedGains:
    def __init__(self, sky: Sky, site: Site) -> None:
        feeds, count = sky.feeds, site.antenna_count
        for key, values in feeds:
            if isinstance(values, tuple) and len(values) not in (0, count):
                raise UserError(
                    f"{sky.source}: feeds.{key}: has {len(values)} entries, "
                    f"but the site has {count} antennas; give one for each"
                )
        magnitudes = np.array(feeds.extra_magnitude or [1] * count, float)
        phases_deg = np.array(feeds.extra_phase_deg or [0] * count, float)
        if feeds.site_errors:
            magnitudes *= site.array.feed_magnitude
            phases_deg += site.array.feed_phase_deg
        self._at_origin = (magnitudes * np.exp(-1j * np.radians(phases_deg))).astype(np.complex64)
        self._drifts = feeds.drifts
        self._deg_per_hour = np.array(feeds.drift_deg_per_hour or [0] * count, float)
        self._db_per_hour = np.array(feeds.drift_db_per_hour or [0] * count, float)

    def after(self, hours: float) -> np.ndarray:
        """complex64 for each antenna, this long after the sky's origin."""
        if not self._drifts:
            return self._at_origin
        magnitudes = 10 ** (np.clip(self._db_per_hour * hours, -_MOST_DRIFT_DB, _MOST_DRIFT_DB) / 20)
        return (self._at_origin * magnitudes * np.exp(-1j * np.radians(self._deg_per_hour * hours))).astype(
            np.complex64
        )
