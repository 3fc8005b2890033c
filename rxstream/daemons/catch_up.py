"""What a daemon missed while it was down or behind is found in the level before its own, and done in idle moments."""

import collections
import logging

from rxstream.daemons.daemon import Daemon
from rxstream.daemons.level0_backlog import Level0Backlog
from rxstream.daemons.level1_backlog import Level1Backlog

__all__ = ["Level0Backlog", "Level1Backlog", "warn_of_what_is_left"]

logger = logging.getLogger(__name__)


def warn_of_what_is_left(daemon: Daemon, problems: collections.deque[str]) -> None:
    """Show and log a backlog's new problems. The last stands until the daemon restarts, as nothing else mends it."""
    while len(problems) > 1:
        logger.warning("%s: %s", daemon.name, problems.popleft())
    if problems:
        daemon.warn("catch_up", problems.popleft())
