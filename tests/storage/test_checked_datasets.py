"""Finished files that the disk has damaged, and files as other programs write and hold them."""

import contextlib
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rxstream import UserError, read_level1, read_level2
from rxstream.storage import carriers, level2
from rxstream.storage.carriers import CARRIERS, BeaconFile
from rxstream.storage.level1 import LEVEL1, Level1File
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.series import Series
from tests.support.marked_hours import ALL_LEVELS, RADAR_LEVELS, SITE, marked, marks_read, write_hour
from tests.support.passes import station
from tests.support.release import unpacked
from tests.support.sites import START_S, assert_same_columns

each_level = pytest.mark.parametrize("layout", RADAR_LEVELS.values(), ids=RADAR_LEVELS)
SECONDS = range(12)
#: Enough for Level 1's cross-spectra to go into chunks of their own.
MANY_ROWS = 520


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A file of each level, and its site. Small chunks give even these few rows several."""
    folder, made = tmp_path_factory.mktemp("whole"), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(level2, "_CHUNK_ROWS", 9)
        patch.setattr(level2, "_CHUNK_INTEGRATIONS", 3)
        patch.setattr(carriers, "_CHUNK_SECONDS", 3)
        for layout in ALL_LEVELS.values():
            site = station(folder / "station") if layout is CARRIERS else SITE
            made[layout] = write_hour(layout, folder, SECONDS, 1, site), site
    return made


def records(layout, path):
    """Each record that the readers give, as bytes: an integration, or in Level 2 a row."""
    if layout is LEVEL2:
        rows = read_level2(path)
        return [b"".join(column[index].tobytes() for column in rows.values()) for index in range(len(rows["time"]))]
    products = read_level1(path) if layout is LEVEL1 else Series(BeaconFile, [path]).read(BeaconFile.seconds)
    return [b"".join(array.tobytes() for array in product.to_arrays().values()) for product in products]


def changed_copy(path, folder, offset, change):
    content = bytearray(path.read_bytes())
    content[offset : offset + len(change)] = change
    (folder / path.name).write_bytes(content)
    return folder / path.name


def flipped_copy(path, folder, offset, bits=0x10):
    return changed_copy(path, folder, offset, bytes([path.read_bytes()[offset] ^ bits]))


@pytest.mark.parametrize(
    ("level", "field", "lost"), [("level1", "spectra", 1), ("level2", "azimuth", 9), ("beacon", "looks", 3)]
)
def test_a_flipped_bit_costs_its_own_record_or_chunk_and_is_named(files, level, field, lost, tmp_path, caplog):
    layout = ALL_LEVELS[level]
    path, site = files[layout]
    offset = path.read_bytes().index(getattr(marked(layout.kind, 4, 1, site), field).tobytes())
    damaged, whole = flipped_copy(path, tmp_path, offset), records(layout, path)
    found = records(layout, damaged)
    assert len(found) == len(whole) - lost and set(found) < set(whole)
    assert f"{damaged}: " in caplog.text and "left out" in caplog.text
    # The store's own reader also gives all that is whole, and then tells of the rest.
    products = []
    with pytest.raises(UserError, match="left out"):
        products.extend(layout.read(damaged, None))
    assert len(products) == len(SECONDS) - (1 if layout is LEVEL1 else 3)


@pytest.mark.parametrize("harm", ["flip", "zero", "filters skipped", "chunk not listed"])
def test_a_large_dataset_is_checked_too(harm, tmp_path, caplog):
    path = write_hour(LEVEL1, tmp_path, range(2), 1, rows=MANY_ROWS)
    with h5py.File(path) as file:
        chunk = file["data/050000000/xspectra"].id.get_chunk_info(0)
    # In the index, the chunk's mask of filters and the count of entries lie at fixed distances before its address.
    address = path.read_bytes().index(chunk.byte_offset.to_bytes(8, "little"))
    offset, change = {
        "flip": (chunk.byte_offset + 99, b"?"),
        "zero": (chunk.byte_offset, bytes(chunk.size)),
        "filters skipped": (address - 28, b"\x03"),
        "chunk not listed": (address - 50, b"\0"),
    }[harm]
    damaged = changed_copy(path, tmp_path, offset, change)
    assert marks_read(LEVEL1, damaged) == [(1, 1)] and "data/050000000" in caplog.text


def test_a_changed_digit_in_the_site_is_named(files, tmp_path, caplog):
    path = files[CARRIERS][0]
    digit = path.read_bytes().index(b'"latitude_deg": ') + len('"latitude_deg": 5')
    assert records(CARRIERS, flipped_copy(path, tmp_path, digit, 1)) and "site fails its checksum" in caplog.text


def test_level1_is_read_past_a_damaged_list_of_integrations(files, tmp_path, caplog):
    path = files[LEVEL1][0]
    damaged = flipped_copy(path, tmp_path, path.read_bytes().rindex(b"SNOD"))
    assert 4 <= len(marks_read(LEVEL1, damaged)) < len(SECONDS) and "list of its integrations" in caplog.text
    # What `image` opens is whole or refused.
    with pytest.raises(UserError, match="list of its integrations"):
        Level1File(damaged)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ALL_LEVELS.values(), ids=ALL_LEVELS)
def test_damage_anywhere_gives_no_wrong_number_and_no_silent_loss(files, layout, tmp_path, caplog):
    path = files[layout][0]
    whole, size = records(layout, path), path.stat().st_size

    @settings(max_examples=60)
    @given(st.randoms(use_true_random=True), st.booleans())
    def check(random, is_sector):
        offset = random.randrange(size)
        caplog.clear()
        if is_sector:
            damaged = changed_copy(path, tmp_path, offset, bytes(512))
        else:
            damaged = flipped_copy(path, tmp_path, offset, random.randint(1, 255))
        try:
            found = records(layout, damaged)
        except UserError as error:
            assert str(damaged) in str(error)
        else:
            assert set(found) <= set(whole) and len(set(found)) == len(found)
            assert found == whole or str(damaged) in caplog.text

    check()


@pytest.mark.parametrize("harm", ["zeroed heap", "type"])
def test_damaged_attributes_neither_hang_nor_crash_hdf5(harm, tmp_path):
    path = next(unpacked(tmp_path).glob("radar/level2/*/*.h5"))
    if harm == "type":
        damaged = flipped_copy(path, tmp_path, path.read_bytes().index(b"site\0\0\0\0\x19") + 9, 0xFF)
    else:
        damaged = changed_copy(path, tmp_path, path.read_bytes().index(b"GCOL") + 16, bytes(512))
    with pytest.raises(UserError, match="its attributes cannot be read"):
        read_level2(damaged)


@each_level
def test_a_file_that_cannot_be_opened_costs_only_itself(layout, tmp_path, caplog):
    cut, _ = (write_hour(layout, tmp_path, [second], 1) for second in (0, 3600))
    cut.write_bytes(cut.read_bytes()[:5000])
    assert marks_read(layout, tmp_path) == [(3600, 1)] and f"{cut}: is not a whole HDF5 file" in caplog.text
    with pytest.raises(UserError, match="is not a whole HDF5 file"):
        marks_read(layout, cut)


def rewritten(path, target, store_dataset, store_attribute=lambda value: value):
    with h5py.File(path) as source, h5py.File(target, "w") as file:
        file.attrs.update({name: store_attribute(value) for name, value in source.attrs.items()})
        source.visititems(
            lambda name, item: (
                store_dataset(file, name, np.asarray(item[()])) and None if isinstance(item, h5py.Dataset) else None
            )
        )
    return target


def as_matlab(file, name, values):
    """Big-endian doubles and 64-bit integers, complex numbers as pairs, and a lone number as an array."""
    if values.dtype.kind == "c":
        values = np.rec.fromarrays([values.real, values.imag], [("real", ">f8"), ("imag", ">f8")])
    elif values.dtype.kind != "S":
        values = values.astype(">f8" if values.dtype.kind == "f" else ">i8")
    file[name] = values if "/" in name and not name.startswith(("info/", "data/0")) else np.atleast_1d(values)


def as_packed(file, name, values):
    packing = {"compression": "lzf", "shuffle": True, "fletcher32": True} if values.ndim and values.size else {}
    file.create_dataset(name, data=values.item().decode() if values.dtype.kind == "S" else values, **packing)


@pytest.mark.parametrize("layout", [pytest.param(LEVEL1, marks=pytest.mark.slow), LEVEL2, CARRIERS], ids=ALL_LEVELS)
@pytest.mark.parametrize(
    ("store_dataset", "store_attribute"),
    [
        (as_matlab, lambda value: np.array([value.encode() if isinstance(value, str) else float(value)])),
        (as_packed, lambda value: np.frombuffer(value.encode(), "u1") if isinstance(value, str) else str(value)),
    ],
    ids=["matlab", "packed"],
)
def test_other_programs_types_give_the_same_numbers(files, layout, store_dataset, store_attribute, tmp_path, caplog):
    path = files[layout][0]
    other = rewritten(path, tmp_path / "other.h5", store_dataset, store_attribute)
    assert records(layout, other) == records(layout, path) and not caplog.text
    if layout is not CARRIERS:
        assert len(marks_read(layout, [other, path])) == len(SECONDS)


@pytest.mark.parametrize(("layout", "name"), [(LEVEL1, "data/050001000/spectra"), (LEVEL2, "data/azimuth")])
def test_a_missing_filter_is_named(files, layout, name, tmp_path, caplog):
    with h5py.File(path := shutil.copy(files[layout][0], tmp_path), "r+") as file:
        shape, dtype = file[name].shape, file[name].dtype
        del file[name]
        dataset = file.create_dataset(name, shape, dtype, chunks=shape, compression=400, allow_unknown_filter=True)
        dataset.id.write_direct_chunk((0,) * len(shape), b"packed")
    with pytest.raises(UserError) if layout is LEVEL2 else contextlib.nullcontext() as raised:
        records(layout, path)
    assert "filter 400, which is not installed" in (str(raised.value) if raised else caplog.text)


@pytest.mark.parametrize(
    "options",
    [{}, {"locking": True}, {"locking": False}, {"locking": "best-effort"}, {"mode": "r+"}, {"swmr": True}],
    ids=str,
)
def test_a_file_that_the_user_holds_open_reads_the_same(files, options, tmp_path):
    with h5py.File(path := shutil.copy(files[LEVEL2][0], tmp_path), **options) as file:
        times = file["data/time"]
        assert_same_columns(read_level2(path), read_level2(files[LEVEL2][0]))
        assert times[0] == START_S


@pytest.mark.slow
def test_reading_and_export_need_no_lock_service(files, tmp_path):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    source = "#include <errno.h>\nint flock(int file, int operation) { errno = ENOLCK; return -1; }"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "no.so"], input=source, text=True, check=True
    )
    command = [sys.executable, "-P", "-m", "rxstream", "export", files[LEVEL2][0], "--out", tmp_path / "day.h5"]
    subprocess.run(["env", "-u", "HDF5_USE_FILE_LOCKING", f"LD_PRELOAD={tmp_path / 'no.so'}", *command], check=True)
    assert marks_read(LEVEL2, tmp_path / "day.h5") == marks_read(LEVEL2, files[LEVEL2][0])
