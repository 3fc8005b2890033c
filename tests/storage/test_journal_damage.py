"""Bytes cut out, cut off, flipped or zeroed anywhere in a journal cost only the records that they touch."""

import itertools
import shutil

import h5py
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rxstream.storage import journal
from rxstream.storage.hourly import HourlyStore, finish, read_hour
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.stored_hour import UNKNOWN_SETTINGS, journal_of
from tests.support.sites import START_S, assert_same_columns
from tests.support.stored import RATE, SITE, journalled, marked, seconds_of

PRODUCTS = [marked(second, second, count) for second, count in enumerate([3, 0, 1, 1, 0, 2])]
#: Which file, how, in which quarter of it (a segment has four or two records), how far into that, and how many bytes.
HARM = st.tuples(
    st.sampled_from([0, 0, 0, 1, 2, 3]),
    st.sampled_from(["flip", "cut out", "truncate", "zero"]),
    st.integers(0, 3),
    st.integers(0, 60) | st.integers(0, 9000),
    st.integers(1, 30) | st.integers(1, 9000),
)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A journal of two segments and two descriptions: its folder, those files, and the attributes that it gives."""
    output = tmp_path_factory.mktemp("sound")
    journalled(output, PRODUCTS[:4])
    path = journalled(output, PRODUCTS[4:]).path(START_S)
    segments = sorted(output.rglob("*.segment"), key=lambda segment: -segment.stat().st_size)
    return output, [*segments, *sorted(output.rglob("*.json"))], read_hour(LEVEL1, path)[0]


def records_in(segment):
    """The bytes of each record, found without the journal's own reader."""
    return [b"RXJ1" + rest for rest in segment.read_bytes().split(b"RXJ1")[1:]]


def harmed(content, how, first, count):
    first %= max(1, len(content))
    before, hit, after = content[:first], content[first : first + count], content[first + count :]
    flipped = bytes(byte ^ (1 << count % 8) for byte in hit[:1]) + hit[1:]
    return before + {"flip": flipped + after, "cut out": after, "truncate": b"", "zero": bytes(len(hit)) + after}[how]


def check(sound, output, harms):
    source, files, attributes = sound
    shutil.copytree(source, output, dirs_exist_ok=True)
    copies = [output / file.relative_to(source) for file in files]
    for number, how, part, offset, count in harms:
        edges = [0, *itertools.accumulate(map(len, records_in(files[number])))]
        first = edges[part % len(edges)] + offset
        copies[number].write_bytes(harmed(copies[number].read_bytes(), how, first, count))
    left = [copy.read_bytes() for copy in copies[:2]]
    records = records_in(files[0]) + records_in(files[1])
    intact = [second for second, record in enumerate(records) if any(record in content for content in left)]
    store = HourlyStore(LEVEL1, SITE, output)
    unfinished = list(store.read(START_S))
    problems = finish(LEVEL1, store.path(START_S), SITE)
    finished = list(store.read(START_S))
    assert seconds_of(finished) == intact and not journal_of(store.path(START_S)).exists()
    for cells in (*unfinished, *finished):
        assert_same_columns(cells.to_arrays(), PRODUCTS[cells.cells_over_limit].to_arrays())
    if intact:
        with h5py.File(store.path(START_S)) as file:
            if file.attrs["settings_fingerprint"] == UNKNOWN_SETTINGS:
                assert {2, 3} <= {harm[0] for harm in harms} and "description.json" in problems[0]
                assert file.attrs["site"] == attributes["site"]
            else:
                assert dict(file.attrs) == attributes
    return intact, problems


@settings(max_examples=15, derandomize=True, deadline=None)
@given(harms=st.lists(HARM, min_size=1, max_size=3))
@example(harms=[(0, "cut out", 0, 900, 5)])
@example(harms=[(2, "flip", 0, 300, 8), (3, "flip", 0, 300, 8)])
def test_all_that_is_undamaged_is_kept_and_nothing_else_is_passed_on(sound, tmp_path_factory, harms):
    check(sound, tmp_path_factory.mktemp("harmed"), harms)


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None)
@given(harms=st.lists(HARM, min_size=1, max_size=4))
def test_the_same_over_many_more_kinds_of_damage(sound, tmp_path_factory, harms):
    check(sound, tmp_path_factory.mktemp("harmed"), harms)


def test_a_cut_as_long_as_the_next_record_does_not_hide_it(sound, tmp_path):
    size = len(records_in(sound[1][0])[1])
    intact, problems = check(sound, tmp_path, [(0, "cut out", 0, 200, size)])
    assert intact == [1, 2, 3, 4, 5] and len(problems) == 1


@pytest.mark.parametrize(("offset", "is_named"), [(0, False), (500, True)])
def test_a_tail_that_a_power_cut_filled_with_zeros_counts_as_not_stored(tmp_path, offset, is_named):
    store = journalled(tmp_path, PRODUCTS)
    (segment,) = tmp_path.rglob("*.segment")
    first = journal.index([segment])[(START_S + 3) * RATE].offset + offset
    segment.write_bytes(harmed(segment.read_bytes(), "zero", first, 10**6))
    assert store.starts(START_S) == {cells.start_sample for cells in PRODUCTS[:3]}
    assert bool(finish(LEVEL1, store.path(START_S))) == is_named
