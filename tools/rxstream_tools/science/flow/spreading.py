"""Shares each cell's power among places along its fitted width in azimuth.

In a wide volume the Doppler shift changes with azimuth, so the two wings of the spectrum have different centres.
Binning whole cells by their centres would give each bin one wing, and a wrong mean speed.
"""

import math
from dataclasses import dataclass

import numpy as np
import pymap3d
from scipy.special import ndtri

from rxstream.config import Site
from rxstream.geo.link import Link, Positions
from rxstream.storage.level2_reader import Rows

_PIECES = 4
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
#: Pieces stay within 3.1 sigma.
_TAIL = 1e-3


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each row's centre, then the pieces of the wide rows, whose centres are left with no share."""

    row: np.ndarray
    share: np.ndarray
    is_centre: np.ndarray
    extent_deg: np.ndarray
    #: Its speeds are those of 1 Hz.
    positions: Positions


def spread(rows: Rows, site: Site) -> Pieces:
    """A piece keeps its cell's total path and elevation, and has its own Bragg vector."""
    count = len(rows["time"])
    # Only our own files have the error, and with it an extent that is a sigma.
    extent_deg = np.nan_to_num(rows["azimuth_extent"]) if "azimuth_extent_error" in rows else np.zeros(count)
    wide = np.flatnonzero(extent_deg > 0)
    # Each cell takes other quantiles, so that together they fill the Gaussian without steps.
    quantiles = ((wide * _GOLDEN_RATIO % 1)[:, None] + np.arange(_PIECES)) / _PIECES
    offsets_deg = extent_deg[wide, None] * ndtri(_TAIL + quantiles * (1 - 2 * _TAIL))
    row = np.append(np.arange(count), np.repeat(wide, _PIECES))

    echo = rows["latitude"], rows["longitude"], 1000 * rows["altitude"]
    (azimuth_deg, elevation_deg, received_m), (_, _, sent_m) = (
        pymap3d.geodetic2aer(*echo, place.latitude_deg, place.longitude_deg, place.altitude_m)
        for place in (site.receiver, site.transmitter)
    )
    # The stored place already follows the site's elevation model.
    link = Link(site.with_changes(geolocation={"elevation_model": "geometric"}))
    positions = link.locate(
        (sent_m + received_m)[row] / 1000,
        azimuth_deg[row] + np.append(np.zeros(count), offsets_deg),
        elevation_deg[row],
        np.ones(len(row)),
    )
    share = np.append(extent_deg <= 0, np.full(offsets_deg.size, 1 / _PIECES))
    return Pieces(row, share, np.arange(len(row)) < count, extent_deg[row], positions)
