"""The log of lost samples and interference: one JSON line for each event, in one file for each day and reporter."""

import collections
import contextlib
import dataclasses
import json
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from rxstream.config import Site
from rxstream.products import Fault
from rxstream.products.episodes import Episodes
from rxstream.products.faults import NOT_CLEANED
from rxstream.timebase import to_datetime

logger = logging.getLogger(__name__)

FOLDER = "faults"
#: A fault that goes on is written in pieces of this length, so that it shows before it ends.
_LONGEST_EVENT_S = 60
#: Interference can last for months, so after its first piece it is written less often.
_LONGEST_LATER_INTERFERENCE_S = 600
_RECENT_EVENTS = 5
_MOST_WAITING = 10_000


class FaultLog(contextlib.AbstractContextManager):
    """Joins the pieces of a fault that spans integrations. Lines that the disk refuses wait for the next ``add``.

    ``count`` and ``recent`` cover losses alone, so that interference cannot hide them.
    """

    def __init__(self, site: Site, output: Path, reporter: str) -> None:
        self.count = 0
        self.recent: collections.deque[dict[str, Any]] = collections.deque(maxlen=_RECENT_EVENTS)
        self._rate_hz, self._output, self._reporter = site.sample_rate_hz, output, reporter
        self._open: list[Fault] = []
        self._interference = Episodes(site.sample_rate_hz)
        self._unwritten: collections.deque[tuple[Path, str]] = collections.deque(maxlen=_MOST_WAITING)
        self._path: Path | None = None
        self._earlier_lines: set[str] = set()

    def __exit__(self, *_exception: object) -> None:
        self.add([])

    def add(self, faults: Iterable[Fault], seen_until_sample: int | None = None) -> None:
        """A fault that lasts to ``seen_until_sample`` may go on, so it is held back."""
        faults = sorted(faults)
        self._add_losses([fault for fault in faults if fault.is_loss], seen_until_sample)
        self._add_interference([fault for fault in faults if not fault.is_loss], seen_until_sample)
        self._flush()

    def _add_losses(self, faults: list[Fault], seen_until_sample: int | None) -> None:
        joined = self._open
        for fault in faults:
            for index, earlier in enumerate(joined):
                if (earlier.stop_sample, earlier.antennas, earlier.cause) == (
                    fault.start_sample,
                    fault.antennas,
                    fault.cause,
                ):
                    length = fault.stop_sample - earlier.start_sample
                    joined[index] = dataclasses.replace(
                        earlier, length_samples=length, detail=fault.detail or earlier.detail
                    )
                    break
            else:
                joined.append(fault)
        self._open = []
        for fault in joined:
            if fault.stop_sample == seen_until_sample and fault.length_samples < _LONGEST_EVENT_S * self._rate_hz:
                self._open.append(fault)
            else:
                self._note(fault)

    def _add_interference(self, faults: list[Fault], seen_until_sample: int | None) -> None:
        self._interference.add(faults)
        ended = self._interference.pop_ended(seen_until_sample)
        for episode in ended + self._interference.current:
            longest_s = _LONGEST_LATER_INTERFERENCE_S if episode.pieces_taken else _LONGEST_EVENT_S
            is_due = episode in ended or episode.piece_samples >= longest_s * self._rate_hz
            if is_due and (piece := episode.take_piece()):
                self._note(piece)

    def _note(self, fault: Fault) -> None:
        event = fault.to_event(self._rate_hz)
        if fault.is_loss:
            self.count += 1
            self.recent.append(event)
        level = logging.WARNING if fault.is_loss or fault.cause == NOT_CLEANED else logging.INFO
        logger.log(level, "%s", fault.describe(self._rate_hz))
        day = to_datetime(fault.start_sample, self._rate_hz)
        self._unwritten.append(
            (self._output / FOLDER / f"{day:%Y_%m_%d}" / f"{self._reporter}.jsonl", json.dumps(event))
        )

    def _flush(self) -> None:
        try:
            while self._unwritten:
                path, line = self._unwritten[0]
                if path != self._path:
                    self._begin(path)
                # A run that resumes meets some faults again.
                if line not in self._earlier_lines:
                    with path.open("a") as file:
                        file.write(line + "\n")
                self._unwritten.popleft()
        except OSError as error:
            self._path = None
            logger.debug("the fault log must wait: %s", error)

    def _begin(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+", errors="replace") as file:
            file.seek(0)
            text = file.read()
            if text and not text.endswith("\n"):
                file.write("\n")
        self._path, self._earlier_lines = path, set(text.splitlines())


def read_faults(output: Path, reporter: str = "*") -> Iterator[Fault]:
    """The events below an output folder. Unknown keys are passed over, and so is a line that a full disk cut short."""
    names = [field.name for field in dataclasses.fields(Fault)]
    for path in sorted((output / FOLDER).glob(f"*/{reporter}.jsonl")):
        for line in path.read_text(errors="replace").splitlines():
            with contextlib.suppress(ValueError, KeyError, TypeError):
                event = json.loads(line)
                event["antennas"] = tuple(event["antennas"])
                yield Fault(**{name: event[name] for name in names if name in event})
