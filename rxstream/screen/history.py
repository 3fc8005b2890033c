"""Makes one history out of the faults of successive windows."""

import collections
import dataclasses
import itertools
import math

import numpy as np

from rxstream.config import Site
from rxstream.products import Fault, IqBlock
from rxstream.screen.screen import own_span


class History:
    """Adds the gaps between windows, where nothing came at all, and leaves out what lies before or after the run."""

    def __init__(self, site: Site, spans: list[tuple[int, int]] | None = None) -> None:
        """For a recording, ``spans`` says where it has samples, since a run may pass over some of its windows."""
        self.first_sample = spans[0][0] if spans else 0
        self.stop_sample: float = spans[-1][1] if spans else math.inf
        self._holes: list[tuple[float, float]] = [(0, math.inf)]
        if spans:
            self._holes = [(before[1], after[0]) for before, after in itertools.pairwise(spans)]
        #: Where the last window's own span ended.
        self.seen_until_sample: int | None = None
        self._site = site
        self._causes: collections.deque[tuple[int, int, str]] = collections.deque(maxlen=1000)

    def explain(self, block: IqBlock, cause: str) -> None:
        """Note why there is a gap before this block, if that is known."""
        if cause:
            self._causes.append((int(block.antennas[0]), block.start_sample, cause))

    def extend(self, start_sample: int, faults: list[Fault]) -> list[Fault]:
        """The faults up to the end of the integration that starts here."""
        start, stop = own_span(self._site, start_sample)
        if self.seen_until_sample is not None and self.seen_until_sample < start:
            antennas = tuple(np.flatnonzero(self._site.array.mask).tolist())
            unseen = Fault(self.seen_until_sample, start - self.seen_until_sample, antennas, "gap")
            faults = [part for hole in self._holes if (part := unseen.within(*hole))] + faults
        self.seen_until_sample = stop
        return [
            self._explained(part) for fault in faults if (part := fault.within(self.first_sample, self.stop_sample))
        ]

    def _explained(self, fault: Fault) -> Fault:
        for antenna, resumed_sample, cause in self._causes if fault.cause == "gap" else ():
            if resumed_sample == fault.stop_sample and antenna in fault.antennas:
                return dataclasses.replace(fault, detail=cause)
        return fault
