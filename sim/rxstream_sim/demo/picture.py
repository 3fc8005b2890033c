"""The demo's picture: the range-Doppler map before and after cleaning, the interferers, and the echoes."""

import logging
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.products import Echoes, RangeDopplerMap
from rxstream_sim.sky import TruthRow

logger = logging.getLogger(__name__)

#: The maps cover this many of the last integrations, so that a long demo still ends promptly.
MAPPED_INTEGRATIONS = 15


def save_picture(
    site: Site,
    seconds: list[Echoes],
    maps: Mapping[int, RangeDopplerMap],
    truth: list[TruthRow],
    interferers: Sequence[str],
    path: Path,
) -> None:
    """``maps`` are the live chain's, by start. Call it once the recorder has stopped."""
    from rxstream_tools.plots.overview import Uncleaned, draw_overview, peak_of

    mapped = [echoes for echoes in seconds if echoes.start_sample in maps][-MAPPED_INTEGRATIONS:]
    after = peak_of([maps[echoes.start_sample] for echoes in mapped] or list(maps.values()))
    before = _uncleaned_map(site, mapped) if mapped else None
    uncleaned = Uncleaned(before, len(mapped) * site.integration_seconds, interferers) if before else None
    places = {(row.latitude_deg, row.longitude_deg, row.altitude_km) for row in truth if row.kind != "direct"}
    draw_overview(site, after, seconds, np.array(sorted(places)), uncleaned).savefig(path, dpi=110)


def _uncleaned_map(site: Site, seconds: list[Echoes]) -> RangeDopplerMap | None:
    """The same seconds, decoded again from Level 0, over the noise that the live chain found."""
    noise = np.median([echoes.noise for echoes in seconds])
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "map.npz"
        arguments = [site.source, out, noise, *(echoes.start_sample for echoes in seconds)]
        command = [sys.executable, "-m", "rxstream_tools.plots.uncleaned_map", *map(str, arguments)]
        child = subprocess.run(command, capture_output=True, text=True, check=False)
        if child.returncode:
            reason = child.stderr.strip().rpartition("\n")[2]
            logger.warning("the picture lacks the map before cleaning: %s", reason or "its decoder was stopped")
            return None
        with np.load(out) as arrays:
            return RangeDopplerMap.from_arrays(dict(arrays))
