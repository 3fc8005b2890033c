"""Imaging and geolocating storms, and 12,000 synthetic cells of Level 1, beside the plain decoder."""

import numpy as np

from benchmarks.common import SITE, processor_seconds, window_of
from rxstream import DecodeStage, LocateStage
from rxstream.decode.plain import PlainDecoder
from rxstream.products import Cells
from tests.support.visibilities import cells_of, echo

CELLS = 12_000
ROUNDS = 7
CASES = (
    ("fit, points", (0, 0), {}, CELLS),
    ("fit, 1 deg wide", (1, 0.3), {}, CELLS),
    ("fit, 6 deg wide", (6, 1), {}, CELLS),
    ("fit, whole sky", (1, 0.3), {"all_sky": True}, CELLS),
    ("fit, 3 sources", (1, 0.3), {"max_sources": 3}, CELLS),
    ("swht", (1, 0.3), {"method": "swht"}, CELLS // 10),
    ("suppressed-swht", (1, 0.3), {"method": "suppressed-swht"}, CELLS // 10),
)


def measure(extent_deg: tuple[float, float], settings: dict, count: int) -> tuple[float, float]:
    """Seconds until the first cell can be imaged, and seconds for ``CELLS``."""
    rng, stage = np.random.default_rng(0), LocateStage(SITE.with_changes(imaging=settings))
    voltages = echo(
        SITE, rng, rng.uniform(-40, 40, count), rng.uniform(4, 18, count), rng.uniform(2, 15, count), extent_deg
    )
    cells = cells_of(SITE, rng, voltages)
    ready_s = processor_seconds(stage.warm_up)
    return ready_s, np.median([processor_seconds(lambda: stage.run(cells)) for _ in range(3)]) * CELLS / count


def mixtures(below_db: tuple[tuple[float, float], ...], count: int = 16_000) -> Cells:
    """A storm without its self-clutter: each cell has a point of 8 to 22 dB, and others this far below that."""
    rng = np.random.default_rng(0)
    snr_db = rng.uniform(8, 22, count)
    voltages = sum(
        echo(SITE, rng, rng.uniform(-38, 38, count), rng.uniform(5, 11, count), snr_db - rng.uniform(*span, count))
        for span in ((0, 0), *below_db)
    )
    return cells_of(SITE, rng, voltages)


def measure_storm(name: str, cells: Cells) -> None:
    """The plain decoder and the imager take turns, so that a change in the host's speed affects both."""
    window, plain, stage = window_of("quiet"), PlainDecoder(SITE), LocateStage(SITE)
    flagged = 1 - stage.run(cells)[0].valid.mean()
    jobs = (lambda: plain.detect(window.decoded), lambda: stage.run(cells))
    plain_s, locate_s = np.median([[processor_seconds(job) for job in jobs] for _ in range(ROUNDS)], axis=0)
    print(f"{name:<10}{len(cells):>8}{flagged:>9.1%}{plain_s:>9.3f}{locate_s:>10.3f}{locate_s / plain_s:>10.2f}")


if __name__ == "__main__":
    print(f"{'sky':<10}{'cells':>8}{'flagged':>9}{'plain s':>9}{'locate s':>10}{'of plain':>10}")
    for name in ("storm", "scatter"):
        measure_storm(name, DecodeStage(SITE).run(window_of(name, second=1))[0])
    measure_storm("3 points", mixtures(((0, 15), (6, 25))))
    measure_storm("4 points", mixtures(((0, 6), (3, 12), (6, 20))))
    plain, samples = PlainDecoder(SITE), window_of("quiet").decoded
    print(f"plain decoder: {np.median([processor_seconds(lambda: plain.detect(samples)) for _ in range(9)]):.3f} s")
    print(f"{'case':<18}{'ready s':>9}{f'{CELLS} cells, s':>16}{'us a cell':>11}")
    for name, *case in CASES:
        ready_s, total_s = measure(*case)
        print(f"{name:<18}{ready_s:>9.1f}{total_s:>16.2f}{1e6 * total_s / CELLS:>11.0f}", flush=True)
