"""What a process needs and the standard library does not offer portably."""

import contextlib
import ctypes
import os
import signal
import sys
from collections.abc import Iterator

_PR_SET_PDEATHSIG = 1
_PR_SET_TIMERSLACK = 29
_PR_GET_TIMERSLACK = 30


def end_with_parent(parent_pid: int, ending: signal.Signals) -> None:
    """Have Linux send this process a signal when its parent dies, so that a killed run leaves no orphan writing."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(ending))
    if os.getppid() != parent_pid:
        os.kill(os.getpid(), ending)


@contextlib.contextmanager
def timer_slack(slack_ns: int) -> Iterator[None]:
    """Let Linux end this thread's sleeps up to ``slack_ns`` late. Threads that it starts meanwhile stay so for good."""
    if sys.platform != "linux":
        yield
        return
    prctl = ctypes.CDLL(None).prctl
    usual_ns = prctl(_PR_GET_TIMERSLACK)
    prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(slack_ns))
    try:
        yield
    finally:
        prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(usual_ns))


def release_memory() -> None:
    """Hand freed memory back to the system. glibc keeps tens of megabytes of it between live arrays."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
