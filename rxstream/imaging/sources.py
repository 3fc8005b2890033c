"""What every imaging method returns."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Sources:
    """One row for each source. Azimuth is clockwise from boresight. What a method does not measure is NaN."""

    cell: np.ndarray
    source: np.ndarray
    poor_fit: np.ndarray
    #: A direction in another lobe fits nearly as well.
    ambiguous_lobe: np.ndarray
    #: The direction is the field of view's best, but the sky is brighter somewhere else.
    brighter_outside: np.ndarray
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    azimuth_error_deg: np.ndarray
    elevation_error_deg: np.ndarray
    azimuth_extent_deg: np.ndarray
    elevation_extent_deg: np.ndarray
    azimuth_extent_error_deg: np.ndarray
    elevation_extent_error_deg: np.ndarray
    snr_db: np.ndarray
    fit_quality: np.ndarray

    @classmethod
    def of(cls, cell: np.ndarray, **measured: np.ndarray) -> Self:
        """Rows for these cells, with defaults for every column that is not given."""
        columns = {field.name: np.full(len(cell), np.nan) for field in dataclasses.fields(cls)}
        columns |= {
            "cell": cell,
            "source": np.zeros(len(cell), int),
            "poor_fit": np.zeros(len(cell), bool),
            "ambiguous_lobe": np.zeros(len(cell), bool),
            "brighter_outside": np.zeros(len(cell), bool),
        }
        return cls(**(columns | measured))

    @classmethod
    def merged(cls, parts: list[Self]) -> Self:
        """All rows, by cell and then by source."""
        columns = {name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])}
        order = np.lexsort((columns["source"], columns["cell"]))
        return cls(**{name: column[order] for name, column in columns.items()})
