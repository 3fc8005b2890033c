"""What the matched filter would make of the modelled echoes if the code had no sidelobes.

A block of the filter then gives the sum of each tap's gain over the block's chips, in the gates within a chip of the tap.
"""

import numpy as np

from rxstream.clean.tones import Phase, ToneGrid
from rxstream.config import Site
from rxstream.decode.fft import ROW_VALUES, get_row, put_row
from rxstream.decode.looks import Looks, MainLobes
from rxstream.jit import compiled
from rxstream.lanes import WIDTH, splat


def empty_main_lobes(site: Site, looks: Looks, tap_gates: list[np.ndarray]) -> MainLobes:
    """Room for every gate that these taps reach."""
    reach = site.samples_per_chip
    gates = (np.concatenate(tap_gates)[:, None] + np.arange(1 - reach, reach)).ravel()
    columns = np.unique(gates[(gates >= 0) & (gates < site.decode.gates)] // WIDTH)
    shape = (len(looks.antennas), len(looks.scans), len(columns), site.doppler_bins, WIDTH)
    return MainLobes(columns, np.zeros(shape, np.complex64))


def add_main_lobes(
    site: Site, looks: Looks, lobes: MainLobes, lanes: np.ndarray, grid: ToneGrid, phase: Phase, code: int, gains: np.ndarray
) -> None:
    """Add the taps of one code and phase, from ``gains`` as ``evaluate_gains`` left it for these lanes."""
    run, chip = grid.run, site.samples_per_chip
    # Where another code has shorter chips, the model splits each of these chips in several.
    lags = np.arange(run - chip, chip)
    weights = (1 - np.abs(lags // run) * run / chip).astype(np.float32)
    column_index = np.full(-(-site.decode.gates // WIDTH), -1)
    column_index[lobes.columns] = np.arange(len(lobes.columns))
    scan_index = np.full(site.decode.scans + 2, -1)
    scan_index[looks.scans + 1] = np.arange(len(looks.scans))
    # A segment holds the start of the scan with its own number, and the end of the scan before.
    places = np.column_stack([lanes[:, 0], scan_index[lanes[:, 1]], scan_index[lanes[:, 1] + 1]])
    taps = np.flatnonzero((phase.tap_codes == code) & (np.diff(phase.taps.tone_edges) > 0))
    sizes = site.decode.decimation, run, grid.hop, site.decode.gates
    _add_taps(gains, grid.plan.row_of_bin, (taps, phase.tap_gates), sizes, (lags, weights), places, column_index, lobes.blocks)


@compiled
def _add_taps(
    gains: np.ndarray,
    row_of_knot: np.ndarray,
    taps: tuple[np.ndarray, np.ndarray],
    sizes: tuple[int, int, int, int],
    response: tuple[np.ndarray, np.ndarray],
    places: np.ndarray,
    column_index: np.ndarray,
    blocks: np.ndarray,
) -> None:
    (chosen, tap_gates), (decimation, run, hop, gates), (lags, weights) = taps, sizes, response
    count = blocks.shape[3]
    sums = np.empty((count + 1, ROW_VALUES), np.float32)
    parts = blocks.reshape(-1).view(np.float32)
    for tap in chosen:
        whole_blocks, rest = divmod(tap_gates[tap], decimation)
        _block_sums(gains[tap], row_of_knot, (rest - tap_gates[tap] % run) / run, decimation / run, hop, sums)
        # Sum s belongs to block s - 1 - whole_blocks; those before block 0 end the scan before.
        split = min(whole_blocks + 1, count + 1)
        for index in range(len(lags)):
            gate, weight = tap_gates[tap] - lags[index], weights[index]
            if not 0 <= gate < gates:
                continue
            for lane in range(len(places)):
                for scan, first, stop, shift in (
                    (places[lane, 1], max(split - count, 0), split, count - whole_blocks - 1),
                    (places[lane, 2], split, count + 1, -whole_blocks - 1),
                ):
                    column = (places[lane, 0] * blocks.shape[1] + scan) * blocks.shape[2] + column_index[gate // WIDTH]
                    at = 2 * ((column * count + shift) * WIDTH + gate % WIDTH)
                    for row in range(first, stop if scan >= 0 else 0):
                        target = np.uint64(at + row * ROW_VALUES)
                        parts[target] += weight * sums[np.uint64(row), lane]
                        parts[target + np.uint64(1)] += weight * sums[np.uint64(row), WIDTH + lane]


@compiled
def _block_sums(
    gain: np.ndarray, row_of_knot: np.ndarray, first_edge: float, block_chips: float, hop: int, sums: np.ndarray
) -> None:
    """Sum s is the integral of the gain over the part of the segment before ``first_edge + s block_chips``, and after
    the edge before that.
    """
    end, position = (len(sums) - 1) * block_chips, 0.0
    for row in range(len(sums)):
        edge, real, imaginary = min(first_edge + row * block_chips, end), splat(0), splat(0)
        while position < edge:
            knot = int(position // hop)
            stop = min(edge, (knot + 1.0) * hop)
            # A chip stands for the half chip on each side of it.
            length, later = stop - position, ((position + stop) / 2 - 0.5) / hop - knot
            near, far = get_row(gain, row_of_knot[knot]), get_row(gain, row_of_knot[knot + 1])
            real += length * (1 - later) * near[0] + length * later * far[0]
            imaginary += length * (1 - later) * near[1] + length * later * far[1]
            position = stop
        put_row(sums, row, (real, imaginary))
