"""Whole brightness maps of one cell, for looking at. The chain itself never makes one."""

from dataclasses import dataclass

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.imaging.aperture import WHOLE_SKY, Aperture, SkyRegion, unit_vectors
from rxstream.imaging.measure import measure
from rxstream.imaging.swht import Swht, combined
from rxstream.imaging.swht_search import swht_degrees
from rxstream.products import Cells

METHODS = ("swht", "suppressed-swht", "beamform", "capon", "clean")
MAX_PIXELS = 4_000_000
_BATCH_ENTRIES = 2**21
_CLEAN_GAIN = 0.25
_CLEAN_STEPS = 200
#: CLEAN stops at this many times the noise of the map, or at this share of its first peak.
_CLEAN_SIGMAS, _CLEAN_DEPTH = 3.5, 0.02


@dataclass(frozen=True, eq=False)
class BrightnessMap:
    """``brightness`` is (elevation, azimuth) with a peak of 1. Azimuth is clockwise from boresight."""

    method: str
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    brightness: np.ndarray

    @property
    def peak_deg(self) -> tuple[float, float]:
        """Azimuth and elevation of the brightest pixel."""
        row, column = np.unravel_index(self.brightness.argmax(), self.brightness.shape)
        return float(self.azimuth_deg[column]), float(self.elevation_deg[row])


def brightness_map(
    site: Site, cells: Cells, cell: int, method: str = "beamform", resolution_deg: float | None = None
) -> BrightnessMap:
    """Map one cell over the field of view, or the whole sky if the site says ``all_sky``.

    The default resolution is the site's, or 0.25 degrees at best for the whole sky.
    """
    settings = site.imaging
    region = WHOLE_SKY if settings.all_sky else SkyRegion(settings.azimuth_deg, settings.elevation_deg)
    step_deg = resolution_deg or max(settings.resolution_deg, 0.25 if settings.all_sky else 0)
    if method not in METHODS:
        raise UserError(f"{method!r} is not a method for maps; use one of {', '.join(METHODS)}")
    if not 0 <= cell < len(cells):
        raise UserError(f"there is no cell {cell} among the {len(cells)} of this integration; they count from 0")
    if not step_deg > 0 or np.ptp(region.azimuth_deg) * np.ptp(region.elevation_deg) / step_deg**2 > MAX_PIXELS:
        raise UserError(f"a resolution of {step_deg} deg gives over {MAX_PIXELS} pixels; make it coarser")
    antennas = cells.antennas_used & np.array(site.array.mask)
    aperture = Aperture(site.array.positions_m[antennas], site.wavelength_m)
    measurement = measure(aperture, cells, antennas, np.array([cell]))[0]
    if aperture.size < 2 or not len(measurement.covariances):
        raise UserError(f"cell {cell} has no usable cross-spectra; choose another")
    azimuths, elevations = (
        np.arange(low, high - 1e-9, step_deg).round(9) for low, high in (region.azimuth_deg, region.elevation_deg)
    )
    directions = unit_vectors(np.radians(azimuths), np.radians(elevations)[:, None]).reshape(-1, 3)
    covariance = measurement.covariances[0]
    signal = aperture.matrices(covariance - measurement.clutter_share[0] * measurement.clutter)
    if method.endswith("swht"):
        swht = Swht(aperture, swht_degrees(settings, method == "suppressed-swht"))
        values = combined(swht.brightness(covariance, directions))
        values = (values / values.max()) ** len(swht.degrees)
    elif method == "beamform":
        values = _quadratic_form(aperture, signal, directions)
    elif method == "capon":
        values = _capon(aperture, signal, float(measurement.clutter_share[0]), directions)
    else:
        values = _clean(aperture, signal, float(measurement.clutter_share[0]) / np.sqrt(cells.scans_used), directions)
    return BrightnessMap(method, azimuths, elevations, (values / np.abs(values.max())).reshape(len(elevations), -1))


def _fronts(aperture: Aperture, directions: np.ndarray) -> np.ndarray:
    phases = (directions @ aperture.positions_rad.T).astype(np.float32)
    return np.cos(phases) + 1j * np.sin(phases)


def _quadratic_form(aperture: Aperture, matrix: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """a^H matrix a for the wavefront a of each direction."""
    batches = np.array_split(directions, -(-len(directions) * aperture.size // _BATCH_ENTRIES))
    fronts = (_fronts(aperture, batch) for batch in batches)
    return np.concatenate([((front.conj() @ matrix.astype(np.complex64)) * front).real.sum(axis=1) for front in fronts])


def _capon(aperture: Aperture, signal: np.ndarray, clutter_power: float, directions: np.ndarray) -> np.ndarray:
    """The clutter is put back as white noise, which also makes a matrix of few looks invertible."""
    values, vectors = np.linalg.eigh(signal.astype(complex))
    floor = max(clutter_power, 1e-3)
    inverse = vectors / (np.maximum(values, 0) + floor) @ vectors.conj().T
    return 1 / _quadratic_form(aperture, inverse, directions) - floor / aperture.size


def _clean(aperture: Aperture, signal: np.ndarray, baseline_noise: float, directions: np.ndarray) -> np.ndarray:
    """Högbom's CLEAN on the cross-spectra, restored with a Gaussian as wide as the main lobe, without the residual."""
    size, pairs = aperture.size, aperture.size * (aperture.size - 1)
    dirty = _quadratic_form(aperture, signal - np.diag(signal.diagonal()), directions) / pairs
    floor = max(_CLEAN_SIGMAS * baseline_noise / np.sqrt(pairs), _CLEAN_DEPTH * dirty.max())
    # Only pixels that are bright in the dirty map can hold a component, and the rest would cost most of the time.
    bright = np.argsort(-dirty)[: min(len(dirty) // 4 + 1, 4 * _BATCH_ENTRIES // size)]
    fronts, residual, components = _fronts(aperture, directions[bright]), dirty[bright], np.zeros(len(bright))
    for _ in range(_CLEAN_STEPS):
        best = residual.argmax()
        components[best] += (taken := _CLEAN_GAIN * residual[best])
        residual -= taken * (np.abs(fronts @ fronts[best].conj()) ** 2 - size) / pairs
        if residual.max() < floor:
            break
    places = (directions @ np.linalg.cholesky(np.cov(aperture.positions_rad.T, bias=True) + 1e-9 * np.eye(3))).astype(
        "f4"
    )
    restored = np.zeros(len(directions), np.float32)
    for pixel, power in zip(bright[components != 0], components[components != 0], strict=True):
        offsets = places - places[pixel]
        restored += power * np.exp(-np.minimum(np.einsum("ij,ij->i", offsets, offsets), 50))
    return restored
