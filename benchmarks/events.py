"""Classes, widths and winds against the simulator's truth, from IQ on the demo site. It takes some minutes."""

import collections
import itertools
import tempfile
from pathlib import Path

import click
import numpy as np

from benchmarks.common import SITE
from rxstream.config import Site
from rxstream_tools.science.events import find_events
from rxstream_tools.science.winds import solve_winds
from tests.support.known_events import matches, write_mixed_scenes, write_windy_meteors

SCENES = 40
WINDS_M_S = [(60, -35), (-110, 95), (8, 12), (-20, -140), (0, 0), (35, 20)]


def classes(site: Site, folder: Path) -> None:
    truth = write_mixed_scenes(site, folder, SCENES, seed=1)
    jammed = {start_s for kind, start_s, *_ in truth if kind == "interference"}
    if site.clean.enabled:
        # The tone is removed, so an event of its class is a false one.
        truth = [true for true in truth if true[0] != "interference"]
    events = list(find_events(folder))
    pairs = list(zip(truth, matches(truth, events), strict=True))
    given = collections.defaultdict(collections.Counter)
    for (kind, *_), event in pairs:
        given[kind][event.kind if event else "not found"] += 1
    for kind, counts in given.items():
        print(f"{kind:<13}{dict(counts)}")
    matched = {id(event) for _, event in pairs}
    extra = collections.Counter(event.kind for event in events if id(event) not in matched)
    print(f"{sum(counts[kind] for kind, counts in given.items())} of {len(truth)} right; besides them {dict(extra)}")
    for kind, with_tone in itertools.product(("II", "I", "IV", "III"), (False, True)):
        found = [
            (event.width_m_s, event.width_error_m_s, true[3])
            for true, event in pairs
            if true[0] == kind and event and (true[1] in jammed) == with_tone
        ]
        width, error, true_width = np.array(found).T
        ratio, covered = width / true_width, np.mean(np.abs(width - true_width) < 2 * error)
        print(
            f"{len(ratio)} widths of {kind}{' under interference' * with_tone}: {ratio.min():.2f} to {ratio.max():.2f} "
            f"of the truth; {np.sum(np.abs(ratio - 1) < 0.2)} within 20 %; {covered:.0%} within two stated errors"
        )


def winds(site: Site, folder: Path) -> None:
    for seed, wind_m_s in enumerate(WINDS_M_S):
        write_windy_meteors(site, folder / str(seed), wind_m_s, seed)
        wind = max(solve_winds(find_events(folder / str(seed)), bin_km=60), key=lambda wind: wind.count)
        print(
            f"{wind_m_s}: {wind.zonal_m_s:.1f} ± {wind.zonal_error_m_s:.1f}, {wind.meridional_m_s:.1f} ± "
            f"{wind.meridional_error_m_s:.1f} from {wind.count} meteors, {wind.outliers} of them outliers"
        )


@click.command()
@click.option("--clean/--no-clean", default=True, help="Whether the samples are cleaned. [default: --clean]")
def main(clean: bool) -> None:
    for measure in (classes, winds):
        with tempfile.TemporaryDirectory() as scratch:
            measure(SITE.with_changes(clean={"enabled": clean}), Path(scratch))


if __name__ == "__main__":
    main()
