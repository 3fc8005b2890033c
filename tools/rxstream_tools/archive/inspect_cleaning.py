"""Sums up what the cleaning step did to the integrations of one Level 1 file."""

import collections
from typing import Any

from rxstream.products import Cells, Interferer
from rxstream.products.interference_faults import interferer_words

_AMOUNTS = ("blanked_share", "notched_share", "clutter_removed_db", "floor_db")


class CleaningTally:
    """Takes the integrations one at a time."""

    def __init__(self) -> None:
        self._cleaned = self._with_leftovers = 0
        self._most = dict.fromkeys(_AMOUNTS, 0.0)
        self._heard: collections.Counter[str] = collections.Counter()
        self._strongest: dict[str, Interferer] = {}

    def add(self, cells: Cells) -> None:
        self._cleaned += bool(cells.cleaned)
        self._with_leftovers += cells.doubtful_snr > 0
        self._most = {name: max(most, getattr(cells, name)) for name, most in self._most.items()}
        self._heard.update({found.kind.words for found in cells.interferers})
        for found in cells.interferers:
            if found.power_db > self._strongest.setdefault(found.kind.words, found).power_db:
                self._strongest[found.kind.words] = found

    def description(self) -> dict[str, Any]:
        """``cleaned`` counts integrations. ``cleaning`` is left out if there are none."""
        if not self._cleaned:
            return {"cleaned": 0}
        interferers = {
            kind: {"integrations": self._heard[kind], "strongest": interferer_words(found)}
            for kind, found in self._strongest.items()
        }
        most = {f"highest_{name}": round(value, 4) for name, value in self._most.items()}
        cleaning = {"with_interference_left": self._with_leftovers} | most | {"interferers": interferers}
        return {"cleaned": self._cleaned, "cleaning": cleaning}
