"""What the matched filter would make of the modelled echoes if the code had no sidelobes.

Each block of the filter is then the sum of a tap's gain over that block's chips, in the gates within a chip of the tap.
"""

from collections.abc import Sequence

import numpy as np

from rxstream.clean.echo_model import evaluate_gain
from rxstream.clean.tones import Phase, ToneGrid
from rxstream.config import Site
from rxstream.decode.fft import ROW_VALUES, FftPlan, get_row, put_row
from rxstream.decode.looks import Looks, MainLobes
from rxstream.jit import compiled, inlined
from rxstream.lanes import WIDTH, splat


class LobeMaker:
    """For the transmitter that is number ``code`` in the model. ``site`` is the site as its decoder sees it."""

    def __init__(self, site: Site, code: int) -> None:
        self._site, self._code = site, code
        self._buffer = np.zeros(0, np.complex64)

    def make(
        self, looks: Looks, grid: ToneGrid, phases: Sequence[Phase], batches: Sequence[np.ndarray], tones: np.ndarray
    ) -> MainLobes:
        """``tones`` has the rows of all phases, for each batch of lanes. The next call overwrites the result."""
        site, chip = self._site, self._site.samples_per_chip
        edges = np.concatenate([[0], *(np.diff(phase.taps.tone_edges) for phase in phases)]).cumsum()
        gates, codes = (
            np.concatenate(parts)
            for parts in zip(*((phase.tap_gates, phase.tap_codes) for phase in phases), strict=True)
        )
        taps = np.column_stack([gates, edges[:-1], edges[1:]])[(codes == self._code) & (edges[:-1] < edges[1:])]
        taps = taps[np.argsort(taps[:, 0])]
        # Where another code has shorter chips, the model splits each of these chips in several.
        lags = np.arange(grid.run - chip, chip)
        response = lags, (1 - np.abs(lags // grid.run) * grid.run / chip).astype(np.float32)
        reached = (taps[:, :1] - lags).ravel()
        columns = np.unique(reached[(reached >= 0) & (reached < site.decode.gates)] // WIDTH)
        blocks = self._zeros((len(looks.antennas), len(looks.scans), len(columns), site.doppler_bins, WIDTH))
        scan_index = np.full(site.decode.scans + 2, -1)
        scan_index[looks.scans + 1] = np.arange(len(looks.scans))
        model = taps, np.concatenate([phase.taps.tone_bins for phase in phases]), grid.plan
        for lanes, rows in zip(batches, tones, strict=True):
            # A segment holds the end of the scan before it, and the start of the scan with its own number.
            places = np.column_stack([lanes[:, 0], scan_index[lanes[:, 1]], scan_index[lanes[:, 1] + 1]])
            _add_batch(rows, model, (site.decode.decimation, grid.run, grid.hop), response, places, columns, blocks)
        return MainLobes(columns, blocks)

    def _zeros(self, shape: tuple[int, ...]) -> np.ndarray:
        """Fresh memory would take longer to get than to fill."""
        size = int(np.prod(shape))
        if not size <= len(self._buffer) <= 4 * size:
            self._buffer = np.empty(size + size // 4, np.complex64)
        self._buffer[:size] = 0
        return self._buffer[:size].reshape(shape)


@compiled
def _add_batch(
    tones: np.ndarray,
    model: tuple[np.ndarray, np.ndarray, FftPlan],
    sizes: tuple[int, int, int],
    response: tuple[np.ndarray, np.ndarray],
    places: np.ndarray,
    columns: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Each tap is a row: its gate, its first tone and one past its last.

    ``places`` gives each lane's antenna and its two scans, by their places in ``blocks``; -1 is a scan not in use.
    """
    (taps, tone_bins, plan), (decimation, run, hop), (lags, weights) = model, sizes, response
    count, tap_gates = blocks.shape[3], taps[:, 0].copy()
    gain, sums = np.empty((len(plan.twiddles), ROW_VALUES), np.float32), np.empty((count + 1, ROW_VALUES), np.float32)
    # The later a tap, the more of the segment belongs to the scan before. The taps of a column differ by this much.
    spread = (WIDTH + len(lags)) // decimation + 1
    column_sums = np.empty((count + 1 + spread, WIDTH, ROW_VALUES), np.float32)
    for index, column in enumerate(columns):
        low, high = column * WIDTH + lags[0], (column + 1) * WIDTH - 1 + lags[-1]
        column_sums[:] = 0
        for tap in range(np.searchsorted(tap_gates, low), np.searchsorted(tap_gates, high + 1)):
            gate, first, stop = taps[tap, 0], taps[tap, 1], taps[tap, 2]
            evaluate_gain(tones[first:stop], tone_bins[first:stop], plan, gain)
            _block_sums(gain, plan.row_of_bin, (gate % decimation - gate % run) / run, decimation / run, hop, sums)
            for lag in range(len(lags)):
                lane, shift = gate - lags[lag] - column * WIDTH, high // decimation - gate // decimation
                for row in range(count + 1 if 0 <= lane < WIDTH else 0):
                    at = (row + shift) * WIDTH + lane
                    before, added = get_row(column_sums, at), get_row(sums, row)
                    put_row(column_sums, at, (before[0] + weights[lag] * added[0], before[1] + weights[lag] * added[1]))
        for row in range(len(column_sums)):
            block = row - 1 - high // decimation
            for lane in range(len(places) if -count <= block < count else 0):
                scan = places[lane, 1 if block < 0 else 2]
                if scan >= 0:
                    _add_lane(column_sums[row], lane, blocks[places[lane, 0], scan, index, block])


@inlined
def _add_lane(by_gate: np.ndarray, lane: int, out: np.ndarray) -> None:
    for gate in range(WIDTH):
        out[gate] += np.complex64(complex(by_gate[gate, np.uint64(lane)], by_gate[gate, np.uint64(WIDTH + lane)]))


@inlined
def _block_sums(
    gain: np.ndarray, row_of_knot: np.ndarray, first_edge: float, block_chips: float, hop: int, sums: np.ndarray
) -> None:
    """The integrals of the gain over the segment, cut at ``first_edge`` and at every ``block_chips`` after it."""
    end, position, knot = (len(sums) - 1) * block_chips, 0.0, 0
    for row in range(len(sums)):
        edge, real, imaginary = min(first_edge + row * block_chips, end), splat(0), splat(0)
        while position < edge:
            stop = min(edge, (knot + 1.0) * hop)
            # A chip stands for the half chip on each side of it.
            length, later = stop - position, ((position + stop) / 2 - 0.5) / hop - knot
            near, far = get_row(gain, row_of_knot[knot]), get_row(gain, row_of_knot[min(knot + 1, len(gain) - 1)])
            real += length * (1 - later) * near[0] + length * later * far[0]
            imaginary += length * (1 - later) * near[1] + length * later * far[1]
            position, knot = stop, knot + (stop == (knot + 1.0) * hop)
        put_row(sums, row, (real, imaginary))
