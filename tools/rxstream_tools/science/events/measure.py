"""Turns the rows of one group into an event."""

import math

import numpy as np
import pymap3d
from scipy.constants import Boltzmann

from rxstream.config import Site
from rxstream.storage.level2_reader import Rows
from rxstream_tools.science.events.classes import aurora_type, is_trail_like, point_kind
from rxstream_tools.science.events.event import Event, Transmission
from rxstream_tools.science.events.grouping import doppler_bin_hz, quantiles
from rxstream_tools.science.events.spectrum import broad_shape, line_shape

_REFERENCE_RANGE_M = 1e6

#: The weakest of this many fading cells is within about 0.2 dB of the threshold.
_MANY_CELLS = 100


class Measurer:
    """Rows need ``power`` (the SNR as a ratio), ``noise`` (over the quiet level) and ``since`` (a Unix time)."""

    def __init__(self, site: Site, acoustic_speed_m_s: float, transmission: Transmission | None) -> None:
        self._site, self._acoustic_speed_m_s = site, acoustic_speed_m_s
        self._ends_m = np.array(
            [
                pymap3d.geodetic2ecef(place.latitude_deg, place.longitude_deg, place.altitude_m)
                for place in (site.receiver, site.transmitter)
            ]
        )
        # One point's triangular pulse puts this many times its power into the gates.
        gates_of_point = (2 * site.samples_per_chip**2 + 1) / (3 * site.samples_per_chip)
        self._section_of_power = 1 / (gates_of_point * _REFERENCE_RANGE_M**4)
        if transmission:
            noise_w = Boltzmann * transmission.noise_temperature_k * doppler_bin_hz(site)
            sent_w = transmission.power_w * 10 ** (transmission.gain_dbi / 10)
            self._section_of_power = noise_w * (4 * math.pi) ** 3 / (gates_of_point * sent_w * site.wavelength_m**2)

    def event(self, rows: Rows, is_interference: bool = False) -> Event:
        site, power, bin_hz = self._site, rows["power"], doppler_bin_hz(self._site)
        integrations = round(np.ptp(rows["time"]) / site.integration_seconds) + 1
        paths_km = rows["rf_distance"] * site.gate_km / site.range_resolution_km
        path_km = float(np.average(paths_km, weights=power))
        extent_km = math.sqrt(np.average((paths_km - path_km) ** 2, weights=power))
        bins, gates = rows["doppler_shift"] / bin_hz, np.rint(paths_km / site.gate_km)
        place = (math.nan,) * 3 if is_interference else _place(rows)
        bragg, ranges_m = self._bragg(place)
        # Without a place there is no bistatic angle, so a class is chosen as if for backscatter.
        speed_of_bin = bin_hz * site.wavelength_m / np.linalg.norm(bragg)
        rough_speed_of_bin = speed_of_bin if math.isfinite(speed_of_bin) else bin_hz * site.wavelength_m / 2
        shape = line_shape(bins, power, gates + 1j * rows["time"], integrations, site.decode.scans)
        spread = np.subtract(*quantiles(bins, power, [0.84, 0.16])) / 2
        is_line = is_trail_like(extent_km / (site.samples_per_chip * site.gate_km), spread * rough_speed_of_bin)
        age_s = rows["time"].max() + site.integration_seconds - rows["since"].min()
        kind = "interference"
        if not is_interference:
            kind = point_kind(place[2], ranges_m[0] / 1000, is_line, age_s, shape.centre * rough_speed_of_bin)
        if not kind:
            # Cleaning raises the threshold by its floor, which Level 2 lacks; the weakest of many cells lies on it.
            cutoff = math.inf if len(power) >= _MANY_CELLS else 10 ** (site.decode.snr_cutoff_db / 10)
            threshold = min(cutoff, power.min())
            shape = broad_shape(bins, power, gates, integrations, site.decode.scans, threshold)
            kind = aurora_type(shape.centre * speed_of_bin, shape.width * speed_of_bin, self._acoustic_speed_m_s)
        section = shape.power * np.average(rows["noise"], weights=power) * ranges_m.prod() ** 2 * self._section_of_power
        doppler_hz, row_bin = np.unique(rows["doppler_shift"], return_inverse=True)
        return Event(
            kind=kind,
            time=float(rows["time"].min()),
            duration_s=integrations * site.integration_seconds,
            cells=len(power),
            peak_snr_db=float(rows["snr_db"].max()),
            path_km=path_km,
            path_extent_km=extent_km,
            azimuth_deg=_middle_angle(rows["azimuth"], power) % 360,
            latitude_deg=place[0],
            longitude_deg=place[1],
            altitude_km=place[2],
            bragg=tuple((bragg / np.linalg.norm(bragg)).tolist()),
            doppler_hz=float(shape.centre * bin_hz),
            speed_m_s=float(shape.centre * speed_of_bin),
            speed_error_m_s=float(shape.centre_error * speed_of_bin),
            width_m_s=float(shape.width * speed_of_bin),
            width_error_m_s=float(shape.width_error * speed_of_bin),
            cross_section_db=float(10 * np.log10(section)),
            cross_section_error_db=10 * math.log10(1 + shape.power_error / shape.power),
            spectrum_doppler_hz=doppler_hz,
            spectrum_snr_db=10 * np.log10(np.bincount(row_bin, power) / integrations),
        )

    def _bragg(self, place: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """East, north and up of the sum of the unit vectors to both sites, and the two distances."""
        if math.isnan(place[2]):
            return np.full(3, np.nan), np.full(2, np.nan)
        to_ends_m = self._ends_m - pymap3d.geodetic2ecef(place[0], place[1], 1000 * place[2])
        ranges_m = np.linalg.norm(to_ends_m, axis=1)
        return np.array(pymap3d.uvw2enu(*(1 / ranges_m) @ to_ends_m, place[0], place[1])), ranges_m


def _place(rows: Rows) -> tuple[float, ...]:
    """Medians by power, which a cell in the wrong lobe does not move."""
    placed = np.isfinite(rows["altitude"] + rows["latitude"] + rows["longitude"])
    weights = rows["power"][placed]
    if weights.sum() < rows["power"].sum() / 2:
        return (math.nan,) * 3
    latitude_deg, altitude_km = (quantiles(rows[name][placed], weights, [0.5])[0] for name in ("latitude", "altitude"))
    longitude_deg = (_middle_angle(rows["longitude"][placed], weights) + 180) % 360 - 180
    return float(latitude_deg), longitude_deg, float(altitude_km)


def _middle_angle(angles_deg: np.ndarray, weights: np.ndarray) -> float:
    origin_deg = angles_deg[weights.argmax()]
    return float(origin_deg + quantiles((angles_deg - origin_deg + 180) % 360 - 180, weights, [0.5])[0])
