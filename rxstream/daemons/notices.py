"""A daemon's standing alarms or warnings, each logged when it starts, when its cause changes, and when it clears."""

import collections
import logging
import re
import threading

logger = logging.getLogger(__name__)

_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?")
#: Causes that take turns, as when a radio is opened again and again, are logged once each.
_REMEMBERED_CAUSES = 8


class Notices:
    """Any thread may call ``set``. ``standing`` is replaced and never changed, so any thread may read it."""

    def __init__(self, daemon: str, level: int) -> None:
        self.standing: dict[str, str] = {}
        self._daemon, self._level = daemon, level
        self._logged_causes: dict[str, collections.deque[str]] = {}
        self._lock = threading.Lock()

    def set(self, key: str, text: str | None, level: int | None = None) -> None:
        """Raise the notice ``key``, or clear it with None. Texts that differ only in their numbers are one cause."""
        text = str(text) if text else None
        with self._lock:
            earlier = self.standing.get(key)
            if text == earlier:
                return
            self.standing = {name: words for name, words in {**self.standing, key: text}.items() if words}
            if text is None:
                del self._logged_causes[key]
            else:
                causes = self._logged_causes.setdefault(key, collections.deque(maxlen=_REMEMBERED_CAUSES))
                if (cause := _NUMBER.sub("", text)) in causes:
                    return
                causes.append(cause)
        if text is None:
            logger.info("%s: cleared: %s", self._daemon, earlier)
        else:
            logger.log(level or self._level, "%s: %s", self._daemon, text)
