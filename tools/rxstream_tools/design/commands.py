"""The entry points. ``rxstream --help`` loads them, so each imports its arithmetic only when it runs."""

from rxstream_tools.design.array.command import array
from rxstream_tools.design.code.command import code
from rxstream_tools.design.coverage.command import coverage

__all__ = ["array", "code", "coverage"]
