"""One result of ``rxstream doctor``."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """A problem means that data would be lost; a warning, that it might."""

    check: str
    verdict: Literal["ok", "skipped", "warning", "problem"]
    words: str
    cure: str = ""
