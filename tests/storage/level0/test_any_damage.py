"""Whatever happens to the bytes of one Level 0 file, it costs that file at most."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rxstream.products import Timing
from rxstream.storage.level0.recording import Recording
from tests.support.level0_files import ORIGIN, RATE, add_checksums, noise, site_of_two, state_entry, write_metadata
from tests.support.sites import START_S, write_channels

#: Four seconds with a gap. The second minute begins at the third, and the lock is lost within that.
FIRST, COUNT, LOCK_LOST = ORIGIN + 58 * RATE, 4 * RATE, 2 * RATE + 1234
SAMPLES = noise(2, COUNT)
PRESENT = np.tile(np.arange(COUNT) // 1000 != 70, (2, 1))
TIMING = np.tile(np.where(np.arange(COUNT) < LOCK_LOST, Timing.LOCKED, Timing.UNLOCKED), (2, 1)).astype(np.uint8)
SITE = site_of_two()

pytestmark = [
    pytest.mark.parametrize("pattern", ["rf@*", "metadata@*", "*_properties.h5"]),
    pytest.mark.parametrize("kind", ["cut out", "truncate", "flip", "zero"]),
]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """By whether the files have checksums."""
    folders = {has_checksums: tmp_path_factory.mktemp("level0") for has_checksums in (False, True)}
    for folder in folders.values():
        write_channels(folder, RATE, FIRST, SAMPLES, PRESENT)
        for channel in folder.iterdir():
            write_metadata(channel, {FIRST: state_entry(), FIRST + LOCK_LOST: state_entry(Timing.UNLOCKED)})
    add_checksums(folders[True])
    return folders


def spoilt(content, kind, rng):
    """The place is as likely to be in the structures at either end as anywhere else."""
    start = rng.choice([rng.integers(12_000), -rng.integers(1, 64), rng.integers(2**30)]) % len(content)
    length, mask = int(2 ** rng.uniform(0, 12)), int(rng.integers(1, 256))
    hit, rest = content[start : start + length], content[start + length :]
    flipped = bytes(byte ^ mask for byte in hit)
    ends = {"cut out": rest, "truncate": b"", "flip": flipped + rest, "zero": bytes(len(hit)) + rest}
    return content[:start] + ends[kind]


@contextlib.contextmanager
def damaged(folder, pattern, kind, seed):
    """One of the first antenna's files, for a while."""
    rng, paths = np.random.default_rng(seed), sorted((folder / "antenna0").rglob(pattern))
    path = paths[rng.integers(len(paths))]
    content = path.read_bytes()
    path.write_bytes(spoilt(content, kind, rng))
    try:
        yield path
    finally:
        path.write_bytes(content)


def read_all(folder):
    """Samples, presence and timing as arrays, and the files that were named."""
    recording = Recording(folder, SITE)
    samples, present, timing = np.zeros_like(SAMPLES), np.zeros_like(PRESENT), np.zeros_like(TIMING)
    for start, stop in recording.spans:
        assert FIRST <= start < stop <= FIRST + COUNT
        for piece in recording.read(start, stop):
            where = piece.antenna, slice(piece.start_sample - FIRST, piece.stop_sample - FIRST)
            samples[where], present[where], timing[where] = piece.samples, True, piece.state.timing_quality
    return samples, present, timing, {problem.partition(": ")[0] for problem in recording.damaged}


def differs(samples):
    return (samples.view(np.int32) != SAMPLES.view(np.int32))[..., 0]


def outside(path):
    """The samples that owe nothing to this file. A state holds until the next, so metadata reach further on."""
    kind, _, second = path.stem.partition("@")
    is_outside = np.ones_like(PRESENT)
    if second:
        start = int(float(second)) * RATE - FIRST
        stop = start + RATE if kind == "rf" else LOCK_LOST if float(second) == START_S else COUNT
        is_outside[0, max(start, 0) : stop] = False
    return is_outside


@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_with_checksums_nothing_wrong_is_passed_on_and_every_loss_is_named(folders, pattern, kind, seed):
    with damaged(folders[True], pattern, kind, seed) as path:
        samples, present, timing, named = read_all(folders[True])
    assert not (present & ~PRESENT).any() and not (present & differs(samples)).any()
    lost, mistimed = PRESENT & ~present, present & (timing != TIMING)
    assert (timing[mistimed] == Timing.UNKNOWN).all()
    assert not ((lost | mistimed) & outside(path)).any()
    assert not (mistimed if path.name.startswith("rf@") else lost).any()
    assert named == {str(path)} if (lost | mistimed).any() else named <= {str(path)}


@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_without_checksums_nothing_hangs_and_the_other_files_are_kept(folders, pattern, kind, seed):
    with damaged(folders[False], pattern, kind, seed) as path:
        samples, present, timing, named = read_all(folders[False])
    is_right = (present == PRESENT) & (~PRESENT | (~differs(samples) & (timing == TIMING)))
    assert is_right[outside(path)].all() and named <= {str(path)}
