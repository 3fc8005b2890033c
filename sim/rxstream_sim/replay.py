"""Feeds a recording, gaps and all, to the live chain as if from its radios."""

import collections
import contextlib
import dataclasses
import itertools
import logging
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from rxstream.config import Site, load_site
from rxstream.config.radios import Radio
from rxstream.daemons.daemon import STATUS_INTERVAL_S
from rxstream.daemons.supervisor import Supervisor
from rxstream.errors import UserError
from rxstream.products import IqBlock
from rxstream.storage.level0.recording import Piece, Recording
from rxstream.stream.endpoints import acquire_name
from rxstream.stream.publisher import Publisher
from rxstream.stream.subscriber import INTEGRATION_QUEUE, iq_queue
from rxstream_sim.playback import loop_of

logger = logging.getLogger(__name__)

SITE_FILE = "replay-site.toml"
_HEADER = "# Written by rxstream sim replay, for its daemons and for rxstream status.\n"
#: In real time, a longer gap in all antennas is cut to this.
_LONGEST_WAIT_S = 10
#: A subscriber redials ten times a second, and hears nothing that was sent before it did.
_JOIN_S = 1.0


@dataclasses.dataclass(frozen=True)
class ReplayOptions:
    """``seconds`` of None plays the recording once; more than it holds plays it again, at later times."""

    fast: bool = False
    seconds: float | None = None
    record: bool = False


