"""Writes a daemon's log from a thread, so that a blocked terminal or journal holds up neither data nor statuses."""

import collections
import contextlib
import logging
import logging.handlers
import queue
import threading
from collections.abc import Iterator

_QUEUED_LINES = 1000
_LAST_LINES_S = 2.0


class _DroppingHandler(logging.handlers.QueueHandler):
    def __init__(self, records: queue.Queue, counters: collections.Counter[str]) -> None:
        super().__init__(records)
        self._counters = counters

    def enqueue(self, record: logging.LogRecord) -> None:
        try:
            super().enqueue(record)
        except queue.Full:
            self._counters["log_lines_dropped"] += 1


@contextlib.contextmanager
def background_log(counters: collections.Counter[str]) -> Iterator[None]:
    """Put a bounded queue before the root logger's handlers. What overflows is counted in ``log_lines_dropped``."""
    root = logging.getLogger()
    handlers = root.handlers
    records: queue.Queue[logging.LogRecord | None] = queue.Queue(_QUEUED_LINES)
    # The listener's own thread is not used, since its stop() would wait for ever on a blocked stream.
    listener = logging.handlers.QueueListener(records, *handlers, respect_handler_level=True)

    def write() -> None:
        for record in iter(records.get, None):
            listener.handle(record)

    writer = threading.Thread(target=write, name="log", daemon=True)
    writer.start()
    root.handlers = [_DroppingHandler(records, counters)] if handlers else []
    try:
        yield
    finally:
        root.handlers = handlers
        with contextlib.suppress(queue.Full):
            records.put(None, timeout=_LAST_LINES_S)
            writer.join(_LAST_LINES_S)
