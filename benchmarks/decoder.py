"""The tuned decoder against the plain one, turn and turn about on one core."""

import numpy as np

from benchmarks.common import SITE, processor_seconds, window_of
from rxstream.decode import Decoder
from rxstream.decode.plain import PlainDecoder

ROUNDS = 15


def measure(sky_name: str) -> None:
    window, tuned, plain = window_of(sky_name, second=1), Decoder(SITE), PlainDecoder(SITE)
    antennas, scans = np.ones(SITE.antenna_count, bool), np.ones(SITE.decode.scans, bool)
    cells = len(tuned.decode(window, antennas, scans))
    jobs = (lambda: plain.detect(window.decoded), lambda: tuned.decode(window, antennas, scans))
    plain_s, tuned_s = np.median([[processor_seconds(job) for job in jobs] for _ in range(ROUNDS)], axis=0)
    print(f"{sky_name:<8}{cells:>8}{plain_s:>10.3f}{tuned_s:>10.3f}{plain_s / tuned_s:>8.1f}")


if __name__ == "__main__":
    print(f"{'sky':<8}{'cells':>8}{'plain s':>10}{'tuned s':>10}{'ratio':>8}")
    for name in ("quiet", "demo", "storm"):
        measure(name)
