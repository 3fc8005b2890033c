"""The log of lost samples and interference: one JSON line for each event, in one file for each day and reporter."""

import contextlib
import dataclasses
import json
import logging
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from rxstream.config import Site
from rxstream.products import Fault
from rxstream.products.episodes import Episodes
from rxstream.products.faults import NOT_CLEANED
from rxstream.products.losses import Loss, Losses
from rxstream.storage.line_files import LineFiles
from rxstream.timebase import to_datetime

logger = logging.getLogger(__name__)

FOLDER = "faults"
#: A daemon writes a loss that goes on in pieces of this length, which is the most that a kill costs.
LIVE_PIECE_S = 5
#: These work on recordings. After a kill they meet the same faults again, so their pieces can be longer.
_OFFLINE_REPORTERS = ("process", "image")
#: A daemon can repeat only its last few lines, and must not wait while a long file is read.
_LIVE_REREAD_BYTES = 2**16
_LONGEST_EVENT_S = 60
#: Interference can last for months, so after its first piece it is written less often.
_LONGEST_LATER_INTERFERENCE_S = 600
_EVENT_START = re.compile(r'(?=\{"time": )')


class FaultLog(contextlib.AbstractContextManager):
    """Joins the pieces of a fault that spans integrations. Lines that the disk refuses wait, and are tried again.

    ``count`` and ``recent`` cover losses alone, so that interference cannot hide them. Both show a loss as it begins.
    """

    def __init__(self, site: Site, output: Path, reporter: str) -> None:
        is_live = reporter not in _OFFLINE_REPORTERS
        self._rate_hz, self._folder, self._reporter = site.sample_rate_hz, output / FOLDER, reporter
        self._losses = Losses(site.sample_rate_hz, LIVE_PIECE_S if is_live else _LONGEST_EVENT_S)
        self._interference = Episodes(site.sample_rate_hz)
        self._files = LineFiles(self._folder, _LIVE_REREAD_BYTES if is_live else math.inf, is_live)

    def __exit__(self, *_exception: object) -> None:
        self.add([])
        self._files.close()
        if problem := self.problem:
            logger.error("%s", problem)

    @property
    def count(self) -> int:
        return self._losses.count

    @property
    def recent(self) -> list[dict[str, Any]]:
        """The last few losses. One that goes on has the key ``ongoing``."""
        return self._losses.recent

    @property
    def problem(self) -> str | None:
        """The text of an alarm, for as long as the disk refuses lines."""
        if (error := self._files.refusal) is None:
            return None
        return (
            f"the fault log in {self._folder} cannot be written ({error.strerror or error}); "
            "check that the disk is mounted, writable and not full"
        )

    def add(self, faults: Iterable[Fault], seen_until_sample: int | None = None) -> None:
        """A fault that lasts to ``seen_until_sample`` may go on, so its line is held back for a while."""
        faults = sorted(faults)
        due = self._losses.add([fault for fault in faults if fault.is_loss], seen_until_sample)
        pieces = [piece for loss in due if (piece := self._take_loss(loss))]
        pieces += self._take_interference([fault for fault in faults if not fault.is_loss], seen_until_sample)
        self._files.append([(self._path(piece), json.dumps(piece.to_event(self._rate_hz))) for piece in pieces])

    def _take_loss(self, loss: Loss) -> Fault | None:
        if news := loss.take_news(self._rate_hz):
            logger.warning("%s", news)
        return loss.take_piece()

    def _take_interference(self, faults: list[Fault], seen_until_sample: int | None) -> Iterator[Fault]:
        self._interference.add(faults)
        ended = self._interference.pop_ended(seen_until_sample)
        for episode in ended + self._interference.current:
            longest_s = _LONGEST_LATER_INTERFERENCE_S if episode.pieces_taken else _LONGEST_EVENT_S
            is_due = episode in ended or episode.piece_samples >= longest_s * self._rate_hz
            if is_due and (piece := episode.take_piece()):
                level = logging.WARNING if piece.cause == NOT_CLEANED else logging.INFO
                logger.log(level, "%s", piece.describe(self._rate_hz))
                yield piece

    def _path(self, fault: Fault) -> Path:
        return self._folder / f"{to_datetime(fault.start_sample, self._rate_hz):%Y_%m_%d}" / f"{self._reporter}.jsonl"


def read_faults(output: Path, reporter: str = "*") -> Iterator[Fault]:
    """The events below an output folder. Unknown keys are passed over, and so is a line that is damaged."""
    for path in sorted((output / FOLDER).glob(f"*/{reporter}.jsonl")):
        # The file may have been moved away since it was listed.
        with contextlib.suppress(FileNotFoundError), path.open(encoding="utf-8", errors="replace") as lines:
            # A damaged line ending runs two events together.
            texts = (text for line in lines for text in _EVENT_START.split(line) if text)
            yield from filter(None, map(_parse_event, texts))


def _parse_event(text: str) -> Fault | None:
    with contextlib.suppress(ValueError, TypeError, OverflowError, RecursionError):
        event = json.JSONDecoder().raw_decode(text.lstrip())[0]
        fault = Fault(**{field.name: event[field.name] for field in dataclasses.fields(Fault) if field.name in event})
        if isinstance(fault.cause, str) and isinstance(fault.detail, str):
            return fault
    return None
