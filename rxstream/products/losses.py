"""Joins the parts of a loss that goes on, so that it shows at once and is counted once."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from rxstream.products.faults import Fault

_RECENT_EVENTS = 5
#: Ended losses are remembered too, since a reporter may not know that a part has a sequel.
_REMEMBERED_LOSSES = 64


@dataclass(eq=False)
class Loss:
    """``whole`` is all of the loss so far. Its first ``taken_samples`` have gone to the fault log."""

    whole: Fault
    taken_samples: int = 0
    is_ongoing: bool = False
    #: Its length when it was last put in words for standard error, and whether those said that it goes on.
    _told: tuple[int, bool] = (0, False)

    def is_continued_by(self, part: Fault) -> bool:
        whole = self.whole
        adjoins = (whole.stop_sample, whole.antennas, whole.cause) == (part.start_sample, part.antennas, part.cause)
        return adjoins and (self.is_ongoing or whole.detail == part.detail)

    def take_news(self, sample_rate_hz: int) -> str | None:
        """A line for people: at first, each time that the loss has doubled, and at its end."""
        told_samples, was_ongoing = self._told
        if self.whole.length_samples < 2 * told_samples and self.is_ongoing == was_ongoing:
            return None
        self._told = self.whole.length_samples, self.is_ongoing
        return self.whole.describe(sample_rate_hz) + (", and going on" if self.is_ongoing else "")

    def take_piece(self) -> Fault | None:
        """What has been lost since the last call."""
        piece = self.whole.within(self.whole.start_sample + self.taken_samples, self.whole.stop_sample)
        self.taken_samples = self.whole.length_samples
        return piece


class Losses:
    """One reporter's losses. A loss that goes on is due for the fault log each time it has grown by ``piece_s``."""

    def __init__(self, sample_rate_hz: int, piece_s: float) -> None:
        #: Each loss is counted when it begins.
        self.count = 0
        self._rate_hz, self._piece_samples = sample_rate_hz, piece_s * sample_rate_hz
        self._ongoing: list[Loss] = []
        self._ended: list[Loss] = []

    @property
    def recent(self) -> list[dict[str, Any]]:
        """The latest losses as events. Those that go on come last, with the key ``ongoing``."""
        return [
            loss.whole.to_event(self._rate_hz) | ({"ongoing": True} if loss.is_ongoing else {})
            for loss in (self._ended + self._ongoing)[-_RECENT_EVENTS:]
        ]

    def add(self, parts: Iterable[Fault], seen_until_sample: int | None = None) -> list[Loss]:
        """Returns the losses that are due for the log. One that lasts to ``seen_until_sample`` may go on."""
        current = self._ongoing
        for part in parts:
            loss = next((loss for loss in current + self._ended if loss.is_continued_by(part)), None)
            if loss is None:
                self.count += 1
                current.append(Loss(part, is_ongoing=True))
                continue
            length, detail = part.stop_sample - loss.whole.start_sample, part.detail or loss.whole.detail
            loss.whole = dataclasses.replace(loss.whole, length_samples=length, detail=detail)
            if not loss.is_ongoing:
                self._ended.remove(loss)
                loss.is_ongoing = True
                current.append(loss)
        for loss in current:
            loss.is_ongoing = loss.whole.stop_sample == seen_until_sample
        self._ongoing = [loss for loss in current if loss.is_ongoing]
        self._ended = (self._ended + [loss for loss in current if not loss.is_ongoing])[-_REMEMBERED_LOSSES:]
        return [
            loss
            for loss in current
            if not loss.is_ongoing or loss.whole.length_samples - loss.taken_samples >= self._piece_samples
        ]
