"""Hostile or broken input is refused in one line, in a process that may not map more than 2 GB."""

import subprocess
import sys

import h5py
import pytest

from tests.support.commands import PATIENCE_S, RXSTREAM, rxstream
from tests.support.sites import DATA

SMALL = (DATA / "small.toml").read_text()
CAPPED = ["bash", "-c", 'ulimit -v 2000000; exec "$@"', "capped"]
BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(20))


def capped_refusal(*arguments):
    result = subprocess.run(
        [*CAPPED, *RXSTREAM, *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE_S
    )
    assert result.returncode == 2 and "Traceback" not in result.stderr, result.stderr
    return result.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("bomb.yml", BOMB, "expands to over"),
        ("site.toml", SMALL.replace("length = 2500", "length = 10_000_000_000_000"), "code.length"),
        ("site.toml", SMALL.replace("chip_rate_hz = 25_000", "chip_rate_hz = 0.025"), "decode.scans"),
        ("site.toml", SMALL.replace("gates = 400", "gates = 900_000_000_000"), "decode.gates"),
    ],
    ids=["alias-bomb", "chips", "slow-chips", "gates"],
)
def test_absurd_site_files(tmp_path, name, text, expected):
    (tmp_path / name).write_text(text)
    assert expected in capped_refusal("config", "--config", tmp_path / name)


def test_truncated_and_absurd_hdf5(site, tmp_path):
    rxstream("sim", "record", "--config", site.source, "--out", tmp_path, "--seconds", 1)
    rxstream("process", tmp_path, "--config", site.source, "--out", tmp_path)
    level1, level2 = (next(tmp_path.glob(f"{level}/*/*.h5")) for level in ("level1", "level2"))
    (tmp_path / "cut.h5").write_bytes(level1.read_bytes()[:9000])
    assert "not a whole HDF5 file" in capped_refusal(
        "image", tmp_path / "cut.h5", "--config", site.source, "--out", tmp_path
    )
    for path, name, shape in ((level1, "data/050000000/xspectra", (10**10, 15)), (level2, "data/time", (10**11,))):
        with h5py.File(path, "a") as file:
            del file[name]
            file.create_dataset(name, shape, "f8", chunks=True)
    assert "larger than the limit" in capped_refusal("inspect", level1)
    assert "rows that it does not hold" in capped_refusal("export", level2, "--out", tmp_path / "rows.csv")


def test_an_absurd_message_header():
    script = """
import json, numpy
from rxstream.products import IqBlock
from rxstream.stream.wire import Message, decode, encode
frames = [bytes(frame) for frame in encode(Message("iq", "a", "r", 0, IqBlock(0, 1, 0, [0], numpy.zeros((1, 4, 2)))))]
decode([frames[0], frames[1].replace(b"[1,4,2]", b"[2000000000,2000000000,2]"), *frames[2:]])
"""
    result = subprocess.run(
        [*CAPPED, sys.executable, "-P", "-c", script], capture_output=True, text=True, timeout=PATIENCE_S
    )
    assert "Malformed" in result.stderr and "size that the header states" in result.stderr
