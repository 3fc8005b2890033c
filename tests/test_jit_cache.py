import errno
import importlib.util
import os
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads a compiled function anew, as a new run would, and gives its result and whether the cache served."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def start(addend=1):
        source = tmp_path / "loop.py"
        source.write_text(f"from rxstream.jit import compiled\n@compiled\ndef add(x):\n    return x + {addend}\n")
        os.utime(source, (addend, addend))
        module = importlib.util.module_from_spec(spec := importlib.util.spec_from_file_location("loop", source))
        monkeypatch.setitem(sys.modules, "loop", module)
        spec.loader.exec_module(module)
        return module.add(1), bool(module.add.stats.cache_hits)

    return start


def flipped(content):
    # In a data file this byte is in the machine code, where only a checksum can tell.
    at = content.find(b"\x7fELF") + 100 if b"\x7fELF" in content else 20
    return content[:at] + bytes([content[at] ^ 0xFF]) + content[at + 1 :]


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_damaged_file_is_compiled_again_and_mended(start, tmp_path, suffix):
    assert start() == (2, False)
    (path,) = (tmp_path / "cache").rglob(f"*{suffix}")
    for damage in (lambda _: b"", lambda whole: whole[: len(whole) // 2], lambda whole: bytes(len(whole)), flipped):
        path.write_bytes(damage(path.read_bytes()))
        assert [start(), start()] == [(2, False), (2, True)]


@pytest.mark.parametrize(("step", "number"), [("_save_index", errno.EROFS), ("_save_data", errno.ENOSPC)])
def test_a_disk_that_cannot_be_written_stops_nothing_and_brings_back_no_old_code(start, monkeypatch, step, number):
    def fail(*_arguments):
        raise OSError(number, os.strerror(number))

    start(addend=1)
    monkeypatch.setattr(IndexDataCacheFile, step, fail)
    assert [start(addend=5), start(addend=5)] == [(6, False), (6, False)]
