"""The recorder's fault log, which must say exactly what Level 0 lacks.

Two things set it apart from the other daemons' logs. A gap's line is on the disk before the file after the gap is.
And a line is taken back when, after a step in time, its samples are recorded after all.
"""

import collections
import contextlib
import dataclasses
import json
import logging
import os
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from rxstream.products import Fault
from rxstream.storage.fault_log import FOLDER
from rxstream.storage.files import replacing, sync
from rxstream.timebase import to_datetime

logger = logging.getLogger(__name__)

NOT_RECORDED = "not recorded"
_NAME = "record.jsonl"
#: A loss that goes on is written in pieces of this length.
_PIECE_S = 5
_RECENT_EVENTS = 5
_MOST_WAITING = 10_000


def without(spans: Iterable[tuple[int, int]], holes: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """The parts of these ranges of samples that no hole covers."""
    parts, holes = [], sorted(holes)
    for start, stop in spans:
        for hole_start, hole_stop in holes:
            if hole_start < stop and start < hole_stop:
                parts.append((start, hole_start))
                start = hole_stop
        parts.append((start, stop))
    return [(start, stop) for start, stop in parts if start < stop]


def span_of(fault: Fault) -> tuple[int, int]:
    return fault.start_sample, fault.stop_sample


class LossLog:
    """``recent`` shows a loss as it begins, and any thread may read it. ``refusal`` is set while lines must wait.

    ``check_disk`` raises ``OSError`` while the output folder's disk is away.
    """

    def __init__(self, output: Path, sample_rate_hz: int, check_disk: Callable[[], None]) -> None:
        self.count = 0
        self.recent: list[dict[str, Any]] = []
        self.refusal: OSError | None = None
        self._folder, self._rate_hz, self._check_disk = output / FOLDER, sample_rate_hz, check_disk
        #: For each antenna, the faults that are not yet written, and its latest loss with all its pieces joined.
        self._waiting: dict[int, list[Fault]] = collections.defaultdict(list)
        self._latest: dict[int, Fault] = {}
        #: Whole losses with all their antennas, by start and detail; and those that have not been announced.
        self._losses: dict[tuple[int, str], Fault] = {}
        self._new: list[tuple[int, str]] = []
        self._parsed: dict[Path, list[tuple[str, Fault | None]]] = {}

    def add(self, faults: Iterable[Fault]) -> None:
        """The faults show in ``recent`` at once, and go to the disk at a later ``flush``."""
        for fault in faults:
            for antenna in fault.antennas:
                piece, waiting = dataclasses.replace(fault, antennas=(antenna,)), self._waiting[antenna]
                waiting[-1:] = _joined(waiting[-1], piece) if waiting else [piece]
                del waiting[:-_MOST_WAITING]
                whole = _joined(self._latest[antenna], piece)[-1] if antenna in self._latest else piece
                self._latest[antenna] = whole
                self._remember(whole)
        self._show_recent()

    def flush(self, antennas: Collection[int] = ()) -> None:
        """Write and sync the lines of these antennas, and of any whose loss has gone on for a while."""
        self._parsed.clear()
        for key in self._new:
            logger.warning("%s", self._losses[key].describe(self._rate_hz))
        self._new, self._losses = [], dict(list(self._losses.items())[-_RECENT_EVENTS:])
        lines: dict[Path, dict[Fault, list[int]]] = {}
        for antenna, faults in sorted(self._waiting.items()):
            if antenna in antennas or sum(fault.length_samples for fault in faults) >= _PIECE_S * self._rate_hz:
                for fault in faults:
                    shared = dataclasses.replace(fault, antennas=())
                    lines.setdefault(self._path_of(fault.start_sample), {}).setdefault(shared, []).append(antenna)
        try:
            for path, groups in lines.items():
                self._append(
                    path, [dataclasses.replace(fault, antennas=tuple(group)) for fault, group in groups.items()]
                )
                for antenna in {antenna for group in groups.values() for antenna in group}:
                    waiting = self._waiting[antenna]
                    waiting[:] = [fault for fault in waiting if self._path_of(fault.start_sample) != path]
                self.refusal = None
        except OSError as error:
            self.refusal = error

    def losses_of(self, antenna: int, from_sample: int) -> list[Fault]:
        """The antenna's losses that start on this sample's day or later, written or not. Raises ``OSError``."""
        self._check_disk()
        paths = [path for path in self._folder.glob(f"*/{_NAME}") if path >= self._path_of(from_sample)]
        faults = [fault for path in paths for _, fault in self._lines_of(path) if fault] + self._waiting[antenna]
        return [fault for fault in faults if antenna in fault.antennas and fault.cause == NOT_RECORDED]

    def take_back(self, antenna: int, spans: Collection[tuple[int, int]], from_sample: int) -> None:
        """Cut these ranges out of the antenna's losses that start from this sample's day on. Raises ``OSError``."""
        self._check_disk()
        for path in [path for path in self._folder.glob(f"*/{_NAME}") if path >= self._path_of(from_sample)]:
            lines: list[tuple[str, Fault | None]] = []
            for line, fault in self._lines_of(path):
                parts = _cut(fault, antenna, spans) if fault else []
                lines += [(line, fault)] if not fault or parts == [fault] else [(self._line_of(p), p) for p in parts]
            if lines != self._parsed[path]:
                with replacing(path) as temporary:
                    temporary.write_text("".join(f"{line}\n" for line, _ in lines))
                self._parsed[path] = lines
        self._waiting[antenna] = [part for fault in self._waiting[antenna] for part in _cut(fault, antenna, spans)]
        self._latest.pop(antenna, None)
        self._losses = {key: fault for key, fault in self._losses.items() if _cut(fault, antenna, spans) == [fault]}
        self._new = [key for key in self._new if key in self._losses]
        self._show_recent()

    def _remember(self, loss: Fault) -> None:
        key = (loss.start_sample, loss.detail)
        if known := self._losses.pop(key, None):
            antennas = tuple(sorted({*known.antennas, *loss.antennas}))
            loss = dataclasses.replace(max(known, loss), antennas=antennas)
        else:
            self.count += 1
            self._new.append(key)
        self._losses[key] = loss

    def _show_recent(self) -> None:
        self.recent = [loss.to_event(self._rate_hz) for loss in list(self._losses.values())[-_RECENT_EVENTS:]]

    def _append(self, path: Path, faults: list[Fault]) -> None:
        self._check_disk()
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+b", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            # A power cut or a full disk may have left half a line, which must not spoil the next.
            lead = "\n" if size and os.pread(file.fileno(), 1, size - 1) != b"\n" else ""
            text = (lead + "".join(f"{self._line_of(fault)}\n" for fault in sorted(faults))).encode()
            try:
                while text:
                    text = text[file.write(text) :]
                os.fsync(file.fileno())
                for folder in () if size else path.parents[:3]:
                    sync(folder)
            except OSError:
                # All the lines will be tried again, and none may be there twice.
                file.truncate(size)
                raise

    def _lines_of(self, path: Path) -> list[tuple[str, Fault | None]]:
        if path not in self._parsed:
            self._parsed[path] = [(line, _parse(line)) for line in path.read_text(errors="replace").splitlines()]
        return self._parsed[path]

    def _line_of(self, fault: Fault) -> str:
        return json.dumps(fault.to_event(self._rate_hz))

    def _path_of(self, sample: int) -> Path:
        return self._folder / f"{to_datetime(sample, self._rate_hz):%Y_%m_%d}" / _NAME


def _joined(earlier: Fault, later: Fault) -> list[Fault]:
    if (earlier.stop_sample, earlier.cause, earlier.detail) != (later.start_sample, later.cause, later.detail):
        return [earlier, later]
    return [dataclasses.replace(earlier, length_samples=earlier.length_samples + later.length_samples)]


def _cut(fault: Fault, antenna: int, spans: Collection[tuple[int, int]]) -> list[Fault]:
    """What is left of a fault once this antenna has these samples."""
    if antenna not in fault.antennas or fault.cause != NOT_RECORDED:
        return [fault]
    left = without([span_of(fault)], spans)
    if left == [span_of(fault)]:
        return [fault]
    others = tuple(other for other in fault.antennas if other != antenna)
    parts = [Fault(start, stop - start, (antenna,), fault.cause, fault.detail) for start, stop in left]
    return [dataclasses.replace(fault, antennas=others), *parts] if others else parts


def _parse(line: str) -> Fault | None:
    with contextlib.suppress(ValueError, KeyError, TypeError, OverflowError):
        event = json.loads(line)
        start, length, antennas = int(event["start_sample"]), int(event["length_samples"]), tuple(event["antennas"])
        return Fault(start, length, antennas, event["cause"], event["detail"])
    return None
