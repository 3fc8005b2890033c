"""Log lines for journald, which stamps the time itself and reads a priority from the start of each line."""

import logging
import os
import sys

_SYSLOG_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}
_SYSLOG_DEBUG = 7


def stderr_is_journal() -> bool:
    """The variable alone proves nothing: a shell in a desktop's terminal inherits it."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def priority_prefix(level: int) -> str:
    return f"<{next((priority for least, priority in _SYSLOG_PRIORITIES.items() if level >= least), _SYSLOG_DEBUG)}>"


class JournalFormatter(logging.Formatter):
    """Every line of a traceback gets the priority, since each becomes its own entry."""

    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(priority_prefix(record.levelno) + line for line in super().format(record).splitlines())
