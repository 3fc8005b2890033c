"""Reads a tabulated pattern: the output of NEC-2 (nec2c, 4nec2), or a CSV file."""

import logging
import re
from pathlib import Path

import numpy as np

from rxstream.config.sheet import plain_name, read_sheet
from rxstream.config.textfile import read_bytes, read_text
from rxstream.errors import UserError
from rxstream_tools.design.coverage.patterns import TabulatedPattern

logger = logging.getLogger(__name__)

#: A whole sphere in steps of one degree takes 8 MiB at each frequency.
MAX_NEC_BYTES = 256 * 2**20
#: A whole sphere in steps of a quarter of a degree has a quarter of this.
MAX_DIRECTIONS = 4_000_000
_MAX_GAIN_DBI = 100
_FREQUENCY_TOLERANCE = 0.02

_NEC_TITLE = "RADIATION PATTERNS"
# The dashes keep a comment card from passing for a heading.
_NEC_HEADING = re.compile(rf"- {_NEC_TITLE} -|FREQUENCY ?[=:] *(\d\.\d+E[-+]\d+) +MHZ", re.IGNORECASE)
_NEC_ROW = re.compile(r" *(-?\d*\.\d+)" * 5 + " ")
_MOST_NEC_HEADING_LINES = 12

_COLUMNS = ("azimuth_deg", "elevation_deg", "gain_dbi")
_SHORT_NAMES = {"azimuth": "azimuth_deg", "elevation": "elevation_deg", "gain": "gain_dbi"}


def read_pattern(path: Path, carrier_hz: float, boresight_deg: float) -> TabulatedPattern:
    """``boresight_deg`` is in the file's own angle: NEC's phi, or the CSV's azimuth."""
    content = read_bytes(path, MAX_NEC_BYTES)
    # NEC copies comments in whatever code page they were typed; its own text is ASCII.
    text = content.decode("latin-1") if _NEC_TITLE.encode() in content else read_text(path)
    if _NEC_TITLE in text:
        theta_deg, phi_deg, gain_dbi = _nec_table(path, text, carrier_hz).T
        # Theta comes down from the zenith, and past it when negative. Phi turns anticlockwise.
        theta_deg = (theta_deg + 180) % 360 - 180
        azimuth_deg, elevation_deg = boresight_deg - phi_deg + 180 * (theta_deg < 0), 90 - np.abs(theta_deg)
    elif re.search(r"NUMERICAL ELECTROMAGNETICS|^GW[ \t,]", text, re.MULTILINE):
        raise UserError(f"{path}: has no {_NEC_TITLE} table; run NEC with an RP card, and give its output")
    else:
        azimuth_deg, elevation_deg, gain_dbi = _csv_table(path).T
        azimuth_deg = azimuth_deg - boresight_deg
    if gain_dbi.max() > _MAX_GAIN_DBI:
        raise UserError(f"{path}: the gain reaches {gain_dbi.max():g}; give it in dBi")
    pattern = _on_grid(path, azimuth_deg, elevation_deg, gain_dbi)
    strongest_deg = np.abs((azimuth_deg[gain_dbi >= gain_dbi.max() - 0.1] + 180) % 360 - 180).min()
    if strongest_deg > 30:
        logger.warning(
            "%s: the beam points %.0f° from boresight; see --tx-boresight-deg and --rx-boresight-deg",
            path,
            strongest_deg,
        )
    return pattern


