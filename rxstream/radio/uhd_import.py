"""Imports UHD's Python API, which comes from the system and not from pip."""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

import numpy as np

from rxstream.errors import UserError

_PYTHON = f"python{sys.version_info.major}.{sys.version_info.minor}"
#: Where a build from source and Debian put the package. A virtual environment sees none of them.
SYSTEM_FOLDERS = (
    Path("/usr/local/lib", _PYTHON, "site-packages"),
    Path("/usr/local/lib", _PYTHON, "dist-packages"),
    Path("/usr/lib/python3/dist-packages"),
)


def load_uhd() -> ModuleType:
    """The ``uhd`` module, or a ``UserError`` with the cure. It neither opens a radio nor looks for one."""
    # Only this package is taken from the system's folder, whose NumPy must not shadow ours.
    spec = importlib.util.find_spec("uhd")
    if spec is None or spec.origin is None:
        spec = importlib.machinery.PathFinder.find_spec("uhd", [str(folder) for folder in SYSTEM_FOLDERS])
    if spec is None or spec.origin is None or spec.loader is None:
        raise UserError("UHD's Python API is not installed; on Debian, run `apt install python3-uhd`")
    _check_binding(Path(spec.origin).parent)
    if "uhd" not in sys.modules:
        sys.modules["uhd"] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules["uhd"])
        except ImportError as error:
            del sys.modules["uhd"]
            raise UserError(f"{spec.origin}: UHD cannot be imported: {error}; install it again") from None
    return sys.modules["uhd"]


def _check_binding(package: Path) -> None:
    names = [package / f"libpyuhd{suffix}" for suffix in importlib.machinery.EXTENSION_SUFFIXES]
    binding = next((name for name in names if name.exists()), None)
    if binding is None:
        raise UserError(
            f"{package}: this UHD was not built for {_PYTHON}; install rxstream with the system's own python3"
        )
    # A binding for NumPy 1 imports under NumPy 2, then crashes in recv. The module that it asks for gives it away.
    code = binding.read_bytes()
    needs_numpy_1 = b"numpy.core._multiarray_umath" in code and b"numpy._core._multiarray_umath" not in code
    if needs_numpy_1 and not np.__version__.startswith("1."):
        raise UserError(
            f"{package}: this UHD was built for NumPy 1 and would crash under NumPy {np.__version__}; "
            f"run `{sys.executable} -m pip install 'numpy<2'`"
        )
