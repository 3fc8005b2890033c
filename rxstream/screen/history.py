"""Makes one history out of the faults of successive windows."""

import math

import numpy as np

from rxstream.config import Site
from rxstream.products import Fault
from rxstream.screen.screen import own_span


class History:
    """Adds the gaps between windows, where nothing came at all, and leaves out what lies before or after the run."""

    def __init__(self, site: Site, first_sample: float = 0, stop_sample: float = math.inf) -> None:
        self.first_sample, self.stop_sample = first_sample, stop_sample
        #: Where the last window's own span ended.
        self.seen_until_sample: int | None = None
        self._site = site

    def extend(self, start_sample: int, faults: list[Fault]) -> list[Fault]:
        """The faults up to the end of the integration that starts here."""
        start, stop = own_span(self._site, start_sample)
        if self.seen_until_sample is not None and self.seen_until_sample < start:
            antennas = tuple(np.flatnonzero(self._site.array.mask).tolist())
            faults = [Fault(self.seen_until_sample, start - self.seen_until_sample, antennas, "gap"), *faults]
        self.seen_until_sample = stop
        return [part for fault in faults if (part := fault.within(self.first_sample, self.stop_sample))]