def _nec_table(path: Path, text: str, carrier_hz: float) -> np.ndarray:
    """Rows of theta, phi and total gain: the largest table at the frequency nearest the carrier."""
    headings = list(_NEC_HEADING.finditer(text))
    frequency_hz, spans = carrier_hz, dict[float, list[slice]]()
    for heading, stop in zip(headings, [*(later.start() for later in headings[1:]), len(text)], strict=False):
        if heading[1]:
            frequency_hz = 1e6 * float(heading[1])
        else:
            spans.setdefault(frequency_hz, []).append(slice(heading.end(), stop))
    nearest_hz = min(spans, key=lambda tabulated_hz: abs(tabulated_hz - carrier_hz), default=carrier_hz)
    rows = max((_nec_rows(text[span]) for span in spans.get(nearest_hz, [])), key=len, default=[])
    if not rows:
        raise UserError(f"{path}: the {_NEC_TITLE} table has no rows; give NEC's output as it was written")
    if abs(nearest_hz / carrier_hz - 1) > _FREQUENCY_TOLERANCE:
        raise UserError(
            f"{path}: FREQUENCY is {nearest_hz / 1e6:g} MHz at the nearest; "
            f"run NEC at the carrier, {carrier_hz / 1e6:g} MHz"
        )
    return np.array(rows)


def _nec_rows(text: str) -> list[tuple[float, float, float]]:
    rows = []
    for number, line in enumerate(filter(str.strip, text.expandtabs().splitlines())):
        if row := _NEC_ROW.match(line):
            rows.append((float(row[1]), float(row[2]), float(row[5])))
        elif rows or number > _MOST_NEC_HEADING_LINES:
            break
    return rows


def _csv_table(path: Path) -> np.ndarray:
    rows = read_sheet(path, _COLUMNS, lambda heading: _SHORT_NAMES.get(plain_name(heading), plain_name(heading)))
    if not rows:
        raise UserError(f"{path}: has no rows below its headings; give one for each direction")
    for row in rows:
        for column, limit_deg in (("azimuth_deg", 360), ("elevation_deg", 90)):
            if abs(row.number(column)) > limit_deg:
                raise row.refusal(column, f"give degrees from -{limit_deg} to {limit_deg}")
    return np.array([[row.number(column) for column in _COLUMNS] for row in rows])


def _on_grid(path: Path, azimuth_deg: np.ndarray, elevation_deg: np.ndarray, gain_dbi: np.ndarray) -> TabulatedPattern:
    # Rounding lets 0° and 360° meet.
    azimuths_deg, columns = np.unique(np.round(azimuth_deg % 360, 4) % 360, return_inverse=True)
    elevations_deg, rows = np.unique(np.round(elevation_deg, 4), return_inverse=True)
    if azimuths_deg.size < 3 or elevations_deg.size < 2 or elevations_deg[-1] <= 0:
        raise UserError(f"{path}: holds only a cut; tabulate 3 or more azimuths at 2 or more elevations, up from 0°")
    if azimuths_deg.size * elevations_deg.size > MAX_DIRECTIONS:
        raise UserError(f"{path}: its angles make a grid of over {MAX_DIRECTIONS} directions; use even, wider steps")
    grid_dbi = np.full((azimuths_deg.size, elevations_deg.size), np.nan)
    grid_dbi[columns, rows] = gain_dbi

    def refusal(column: int, row: int, problem: str) -> UserError:
        where = f"{azimuths_deg[column]:g}° clockwise from boresight and {elevations_deg[row]:g}° up"
        return UserError(f"{path}: the gain at {where} {problem}; give each azimuth once at each elevation")

    # Measured against the peak, because a null is rounding noise that differs between 0° and 360°.
    mismatch = np.abs(10 ** (grid_dbi[columns, rows] / 20) - 10 ** (gain_dbi / 20))
    if mismatch.max() > 0.02 * 10 ** (gain_dbi.max() / 20):
        raise refusal(columns[mismatch.argmax()], rows[mismatch.argmax()], "has two values")
    for pole in np.flatnonzero(np.abs(elevations_deg) == 90):
        grid_dbi[np.isnan(grid_dbi[:, pole]), pole] = np.nanmax(grid_dbi[:, pole])
    if (missing := np.argwhere(np.isnan(grid_dbi))).size:
        raise refusal(missing[0, 0], missing[0, 1], "is missing")
    return TabulatedPattern(azimuths_deg, elevations_deg, grid_dbi)
