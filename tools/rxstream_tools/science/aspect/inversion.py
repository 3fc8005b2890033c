"""Intensity and aspect width by altitude, from measured powers."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, minimize_scalar, nnls

from rxstream.errors import UserError
from rxstream_tools.science.aspect.case import WIDTH_LIMITS_DEG, Case
from rxstream_tools.science.aspect.measurements import Measurements
from rxstream_tools.science.aspect.model import Response

#: Each pass weighs the measurements by the noise that the pass before it left.
_NOISE_PASSES = 3
#: The sum over rays is no better than this share of the peak, so no measurement may count for more.
_LEAST_NOISE = 3e-4
_CHECKED_MEASUREMENTS = 100


@dataclass(frozen=True, eq=False)
class Inversion:
    """One entry for each layer, with standard errors. ``covariance`` has the intensities and then the widths.

    A layer is not ``determined`` if its intensity is under twice its error, or its width is at a limit or under its
    error. ``reduced_chi_square`` is None where the noise, ``floor`` and ``fraction`` of the power, came from the fit.
    ``ray_error`` is the numerical error of the fitted powers, in standard errors; from 1, no layer is determined.
    """

    altitude_km: np.ndarray
    intensity: np.ndarray
    intensity_error: np.ndarray
    width_deg: np.ndarray
    width_error_deg: np.ndarray
    determined: np.ndarray
    covariance: np.ndarray
    fitted_power: np.ndarray
    power_error: np.ndarray
    noise_floor: float
    noise_fraction: float
    reduced_chi_square: float | None
    ray_error: float
    converged: bool


def invert(case: Case, measurements: Measurements) -> Inversion:
    """Fit the case's layers by bounded, weighted least squares."""
    layers, source = len(case.model.altitudes_km), measurements.source
    if len(measurements.power) < 2 * layers + 10:
        raise UserError(f"{source}: {layers} layers need {2 * layers + 10} measurements; add rows, or fit fewer layers")
    if not (peak := measurements.power.max()) > 0:
        raise UserError(f"{source}: power: is nowhere above 0; give linear power, not decibels")
    response = Response(case, measurements.time_s, measurements.delay_us, source)
    # Both the powers and the intensities are scaled to about 1, whatever their unit.
    power, unit = measurements.power / peak, response.of_layers(np.full(layers, WIDTH_LIMITS_DEG[1])).max()
    if not unit > 0:
        raise UserError(
            f"{source}: delay_us: no sample sees a layer within 15° of perpendicular; "
            "count microseconds from the direct pulse, and check the case with rxstream aspect ambiguity"
        )
    given = measurements.power_error
    errors = np.ones(len(power)) if given is None else given / peak

    def powers(values: np.ndarray) -> np.ndarray:
        return values[:layers] @ response.of_layers(values[layers:]) / unit

    def jacobian(values: np.ndarray) -> np.ndarray:
        intensity, width_deg = values[:layers, None], values[layers:]
        return (np.vstack([response.of_layers(width_deg), intensity * response.slopes(width_deg)]) / unit / errors).T

    values = _first_guess(response, power, errors, unit, layers)
    bounds = np.repeat([(0, WIDTH_LIMITS_DEG[0]), (np.inf, WIDTH_LIMITS_DEG[1])], layers, axis=1)
    for _ in range(_NOISE_PASSES if given is None else 1):
        if given is None:
            floor, fraction = _noise(power, powers(values))
            errors[:] = np.hypot(floor, fraction * powers(values))
        fit = least_squares(lambda trial: (powers(trial) - power) / errors, values, jacobian, bounds, max_nfev=200)
        values = fit.x
    chi_square = 2 * fit.cost / (len(power) - 2 * layers)
    # Errors that were given too small must not make the result look better than the fit is.
    covariance = _covariance(jacobian(values)) * (chi_square if given is None else max(chi_square, 1))
    scales = np.repeat([peak / unit, 1], layers)
    intensity, width_deg = (values * scales).reshape(2, -1)
    intensity_error, width_error_deg = (np.sqrt(np.diag(covariance)) * scales).reshape(2, -1)
    free = (width_deg > 1.01 * WIDTH_LIMITS_DEG[0]) & (width_deg < 0.99 * WIDTH_LIMITS_DEG[1])
    floor, fraction = _noise(power, powers(values))
    fitted = peak * powers(values)
    ray_error = _ray_error(case, measurements, intensity, width_deg, fitted, peak * errors)
    return Inversion(
        np.array(case.model.altitudes_km, float),
        intensity,
        intensity_error,
        width_deg,
        width_error_deg,
        determined=free & (intensity > 2 * intensity_error) & (width_deg > width_error_deg) & (ray_error < 1),
        covariance=covariance * np.outer(scales, scales),
        fitted_power=fitted,
        power_error=peak * errors,
        noise_floor=peak * floor,
        noise_fraction=fraction,
        reduced_chi_square=None if given is None else chi_square,
        ray_error=ray_error,
        converged=fit.success,
    )


