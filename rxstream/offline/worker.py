"""One piece of an offline run: a few integrations of one hour, from their source to the journals."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Cells, Fault
from rxstream.stages import DecodeStage, LocateStage
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level0.recording import Recording
from rxstream.storage.level1 import LEVEL1, Level1File
from rxstream.storage.level2 import LEVEL2


@dataclass(frozen=True)
class Piece:
    """``source`` is a recording to decode, a Level 1 file, or None for the Level 1 of the output folder.

    ``earlier`` chooses the Level 2 file, and ``is_draft`` the drafts of both levels, as for ``HourlyStore``.
    """

    starts: tuple[int, ...]
    source: Path | None
    is_recording: bool = False
    locate: bool = True
    earlier: int = 0
    is_draft: bool = False


@dataclass
class Outcome:
    """What came of a piece."""

    attempted: int
    integrations: int = 0
    cells: int = 0
    rows: int = 0
    valid_rows: int = 0
    scans_dropped: int = 0
    #: By the start of each window that was screened.
    faults: dict[int, list[Fault]] = field(default_factory=dict)
    damaged: list[str] = field(default_factory=list)
    slips: list[Fault] = field(default_factory=list)


class Worker:
    """Keeps the stages, with their buffers and templates, from one piece to the next."""

    def __init__(self, site: Site, output: Path) -> None:
        self._site = site
        self._level1 = functools.cache(lambda is_draft: HourlyStore(LEVEL1, site, output, is_draft=is_draft))
        self._level2 = functools.cache(lambda earlier, is_draft: HourlyStore(LEVEL2, site, output, earlier, is_draft))
        self._recording = functools.cache(lambda path: Recording(path, site))
        self._locate = LocateStage(site)

    @functools.cached_property
    def _decode(self) -> DecodeStage:
        return DecodeStage(self._site)

    def do(self, piece: Piece) -> Outcome:
        outcome = Outcome(len(piece.starts))
        level1, level2 = self._level1(piece.is_draft), self._level2(piece.earlier, piece.is_draft)
        with contextlib.closing(level1), contextlib.closing(level2):
            for cells in self._cells(piece, level1, outcome):
                outcome.integrations += 1
                outcome.cells += len(cells)
                outcome.scans_dropped += int(np.count_nonzero(~cells.scan_mask))
                if piece.locate:
                    echoes, faults = self._locate.run(cells)
                    outcome.slips += faults
                    level2.append(echoes)
                    outcome.rows += len(echoes)
                    outcome.valid_rows += int(echoes.valid.sum())
        return outcome

    def finish(self, level_folder: str, path: Path) -> list[str]:
        """Build an hourly file, and say what of its journal could not be read."""
        return finish(LEVEL1, path) if level_folder == LEVEL1.folder else finish(LEVEL2, path)

    def _cells(self, piece: Piece, level1: HourlyStore[Cells], outcome: Outcome) -> Iterator[Cells]:
        if piece.source is None:
            yield from level1.read(level1.hour_of(piece.starts[0]), set(piece.starts))
        elif piece.is_recording:
            for window in self._recording(piece.source).windows(piece.starts):
                cells, faults = self._decode.run(window)
                outcome.faults[window.start_sample] = faults
                if cells is not None:
                    level1.append(cells)
                    yield cells
            outcome.damaged += self._recording(piece.source).damaged
            self._recording(piece.source).damaged.clear()
        else:
            with Level1File(piece.source) as file:
                for start in piece.starts:
                    try:
                        yield file.read(start, self._site.range_resolution_km)
                    except UserError as error:
                        outcome.damaged.append(str(error))
