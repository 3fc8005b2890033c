"""Puts what the cleaning step found into the decoding daemon's status and log."""

import logging
import math
from typing import Any

from rxstream.config import Site
from rxstream.daemons.daemon import Daemon
from rxstream.products import Cells
from rxstream.products.episodes import QUIET_S, Episode, Episodes
from rxstream.products.faults import NOT_CLEANED, antenna_words
from rxstream.products.interference_faults import interference_faults
from rxstream.timebase import format_sample

logger = logging.getLogger(__name__)

#: The fields of ``Cells`` that become readings under their own names.
_REMOVED = ("blanked_share", "notched_share", "clutter_removed_db", "floor_db")


class InterferenceWatch:
    """An interferer or a warning stands until ``QUIET_S`` after its last sign, so that notices do not flap."""

    def __init__(self, site: Site, daemon: Daemon) -> None:
        self._site, self._daemon = site, daemon
        self._episodes = Episodes(site.sample_rate_hz)
        self._warned_at_sample: dict[str, int] = {}

    def see(self, start_sample: int, cells: Cells | None) -> None:
        """Call for each live integration, with None if it could not be decoded."""
        self._episodes.pop_ended(start_sample)
        for key, sample in list(self._warned_at_sample.items()):
            if abs(start_sample - sample) > QUIET_S * self._site.sample_rate_hz:
                del self._warned_at_sample[key]
                self._daemon.warn(key, None)
        if cells is not None:
            self._take(cells)
        if self._site.clean.enabled:
            self._daemon.readings["interferers"] = [self._reading(episode) for episode in self._episodes.current]

    def _take(self, cells: Cells) -> None:
        daemon = self._daemon
        removed = [fault for fault in interference_faults(self._site, cells) if fault.cause != NOT_CLEANED]
        for found in (episode.latest for episode in self._episodes.add(removed)):
            logger.info("%s: found %s on %s: %s", daemon.name, found.cause, antenna_words(found.antennas), found.detail)
        if cells.cleaned:
            daemon.readings.update({name: round(getattr(cells, name), 4) for name in _REMOVED})
        if cells.doubtful_snr > 0:
            daemon.counters["integrations_not_cleaned"] += 1
            self._warn(
                "not_cleaned",
                cells,
                f"interference or self-clutter is left, so cells of up to {10 * math.log10(cells.doubtful_snr):.0f} dB "
                "are flagged; find the source by the interferers' bearings, or in a storm raise clean.clutter_steps",
            )
        if cells.cells_over_limit:
            daemon.counters["cells_over_limit"] += cells.cells_over_limit
            self._warn("cell_limit", cells, f"{cells.cells_over_limit} cells were over the limit; {self._cure(cells)}")

    def _cure(self, cells: Cells) -> str:
        if len(cells) < self._site.decode.max_cells:
            return "they may be interference, so remove its source; or raise clean.max_doubtful_cells to keep them"
        if not cells.cleaned:
            return "if they are interference, set clean.enabled; if they are echoes, raise decode.max_cells"
        return "raise decode.max_cells to keep them, or decode.snr_cutoff_db to find fewer"

    def _warn(self, key: str, cells: Cells, text: str) -> None:
        self._warned_at_sample[key] = cells.start_sample
        self._daemon.warn(key, text)

    def _reading(self, episode: Episode) -> dict[str, Any]:
        latest, rate_hz = episode.latest, self._site.sample_rate_hz
        return {
            "kind": latest.cause,
            "detail": latest.detail,
            "power_db": latest.power_db,
            "frequency_hz": latest.frequency_hz,
            "bearing_deg": latest.bearing_deg,
            "rate_hz": latest.rate_hz,
            "antennas": list(latest.antennas),
            "since": format_sample(episode.start_sample, rate_hz),
            "last_heard": format_sample(latest.start_sample, rate_hz),
        }
