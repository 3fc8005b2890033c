"""Runs rxstream's commands: in this process where that will do, and as real processes where it will not."""

import contextlib
import io
import subprocess
import sys
import time
from unittest import mock

from rxstream.cli.main import main

RXSTREAM = [sys.executable, "-P", "-m", "rxstream"]
#: No test asserts a speed. This only ends one that hangs, and leaves room for compiling on a busy machine.
PATIENCE_S = 240


def rxstream(*arguments, status=0):
    """Standard output and standard error of a command that must end with ``status``."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["rxstream", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as ending:
            code = ending.code
    assert code == status, err.getvalue()
    return out.getvalue(), err.getvalue()


def refusal(*arguments):
    """The one line with which a command refuses."""
    out, err = rxstream(*arguments, status=2)
    assert out == ""
    assert len(err.splitlines()) == 1, err
    return err


@contextlib.contextmanager
def started(*arguments, **options):
    """A command as its own process, killed at the end if it is still there."""
    with subprocess.Popen([*RXSTREAM, *map(str, arguments)], text=True, **options) as child:
        try:
            yield child
        finally:
            child.kill()


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result
