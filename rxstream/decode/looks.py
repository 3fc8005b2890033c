"""What the decoder is given. A look is one scan of one antenna."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class MainLobes(NamedTuple):
    """The matched filter's output for echoes that were subtracted from the samples, without the code's sidelobes.

    A column is ``lanes.WIDTH`` gates. ``blocks`` is complex64 (antenna, scan, column, block, gate in the column), for
    the ascending ``columns`` and for the antennas and scans of the looks.
    """

    columns: np.ndarray
    blocks: np.ndarray


@dataclass(frozen=True, eq=False)
class Looks:
    """``samples`` has one array (sample, 2) for each of ``antennas``, which begins with the first gate's first sample.

    What is decoded is ``gain`` times the samples, plus ``main_lobes``, and then each antenna times its one of
    ``factors``. If the antennas were mixed to null a noise source, the matrix ``unmix`` undoes that for the
    cross-spectra. Unless ``exact``, the filter works in int16: see ``MatchedFilter.int16_gain``.
    """

    samples: list[np.ndarray]
    antennas: np.ndarray
    scans: np.ndarray
    factors: np.ndarray
    exact: bool = True
    gain: float = 1.0
    main_lobes: MainLobes | None = None
    unmix: np.ndarray | None = None
