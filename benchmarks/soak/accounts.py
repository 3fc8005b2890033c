"""The checks after the run. Each prints its figures, and returns whether it passed."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path

import digital_rf
import numpy as np

from benchmarks.common import SITE
from benchmarks.soak.script import DOPPLER_HZ, PLACE, STAMP_ERRORS, Script
from rxstream import read_level1, read_level2
from rxstream.storage.fault_log import read_faults
from tests.support.sites import distance_km, strongest_places

_RATE_HZ = SITE.sample_rate_hz
_MOST_GROWTH_MB = 20
_LONG_LOSS_S = 5

Spans = list[tuple[int, int]]


@dataclass
class Observations:
    """``health`` holds the Unix time of each look at ``/healthz``, and whether it said healthy."""

    start_s: int
    stop_s: float = 0
    health: list[tuple[float, bool]] = field(default_factory=list)
    memory_mb: dict[str, list[float]] = field(default_factory=dict)


class Accounts:
    """What is on the disk, with Level 0 as Digital RF's own reader finds it."""

    def __init__(self, output: Path, script: Script, seen: Observations) -> None:
        self._output, self._script, self._seen = output, script, seen
        reader, run = digital_rf.DigitalRFReader(str(output / "level0")), (seen.start_s, int(seen.stop_s) + 60)
        self._recorded = [
            [
                (int(start), int(start + count))
                for start, count in reader.get_continuous_blocks(*np.multiply(run, _RATE_HZ).tolist(), name).items()
            ]
            for name in (f"antenna{antenna}" for antenna in range(SITE.antenna_count))
        ]
        self._cell_counts = [(cells.start_sample // _RATE_HZ, len(cells)) for cells in read_level1(output)]
        self._rows = read_level2(output)
        self._seconds = {
            "Level 1": {second for second, _ in self._cell_counts if run[0] <= second < run[1]},
            "Level 2": {second for second in self._rows["time"].astype(int).tolist() if run[0] <= second < run[1]},
        }

    def samples_balance(self) -> bool:
        """Every sample of the run is either in Level 0 or in the recorder's log."""
        faults, totals = list(read_faults(self._output, "record")), np.zeros(4, int)
        for antenna, on_disk in enumerate(self._recorded):
            first, stop = on_disk[0][0], on_disk[-1][1]
            lost = [(fault.start_sample, fault.stop_sample) for fault in faults if antenna in fault.antennas]
            totals += [stop - first, *(_covered(spans, first, stop) for spans in (on_disk, lost, on_disk + lost))]
        span, recorded, lost_count, either = totals.tolist()
        print(
            f"{span} samples: {recorded} recorded, {lost_count} reported lost, "
            f"{span - either} neither, {recorded + lost_count - either} both"
        )
        return span == either == recorded + lost_count

    def echoes_hold(self) -> bool:
        rows, cell_count = self._rows, sum(count for _, count in self._cell_counts)
        errors_km = distance_km(strongest_places(rows), PLACE)
        echo_km = np.median(rows["rf_distance"][rows["doppler_shift"] == DOPPLER_HZ])
        is_true = ((rows["doppler_shift"] == DOPPLER_HZ) & (np.abs(rows["rf_distance"] - echo_km) < 5)) | (
            (rows["doppler_shift"] == 0) & (np.abs(rows["rf_distance"] - 254) < 5)
        )
        print(
            f"{len(self._cell_counts)} integrations: {cell_count} cells, {len(is_true)} rows, {np.sum(~is_true)} false "
            f"({np.sum(~is_true & (rows['valid'] == 1))} of them valid); "
            f"{len(self._seconds['Level 1'] ^ self._seconds['Level 2'])} seconds are in only one of Levels 1 and 2"
        )
        print(
            f"the echo is valid in {len(errors_km)}, off by {np.median(errors_km):.2f} km (median) "
            f"and over 5 km in {np.sum(errors_km > 5)}"
        )
        return bool(is_true.all()) and self._seconds["Level 1"] <= self._seconds["Level 2"]

    def losses_showed(self) -> bool:
        """From five seconds into any loss until its end, no look found the site healthy."""
        losses = {
            (before[1] / _RATE_HZ, after[0] / _RATE_HZ)
            for spans in self._recorded
            for before, after in itertools.pairwise(spans)
        }
        losses |= {
            (before + 1, after) for own in self._seconds.values() for before, after in itertools.pairwise(sorted(own))
        }
        long_losses = [(start_s, stop_s) for start_s, stop_s in losses if stop_s - start_s >= _LONG_LOSS_S]
        times_s, is_healthy = np.array(self._seen.health).T
        missed = [
            (round(start_s - self._seen.start_s), round(stop_s - self._seen.start_s))
            for start_s, stop_s in long_losses
            if is_healthy[(start_s + _LONG_LOSS_S <= times_s) & (times_s <= stop_s + 0.5)].any()
        ]
        print(
            f"{len(long_losses)} losses of {_LONG_LOSS_S} s or more; healthy during {len(missed)} of them {missed}, "
            f"and in {is_healthy.mean():.0%} of {len(times_s)} looks"
        )
        return not missed

    def lone_troubles_hold(self) -> bool:
        """Each struck a healthy site. Wrong stamps cost their own seconds, and at most the second on either side."""
        (times_s, is_healthy), passed = np.array(self._seen.health).T, True
        for trouble in (trouble for trouble in self._script.troubles if trouble.is_alone):
            start_s, stop_s = self._seen.start_s + trouble.start_s, self._seen.start_s + trouble.stop_s
            around = set(range(start_s - 25, stop_s + 25))
            whole = {
                second
                for second in around
                if all(_covered(own, second * _RATE_HZ, (second + 1) * _RATE_HZ) == _RATE_HZ for own in self._recorded)
            }
            lacking = [around - own for own in (whole, *self._seconds.values())]
            was_healthy = bool(is_healthy[times_s < start_s][-1])
            alarm_s = next(iter(times_s[(times_s >= start_s) & (is_healthy == 0)]), np.inf) - start_s
            print(
                f"{trouble.kind} for {stop_s - start_s} s: {'healthy' if was_healthy else 'NOT HEALTHY'} before; "
                f"{f'alarm after {alarm_s:.1f} s' if alarm_s < stop_s - start_s + 20 else 'no alarm'}; "
                f"Levels 0, 1 and 2 lack {', '.join(str(len(own)) for own in lacking)} s"
            )
            passed &= was_healthy
            if trouble.kind in STAMP_ERRORS:
                inner, outer = set(range(start_s + 1, stop_s - 1)), set(range(start_s - 1, stop_s + 1))
                passed &= all(inner <= own <= outer for own in lacking)
        return passed

    def memory_is_flat(self) -> bool:
        growths = []
        for name, values in sorted(self._seen.memory_mb.items()):
            early, late = (np.nanmedian(part) for part in np.array_split(values, 4)[::3])
            growths.append(late - early)
            print(f"{name:<16}{early:6.0f} MB, then {late:.0f} MB")
        return max(growths) < _MOST_GROWTH_MB


def _covered(spans: Spans, first: int, stop: int) -> int:
    total = 0
    for start, end in sorted(spans):
        total += max(0, min(end, stop) - max(start, first))
        first = max(first, end)
    return total