def _ray_error(
    case: Case, data: Measurements, intensity: np.ndarray, width_deg: np.ndarray, fitted: np.ndarray, errors: np.ndarray
) -> float:
    """Works out some of the fitted powers again with four times the rays."""
    rows = slice(None, None, 1 + len(fitted) // _CHECKED_MEASUREMENTS)
    finer = case.model_copy(update={"model": case.model.model_copy(update={"rays": 4 * case.model.rays})})
    check = intensity @ Response(finer, data.time_s[rows], data.delay_us[rows], data.source).of_layers(width_deg)
    return float(np.sqrt(np.mean(((check - fitted[rows]) / errors[rows]) ** 2)))


def _first_guess(response: Response, power: np.ndarray, errors: np.ndarray, unit: float, layers: int) -> np.ndarray:
    """The best fit with one width for all layers, which is linear in the intensities."""
    trials = []
    for width_deg in np.geomspace(2 * WIDTH_LIMITS_DEG[0], 0.8 * WIDTH_LIMITS_DEG[1], 9):
        widths_deg = np.full(layers, width_deg)
        orthogonal, triangle = np.linalg.qr((response.of_layers(widths_deg) / unit / errors).T)
        # The ridge keeps a layer that nothing sees from stalling the solver.
        ridged = np.vstack([triangle, 1e-6 / errors.min() * np.eye(layers)])
        intensity = nnls(ridged, np.append(power / errors @ orthogonal, np.zeros(layers)), maxiter=100 * layers)[0]
        misfit = np.linalg.norm(orthogonal @ triangle @ intensity - power / errors)
        trials.append((misfit, np.append(np.maximum(intensity, 1e-3), widths_deg)))
    return min(trials, key=lambda trial: trial[0])[1]


def _noise(power: np.ndarray, fitted: np.ndarray) -> tuple[float, float]:
    """The likeliest floor and fraction in: variance = floor² + (fraction × power)²."""
    squares = (power - fitted) ** 2

    def cost(log_ratio: float) -> float:
        shape = 1 + (np.exp(log_ratio) * fitted) ** 2
        return np.log(np.mean(squares / shape) + 1e-30) + np.mean(np.log(shape))

    ratio = np.exp(minimize_scalar(cost, bounds=(-5, 9), method="bounded").x)
    floor = np.sqrt(np.mean(squares / (1 + (ratio * fitted) ** 2)))
    return max(floor, _LEAST_NOISE), floor * ratio


def _covariance(jacobian: np.ndarray) -> np.ndarray:
    """What the data leave open gets a huge error, where a pseudo-inverse would give it none."""
    _, singular, rows = np.linalg.svd(jacobian, full_matrices=False)
    return (rows.T / np.maximum(singular, 1e-9) ** 2) @ rows
