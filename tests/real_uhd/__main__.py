"""Runs this folder's tests, or those named, where the real UHD can reach nothing but loopback.

    python -m tests.real_uhd [PYTEST ARGUMENTS]

It needs Debian's python3-uhd, and so NumPy 1.
"""

import os
import sys
from pathlib import Path

from tests.support.namespace import isolated

arguments = sys.argv[1:]
if not any(Path(argument.partition("::")[0]).exists() for argument in arguments):
    arguments.append(str(Path(__file__).parent))
command = isolated(sys.executable, "-m", "pytest", *arguments)
os.execvpe(command[0], command, os.environ | {"RXSTREAM_REAL_UHD": "true"})
