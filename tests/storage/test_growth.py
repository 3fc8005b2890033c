"""Data from an earlier version lacks fields and keys, and data from a later one has more."""

import dataclasses
import json
import shutil

import h5py
import numpy as np
import pytest
from pydantic import create_model

from rxstream import Cells, Echoes, UserError, load_site, read_level1, read_level2
from rxstream.config.fingerprint import fingerprint_of
from rxstream.config.stored import stored_site
from rxstream.products import Carriers, Interferer, InterfererKind
from rxstream.products.fields import stored
from rxstream.products.packing import Malformed, pack, unpack, unpack_header
from rxstream.storage import level2
from rxstream.storage.carriers import CARRIERS, site_of
from rxstream.storage.fault_log import read_faults
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from rxstream_tools.science.riometer.noise_files import read_levels
from tests.support.release import unpacked
from tests.support.sites import START_S, assert_same_columns, small_site


@pytest.fixture
def top(tmp_path):
    return unpacked(tmp_path)


def with_unknown_keys(text):
    values = json.loads(text) | {"novel": {"key": 1}}
    for table in (values["receiver"], *values["radio"], *values["calibration"]["entries"]):
        table["novel"] = 1
    for table in (*(link["code"] for link in values.get("link", ())), *values.get("beacon", {}).get("band", ())):
        table["novel"] = 1
    return json.dumps(values)


def test_a_missing_field_gets_its_default_in_the_shape_of_the_others(top):
    @dataclasses.dataclass(frozen=True, eq=False)
    class Later(Cells):
        count: int = stored("<i8", "", "", "", default=5)
        weight: np.ndarray = stored("<f4", "cell antenna", "", "", default=1)
        interferer_width: np.ndarray = stored("<f4", "interferer", "", "", default_factory=lambda: np.zeros(0))

    cells = next(read_level1(top / "radar")).with_interferers([Interferer(InterfererKind.CARRIER, 3)])
    header, *buffers = pack(cells)
    later = unpack(Later, unpack_header(header), buffers)
    assert later.count == 5 and later.weight.tolist() == [[1] * 4] * len(cells)
    np.testing.assert_array_equal(later.interferer_width, [np.nan])
    header, *buffers = pack(later)
    assert_same_columns(unpack(Cells, unpack_header(header), buffers).to_arrays(), cells.to_arrays())
    with pytest.raises(Malformed, match="scans_used is missing"):
        unpack(Cells, {key: value for key, value in unpack_header(header).items() if key != "scans_used"}, buffers)


@pytest.mark.parametrize(("kind", "dataset"), [(Carriers, "carriers/angle"), (Echoes, "data/fit_quality")])
def test_a_missing_column_gets_its_default(top, monkeypatch, kind, dataset):
    name, layout = dataset.partition("/")[2], CARRIERS if kind is Carriers else LEVEL2
    spec = dataclasses.replace(kind.specs()[name], default=7)
    monkeypatch.setitem(kind.specs(), name, spec)
    monkeypatch.setitem(level2.DATASETS, "fit_quality", Echoes.specs()["fit_quality"])
    path = next(top.glob(f"[br]*/{layout.folder}/*/*.h5"))
    shutil.rmtree(f"{path}.journal")
    with h5py.File(path, "r+") as file:
        del file[dataset]
    assert set(getattr(next(layout.read(path, None)), name)) == {7}
    assert kind is Carriers or set(read_level2(path)[name]) == {7}


def test_unknown_keys_and_datasets_are_passed_over_by_every_reader(top):
    for path in top.glob("[br]*/*/*/*.h5"):
        with h5py.File(path, "r+") as file:
            if "site" in file.attrs:
                file.attrs["site"] = with_unknown_keys(file.attrs["site"])
                file.get("integrations", file.get("carriers", file.get("data/050000000"))).create_group("novel")
    for path in top.rglob("description.json"):
        description = json.loads(path.read_text())
        path.write_text(json.dumps(description | {"site": with_unknown_keys(description["site"])}))
    for layout, count in ((LEVEL1, 2), (LEVEL2, 2), (CARRIERS, 3)):
        path = next(top.glob(f"[br]*/{layout.folder}/*/*.h5"))
        assert finish(layout, path) == [] and len(list(layout.read(path, None))) == count
        assert site_of(path).beacon if layout is CARRIERS else len(read_levels(path).noise) == 2
    assert len(read_level2(top / "radar")["time"])


def test_a_stored_site_that_is_no_json_is_named(tmp_path):
    with pytest.raises(UserError, match=r"x\.h5: site: is not JSON"):
        stored_site("{", tmp_path / "x.h5")


def test_a_fault_log_may_have_more_keys_fewer_or_nonsense(top):
    (path,), (fault,) = top.glob("radar/faults/*/*.jsonl"), read_faults(top / "radar")
    event = json.loads(path.read_text())
    lines = [event | {"bearing_deg": 3}, {key: event[key] for key in event if key != "detail"}, {"cause": "x"}, 3]
    path.write_text("\n".join(map(json.dumps, lines)))
    assert list(read_faults(top / "radar")) == [fault, dataclasses.replace(fault, detail="")]


def test_a_new_site_key_counts_only_where_it_is_not_the_default():
    decode = small_site().decode
    later = create_model("Later", __base__=type(decode), taper=(float, 0))
    assert fingerprint_of({"decode": later(**dict(decode))}) == small_site().fingerprint("decode")
    assert fingerprint_of({"decode": later(**dict(decode), taper=1)}) != small_site().fingerprint("decode")


@pytest.mark.parametrize("found", [[], [Interferer(InterfererKind.CARRIER, 3, 4e7, 10, 0, 2)]])
def test_interferers_are_stored_only_where_there_are_any(top, found):
    cells = next(read_level1(top / "radar")).with_interferers(found)
    store = HourlyStore(LEVEL1, load_site(top / "sites" / "radar.toml"), top / "new")
    store.prepare(START_S)
    store.append(cells)
    store.close()
    finish(LEVEL1, store.path(START_S))
    assert next(read_level1(top / "new")).interferers == found
    with h5py.File(store.path(START_S)) as new, h5py.File(next(top.glob("radar/level1/*/*.h5"))) as old:
        assert ("interferer_kind" in new["data/050000000"]) == bool(found)
        for name, dataset in old["data/050000000"].items():
            np.testing.assert_array_equal(new["data/050000000"][name][()], dataset[()], name, strict=True)