def replay(
    path: Path, site: Site, out: Path, options: ReplayOptions, progress: Callable[[int, int], None]
) -> dict[str, Any]:
    """Run the chain until the recording ends or Ctrl-C, and return what its daemons counted."""
    recording = Recording(path, site, logger.warning)
    recording.compare_frequencies()
    if not recording.spans:
        raise UserError(f"{recording.folder}: holds no samples; check the recording")
    if options.record and (recording.dtype != np.int16 or (out / "level0").resolve() == recording.folder.resolve()):
        raise UserError(f"{recording.folder}: --record needs an int16 recording, and an --out that does not hold it")
    site = _live_site(site, out, options.record)
    total = (
        round(options.seconds * site.sample_rate_hz)
        if options.seconds
        else sum(stop - start for start, stop in recording.spans)
    )
    with Supervisor(site) as supervisor, _Radios(site, supervisor, options.fast) as radios:
        supervisor.start_consumers()
        radios.wait(_JOIN_S)
        done = 0
        for start, stop, shift in _steps(site, recording, total):
            if supervisor.interruptions:
                break
            radios.send(recording.read(start, stop), start, stop, shift)
            done += stop - start
            progress(done // site.sample_rate_hz, total // site.sample_rate_hz)
        radios.let_drain()
    counters = {
        name: status["counters"] for name, status in supervisor.statuses.items() if name in supervisor.consumers
    }
    return {
        "seconds": done / site.sample_rate_hz,
        "worst_lag_s": radios.worst_lag_s,
        "daemons": counters,
        "damaged": list(recording.damaged),
        "out": str(out),
    }


def _live_site(site: Site, out: Path, record: bool) -> Site:
    """The same radar, on private sockets, with radios that hold just its unmasked antennas."""
    groups = [[antenna for antenna in radio if site.array.mask[antenna]] for radio in site.antennas_by_radio]
    values = site.resolved() | {
        "radio": [{"name": f"radio{number}", "antennas": group} for number, group in enumerate(groups) if group],
        "output": {"directory": "."},
        "record": site.resolved()["record"] | {"enabled": record},
        "stream": {"queue_seconds": site.stream.queue_seconds, "patience_seconds": site.stream.patience_seconds},
    }
    path = out / SITE_FILE
    if path.exists() and not path.read_text(errors="replace").startswith(_HEADER):
        raise UserError(f"{path}: is in the way; move it, or use another --out")
    out.mkdir(parents=True, exist_ok=True)
    path.write_text(_HEADER + tomli_w.dumps(values))
    return load_site(path)


def _steps(site: Site, recording: Recording, total_samples: int) -> Iterator[tuple[int, int, int]]:
    """Ranges of the recording to send, a second at a time, and how much later each is to be stamped."""
    rate_hz, spans = site.sample_rate_hz, recording.spans
    first, last = spans[0][0], spans[-1][1]
    loop_start, loop_stop = loop_of(recording, site)
    loops = total_samples > sum(stop - start for start, stop in spans) and loop_start < loop_stop
    for lap in itertools.count() if loops else (0,):
        low, high = (loop_start if lap else first, loop_stop) if loops else (first, last)
        for span_start, span_stop in spans:
            start, end = max(span_start, low), min(span_stop, high)
            while start < end:
                stop = min(end, (start // rate_hz + 1) * rate_hz, start + total_samples)
                yield start, stop, lap * (loop_stop - loop_start)
                total_samples, start = total_samples - (stop - start), stop
                if not total_samples:
                    return


class _Radios(contextlib.ExitStack):
    """One publisher for each radio. They keep to the clock, or else to what the daemons say that they have taken."""

    def __init__(self, site: Site, supervisor: Supervisor, fast: bool) -> None:
        super().__init__()
        self.worst_lag_s = 0.0
        self._site, self._supervisor, self._fast = site, supervisor, fast
        self._publishers = {
            radio: self.enter_context(Publisher(site, acquire_name(radio.name), iq_queue(site))) for radio in site.radio
        }
        self._block_samples = max(1, round(site.acquisition.block_seconds * site.sample_rate_hz))
        self._sent_blocks = self._sent_until = 0
        self._due_s = self._reported_at_s = -math.inf
        self._written_off: collections.Counter[str] = collections.Counter()

    def send(self, pieces: list[Piece], start_sample: int, stop_sample: int, shift: int) -> None:
        rate_hz = self._site.sample_rate_hz
        if not self._sent_until:
            self._due_s, self._sent_until = time.monotonic(), start_sample + shift
        for start in range(start_sample, stop_sample, self._block_samples):
            stop = min(start + self._block_samples, stop_sample)
            self._due_s += min((stop + shift - self._sent_until) / rate_hz, _LONGEST_WAIT_S)
            if self._fast:
                self._wait_for_room(iq_queue(self._site) // 2 * len(self._publishers))
            self.wait(0 if self._fast else self._due_s - time.monotonic())
            for radio, publisher in self._publishers.items():
                for block in _blocks(radio, pieces, start, stop, rate_hz):
                    publisher.publish("iq", dataclasses.replace(block, start_sample=block.start_sample + shift))
                    self._sent_blocks += 1
            self._sent_until = stop + shift
        located = self._supervisor.statuses.get(self._site.stages[-1], {}).get("readings", {}).get("sample")
        if located and not self._fast and stop_sample - start_sample == rate_hz:
            self.worst_lag_s = max(self.worst_lag_s, (self._sent_until - located) / rate_hz)

    def wait(self, seconds: float) -> None:
        deadline_s = time.monotonic() + seconds
        while True:
            self._supervisor.tend(min(max(deadline_s - time.monotonic(), 0), 0.1))
            if time.monotonic() - self._reported_at_s > STATUS_INTERVAL_S:
                self._report()
            if time.monotonic() >= deadline_s - 1e-3 or self._supervisor.interruptions:
                return

    def let_drain(self) -> None:
        self._wait_for_room(0)

    def _wait_for_room(self, most_blocks: int) -> None:
        stuck_since_s, before = time.monotonic(), None
        while not self._supervisor.interruptions:
            counters = {
                name: collections.Counter(self._supervisor.statuses[name]["counters"])
                for name in self._supervisor.consumers
            }
            waiting = {
                name: self._sent_blocks - counts["blocks"] - counts["lost_messages"] - self._written_off[name]
                for name, counts in counters.items()
                if name != "locate"
            }
            first, last = (counters[self._site.stages[end]]["integrations"] for end in (0, -1))
            unlocated = first - last - self._written_off["locate"]
            if max(waiting.values()) <= most_blocks and unlocated <= INTEGRATION_QUEUE:
                return
            if (waiting, unlocated) != before:
                stuck_since_s, before = time.monotonic(), (waiting, unlocated)
            elif time.monotonic() - stuck_since_s > 3 * _LONGEST_WAIT_S:
                # A daemon has restarted, and will never count what was sent before.
                self._written_off.update(waiting | {"locate": unlocated})
            self.wait(0.02)

    def _report(self) -> None:
        self._reported_at_s = time.monotonic()
        for radio, publisher in self._publishers.items():
            status = {"daemon": acquire_name(radio.name), "time": time.time(), "state": "running", "healthy": True}
            publisher.publish("status", status | {"alarms": {}, "warnings": {}, "counters": {}, "readings": {}})


def _blocks(radio: Radio, pieces: list[Piece], start_sample: int, stop_sample: int, rate_hz: int) -> Iterator[IqBlock]:
    """A block holds all of a radio's antennas, so where only some are missing, they are sent as padding."""
    own = [
        piece
        for piece in pieces
        if piece.antenna in radio.antennas and piece.start_sample < stop_sample and piece.stop_sample > start_sample
    ]
    edges = {
        min(max(edge, start_sample), stop_sample) for piece in own for edge in (piece.start_sample, piece.stop_sample)
    }
    for start, stop in itertools.pairwise(sorted(edges)):
        if covering := [piece for piece in own if piece.start_sample <= start < piece.stop_sample]:
            dtype = covering[0].samples.dtype
            samples = np.full(
                (len(radio.antennas), stop - start, 2), np.nan if dtype.kind == "f" else np.iinfo(dtype).min, dtype
            )
            for piece in covering:
                samples[radio.antennas.index(piece.antenna)] = piece.samples[
                    start - piece.start_sample : stop - piece.start_sample
                ]
            state = dataclasses.asdict(covering[0].state)
            yield IqBlock(start, rate_hz, antennas=np.array(radio.antennas), samples=samples, **state)
