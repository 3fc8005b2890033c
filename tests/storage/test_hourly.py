import json

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream import LocateStage, UserError, read_level1, read_level2
from rxstream.config import Site
from rxstream.storage import journal
from rxstream.storage.files import sole_writer
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from tests.support.sites import START_S, assert_same_columns, small_site
from tests.support.visibilities import cells_of, echo

SITE = small_site()
RATE = SITE.sample_rate_hz


def cells_at(second, count=3):
    rng = np.random.default_rng(second)
    voltages = echo(SITE, rng, np.zeros(count), np.full(count, 12), 20)
    return cells_of(SITE, rng, voltages, start_sample=(START_S + second) * RATE)


def stored(layout, folder, products, site=SITE):
    store = HourlyStore(layout, site, folder)
    store.prepare(START_S)
    for product in products:
        store.append(product)
    store.close()
    return store


def test_level1_is_in_icebears_layout(tmp_path):
    path = stored(LEVEL1, tmp_path, [cells_at(61), cells_at(62, count=0)]).path(START_S)
    finish(LEVEL1, path)
    assert str(path.relative_to(tmp_path)) == "level1/2020_12_13/radar_normal_03dB_1000ms_2020_12_13_05_tx_rx.h5"
    assert list(path.parent.iterdir()) == [path]
    with h5py.File(path) as file:
        full, empty = file["data/050101000"], file["data/050102000"]
        assert (full["time"][:].tolist(), file["date"][:].tolist()) == ([5, 1, 1000], [2020, 12, 13])
        assert (full["data_flag"][0], empty["data_flag"][0], "snr_db" in empty) == (True, False, False)
        assert (full["xspectra"].shape, full["snr_db"].dtype.kind, full["avg_spectra_noise"].shape) == (
            (3, 15),
            "f",
            (),
        )
        assert (file["rx_ant_coords"].shape, "rx_feed_corr_date " in file) == ((3, 6), True)
        assert (file.attrs["format_version"], file["data"].attrs["rf_distance_units"]) == (1, "km")
        assert Site.from_values(json.loads(file.attrs["site"]), path).resolved() == SITE.resolved()


@pytest.mark.parametrize("layout", [LEVEL1, LEVEL2], ids=["level1", "level2"])
def test_later_runs_merge_in_time_order_without_duplicates(tmp_path, layout):
    products = {second: cells_at(second, count=second % 3) for second in range(7)}
    if layout is LEVEL2:
        stage = LocateStage(SITE)
        products = {second: stage.run(cells)[0] for second, cells in products.items()}
    for seconds in ([5, 1], [6, 0, 1], [3, 2, 4]):
        store = stored(layout, tmp_path, [products[second] for second in seconds])
        assert store.starts(START_S) >= {(START_S + second) * RATE for second in seconds}
        finish(layout, store.path(START_S))
    for found, expected in zip(store.read(START_S), products.values(), strict=True):
        assert_same_columns(found.to_arrays(), expected.to_arrays())
    if layout is LEVEL2:
        assert (read_level2(tmp_path)["time"] - START_S).tolist() == [1, 2, 2, 4, 5, 5]


@given(st.floats(0, 1))
def test_a_journal_cut_anywhere_keeps_its_whole_records(tmp_path_factory, share):
    folder = tmp_path_factory.mktemp("cut")
    store = stored(LEVEL1, folder, [cells_at(second) for second in range(4)])
    (segment,) = folder.rglob("*.segment")
    content = segment.read_bytes()
    ends = [entry.offset or len(content) for entry in journal.index([segment]).values()]
    kept = int(share * len(content))
    segment.write_bytes(content[:kept])
    finish(LEVEL1, store.path(START_S))
    assert len(list(store.read(START_S))) == sum(end <= kept for end in ends)


def test_a_damaged_record_is_left_out_and_named(tmp_path, caplog):
    store = stored(LEVEL1, tmp_path, [cells_at(second) for second in range(3)])
    (segment,) = tmp_path.rglob("*.segment")
    content = bytearray(segment.read_bytes())
    content[len(content) // 2] ^= 1
    segment.write_bytes(content)
    finish(LEVEL1, store.path(START_S))
    assert [cells.start_sample // RATE - START_S for cells in read_level1(tmp_path)] == [0, 2]
    assert "checksum" in caplog.text


def test_other_settings_are_noticed_and_set_aside_whole(tmp_path):
    stored(LEVEL1, tmp_path, [cells_at(0)])
    store = HourlyStore(LEVEL1, SITE.with_changes(array={"feed_phase_deg": [0] * 6}), tmp_path)
    assert store.has_other_settings(START_S)
    with h5py.File(store.set_aside(START_S)) as file:
        assert file["rx_feed_corr"][1, 1] == 25
    assert not store.has_other_settings(START_S)


def test_names_cannot_leave_the_output_folder(tmp_path):
    path = HourlyStore(LEVEL1, SITE.with_changes(radar={"name": "../../x y"}), tmp_path).path(START_S)
    assert path.parent == tmp_path / "level1" / "2020_12_13"


def test_a_folder_has_one_writer(tmp_path):
    with sole_writer(tmp_path), pytest.raises(UserError, match="another rxstream"), sole_writer(tmp_path):
        pass


def test_a_newer_format_is_refused(tmp_path):
    with h5py.File(tmp_path / "future.h5", "w") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(UserError, match="upgrade rxstream"):
        read_level2(tmp_path)
