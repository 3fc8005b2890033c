"""What a driver tells its daemon, besides samples."""

import collections
from dataclasses import dataclass, field
from typing import Any

from rxstream.products import GapCause


@dataclass
class Health:
    """The driver changes it, and the daemon copies it into its status after each read.

    A notice gives its cause in plain words and then its remedy, and is cleared with None. The daemon puts the radio's
    name before it. A reading that is not known, as of a radio that does not answer, is None.
    """

    alarms: dict[str, str | None] = field(default_factory=dict)
    warnings: dict[str, str | None] = field(default_factory=dict)
    counters: collections.Counter[str] = field(default_factory=collections.Counter)
    readings: dict[str, Any] = field(default_factory=dict)
    #: Rises with each deliberate step of starting or backing off, which counts as progress for the watchdog.
    steps: int = 0
    #: What began the latest interruption, for the fault log.
    interruption: str = ""
    #: The cause under which that interruption is logged while it lasts.
    interruption_cause: GapCause = GapCause.RESTART
    #: Whether samples that have left the radio may yet be delivered. None are counted as lost meanwhile.
    holds_samples: bool = False

    def interrupt(self, problem: str, response: str, remedy: str = "") -> None:
        """Raise the alarm ``radio``. The driver clears it when samples flow again."""
        if not self.alarms.get("radio"):
            self.blame(problem)
        self.alarms["radio"] = "; ".join(filter(None, (problem, response, remedy)))

    def blame(self, problem: str, cause: GapCause = GapCause.RESTART) -> None:
        """Log the rest of the interruption under this problem, as when its reason has become known."""
        self.interruption, self.interruption_cause = problem, cause
