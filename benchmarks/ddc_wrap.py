"""How many scans that wrapped in the DDC are dropped, and how many strong scans that did not. It takes a few minutes.

Run it as ``python -m benchmarks.ddc_wrap``. The strong signals are at the tests' small site: six antennas at 50 kS/s.
The bundled skies and the processor time are at the demo's: ten antennas at 200 kS/s.
"""

import dataclasses
import functools
from unittest import mock

import numpy as np

from benchmarks.common import SITE, processor_seconds, window_of
from rxstream.screen import levels, screen
from rxstream.screen.wraps import DDC_WRAP
from tests.support import strong_signals as strong
from tests.support.sites import small_site

PEAKS = (1.03, 1.15, 1.4, 2, 3, 10, 30)
#: Here the DDC is tuned exactly. Elsewhere it is 0.477 Hz off, as a 24-bit tuning word leaves it at 49.5 MHz.
STEADY = "the direct signal at a steady phase"
WRAPPING = {
    "tones within 50 Hz of the centre": [strong.tone(share) for share in (0.00004, -0.0007)],
    "tones out to 0.17 of the rate": [strong.tone(share) for share in (0.0043, -0.0317, 0.0817, -0.1417, 0.17)],
    "tones beyond 0.2 of the rate": [strong.tone(share) for share in (0.23, -0.41)],
    "the direct signal": [strong.direct] * 3,
    STEADY: [strong.direct] * 3,
    "meteors": [strong.meteor] * 3,
    "noise": [strong.noise, strong.own_noise],
    "sparks, and bursts of 100 samples": [strong.sparks, strong.bursts(100, 4)],
    "bursts of 2 and 6 samples": [strong.bursts(2, 4), strong.bursts(6, 4)],
}
LOOKALIKE_PEAKS, LOOKALIKE_SEEDS = (0.3, 0.6, 0.97), range(5)

SKIES, SKY_SECONDS = ("demo", "storm", "noisy", "tone"), range(0, 18, 3)


def bundled_skies() -> None:
    print("Seconds of a sky with a false wrap, and the detector's median processor time for one, as it is and")
    print("amplified to peaks of", *LOOKALIKE_PEAKS, "times full scale:")
    for name in SKIES:
        windows, columns = [window_of(name, second) for second in SKY_SECONDS], []
        for peak in (None, *LOOKALIKE_PEAKS):
            false_count, costs_ms = 0, []
            for window in windows:
                samples = window.samples.copy()
                if peak:
                    sizes = np.hypot(*np.moveaxis(samples.astype(np.float32), 2, 0))
                    # Without the dither, the coarse steps of the amplified samples would be a pattern of their own.
                    dither = np.random.default_rng(0).uniform(-0.5, 0.5, samples.shape)
                    samples[:] = np.rint((samples + dither) * peak * strong.FULL_SCALE / (sizes.max() + 1))
                with mock.patch.object(levels, "wrapped_stretches", wraps=levels.wrapped_stretches) as detector:
                    faults = screen(SITE, dataclasses.replace(window, samples=samples)).faults
                false_count += any(fault.cause == DDC_WRAP for fault in faults)
                again = functools.partial(levels.wrapped_stretches, *detector.call_args.args)
                costs_ms.append(1000 * processor_seconds(again))
            columns.append(f"{false_count}/{len(windows)} {np.median(costs_ms):6.2f} ms")
        print(f"{name:10}", *columns, sep="    ", flush=True)


def main() -> None:
    bundled_skies()
    site = small_site()
    print("Wrapped scans that are kept from the decoder, at peaks of", *PEAKS, "times full scale:")
    for name, signals in WRAPPING.items():
        shares, turn_hz = [], 0 if name == STEADY else 0.477
        for peak in PEAKS:
            seeded = enumerate(signals, round(100 * peak))
            skies = (strong.StrongSky(site, signal, peak, seed, turn_hz) for seed, signal in seeded)
            wrapped, decoded, _ = np.sum([sky.scans() for sky in skies], axis=(0, 2))
            shares.append(f"{wrapped - decoded}/{wrapped}")
        print(f"{name:40}", *(f"{share:>6}" for share in shares), flush=True)
    print("Scans that are dropped although nothing wrapped, at peaks of", *LOOKALIKE_PEAKS, "times full scale:")
    for name, signal in strong.LOOKALIKES.items():
        shares = []
        for peak in LOOKALIKE_PEAKS:
            dropped = np.array([strong.StrongSky(site, signal, peak, seed).scans()[2] for seed in LOOKALIKE_SEEDS])
            shares.append(f"{dropped.sum()}/{dropped.size}")
        print(f"{name:40}", *(f"{share:>6}" for share in shares), flush=True)


if __name__ == "__main__":
    main()
