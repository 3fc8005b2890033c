"""Finds the bad stretches of a window, and chooses the scans and antennas that none of them touches."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from rxstream.config import Site
from rxstream.products import Fault, Window
from rxstream.products.samples import MARGIN_SAMPLES
from rxstream.screen.levels import level_stretches, piece_edges
from rxstream.screen.stretches import Stretch, absent_stretches, filled_stretches, marked_stretches
from rxstream.timebase import to_datetime


@dataclass(frozen=True, eq=False)
class Verdict:
    """``clean`` is (antenna, scan). ``faults`` lie within the integration's own second, so none is told twice."""

    clean: np.ndarray
    faults: list[Fault]

    def choose(self, antennas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The antennas and scans to decode, from among ``antennas``. Every chosen pair is clean.

        Baselines matter more than looks, so an antenna goes only if keeping it would cost over half the scans.
        """
        antennas = antennas & self.clean.any(axis=1)
        counts = self.clean.sum(axis=1)
        while antennas.any():
            scans = self.clean[antennas].all(axis=0)
            if 2 * scans.sum() >= counts[antennas].max():
                return antennas, scans
            worst = np.flatnonzero(antennas)[counts[antennas].argmin()]
            antennas = antennas & (self.clean != self.clean[worst]).any(axis=1)
        return antennas, np.zeros(self.clean.shape[1], bool)


def screen(site: Site, window: Window) -> Verdict:
    """Judge one window. It remembers nothing, so live and recorded samples get the same verdict."""
    scan_starts = MARGIN_SAMPLES + site.scan_samples * np.arange(site.decode.scans)
    scan_stops = scan_starts + site.scan_samples + site.decode.gates - 1
    clean = np.zeros((site.antenna_count, site.decode.scans), bool)
    antennas_by_stretch: dict[Stretch, list[int]] = defaultdict(list)
    for antenna, stretches in _bad_stretches(site, window).items():
        clean[antenna] = _untouched(scan_starts, scan_stops, stretches)
        for stretch in stretches:
            antennas_by_stretch[stretch].append(antenna)
    return Verdict(clean, _own_faults(site, window, antennas_by_stretch))


def _bad_stretches(site: Site, window: Window) -> dict[int, list[Stretch]]:
    """For each unmasked antenna."""
    boundary = own_span(site, window.start_sample)[0] - window.first_sample
    edges = piece_edges(window.present.shape[1], site.scan_samples, boundary)
    trusted = np.zeros((site.antenna_count, len(edges) - 1), bool)
    found = {}
    for antenna in np.flatnonzero(site.array.mask).tolist():
        samples, present = window.samples[antenna], window.present[antenna]
        found[antenna] = (
            absent_stretches(present) + marked_stretches(samples, present) + filled_stretches(samples, present)
        )
        trusted[antenna] = _untouched(edges[:-1], edges[1:], found[antenna])
    magnitudes = 1 / np.abs(site.correction_at(to_datetime(window.start_sample, site.sample_rate_hz)).factors)
    for antenna, stretches in level_stretches(window.samples, edges, trusted, magnitudes, site.sample_rate_hz).items():
        found[antenna] += stretches
    return found


def _untouched(starts: np.ndarray, stops: np.ndarray, stretches: list[Stretch]) -> np.ndarray:
    bounds = np.array([stretch[:2] for stretch in stretches], int).reshape(-1, 2, 1)
    return np.logical_and.reduce((stops <= bounds[:, 0]) | (bounds[:, 1] <= starts))


def own_span(site: Site, start_sample: int) -> tuple[int, int]:
    """The samples whose faults an integration reports: its own, or the nearest that its window holds."""
    lead = site.decode.lead_gates
    start = start_sample - lead + min(max(lead, 0), site.decode.gates - 1)
    return start, start + site.integration_samples


def _own_faults(site: Site, window: Window, antennas_by_stretch: dict[Stretch, list[int]]) -> list[Fault]:
    antennas_by_part: dict[Fault, list[int]] = defaultdict(list)
    for stretch, antennas in antennas_by_stretch.items():
        whole = Fault(
            window.first_sample + stretch.start, stretch.stop - stretch.start, (), stretch.cause, stretch.detail
        )
        if part := whole.within(*own_span(site, window.start_sample)):
            antennas_by_part[part] += antennas
    return sorted(replace(part, antennas=tuple(sorted(antennas))) for part, antennas in antennas_by_part.items())
