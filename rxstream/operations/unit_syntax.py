"""Writes paths into unit files so that systemd takes them as text (systemd.syntax(7), systemd.service(5))."""

import re
from collections.abc import Sequence
from pathlib import Path

from rxstream.errors import UserError


def quoted(word: str | Path) -> str:
    text = str(word)
    if not text.isprintable():
        raise UserError(f"{text!r}: a unit file cannot hold this path; rename it without control characters")
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return escaped if re.fullmatch(r"[A-Za-z0-9/._-]+", text) else f'"{escaped}"'


def command_line(program: Path, arguments: Sequence[str]) -> str:
    """A value for ExecStart. The arguments go in as they are, so that they may hold specifiers."""
    # systemd refuses a program with one of these in its path, however it is escaped. An argument may have them.
    launcher = """/bin/sh -c 'exec "$0" "$@"' """ if re.search(r"""["'\\]""", str(program)) else ""
    # The colon turns off the expansion of $.
    return f":{launcher}{quoted(program)} {' '.join(arguments)}"


def with_setting(unit: str, key: str, value: str | None) -> str:
    """The unit with another value on each line that sets ``key``, or without those lines."""
    return re.sub(rf"(?m)^{key}=.*\n", lambda _line: "" if value is None else f"{key}={value}\n", unit)
