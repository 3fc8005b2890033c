"""The detection threshold, held to one false-alarm rate however many scans and antennas are left."""

import functools
import math

from scipy.optimize import brentq
from scipy.special import gammaincc


@functools.lru_cache(maxsize=4096)
def snr_threshold_db(cutoff_db: float, nominal_terms: int, terms: int) -> float:
    """The SNR that noise summed over ``terms`` (scans times antennas) exceeds as seldom as it exceeds the cutoff."""
    if terms >= nominal_terms:
        return cutoff_db
    nominal_ratio = 1 + 10 ** (cutoff_db / 10)
    target = _log_false_alarm(nominal_ratio, nominal_terms)
    highest = 10 + 2 * nominal_ratio * nominal_terms / terms
    if _log_false_alarm(nominal_ratio, terms) <= target:
        return cutoff_db
    ratio = brentq(lambda ratio: _log_false_alarm(ratio, terms) - target, nominal_ratio, highest)
    return 10 * math.log10(ratio - 1)


def _log_false_alarm(ratio: float, terms: int) -> float:
    """Log of the chance that a mean of ``terms`` unit exponentials exceeds ``ratio``."""
    total = ratio * terms
    chance = gammaincc(terms, total)
    if chance > 1e-300:
        return math.log(chance)
    # Past the range of a float, the tail's leading term with its geometric correction.
    return (terms - 1) * math.log(total) - total - math.lgamma(terms) - math.log1p(-(terms - 1) / total)
