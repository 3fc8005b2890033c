"""What an acquisition daemon, with its UHD, and the recorder cost on this host, without running either.

Each cost was measured on a reference host by ``python -m benchmarks.daemon_costs``, which prints the figures below.
A yardstick, timed there and here, raises them for a slower host.
"""

import time
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class DaemonCost:
    """Shares of one core of the reference host: for each radio, and for each million samples a second."""

    per_radio: float
    per_million_samples_s: float

    def load(self, antennas: int, sample_rate_hz: int, slowness: float) -> float:
        """One radio's share of a core, on a host that takes ``slowness`` times as long over the yardstick."""
        return slowness * (self.per_radio + self.per_million_samples_s * antennas * sample_rate_hz / 1e6)


#: With UHD 4.3 and a simulated X300.
ACQUIRE = DaemonCost(per_radio=0.092, per_million_samples_s=0.015)
RECORD = DaemonCost(per_radio=0.022, per_million_samples_s=0.020)
REFERENCE_YARDSTICK_S = 0.00613


def yardstick_s() -> float:
    """Processor seconds for a fixed job like the daemons' own: Python's loops, and NumPy on short arrays."""
    samples = np.ones(10_000, np.complex64)
    times_s = []
    for _ in range(15):
        began_s = time.thread_time()
        for _ in range(200):
            np.rint((samples * samples).view(np.float32)).astype(np.int16)
            sum(range(1000))
        times_s.append(time.thread_time() - began_s)
    return float(np.median(times_s))


def host_slowness() -> float:
    """How many times as long this host takes as the reference host, and at least 1.

    Much of the cost is in the kernel, so it does not fall as a faster Python's yardstick does.
    """
    return max(1, yardstick_s() / REFERENCE_YARDSTICK_S)
