"""What the tools make of files that say they were cleaned."""

import dataclasses
import json

import h5py
import numpy as np
import pytest

from rxstream.products import Flag
from rxstream.products.interference_faults import interference_faults
from rxstream.storage.fault_log import FaultLog
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level1 import LEVEL1
from rxstream_sim.sky import Sky
from rxstream_tools.calibrate.meteor_sample import _new_trails
from rxstream_tools.science.events import find_events
from rxstream_tools.science.flow.crosstalk import Crosstalk
from rxstream_tools.science.flow.inputs import LinkFile
from tests.support.commands import rxstream
from tests.support.interferers import CARRIER, SITE, cleaned_cells
from tests.support.known_events import write_level2
from tests.support.links import AURORA, linked_site
from tests.support.sites import small_site

PLAIN = small_site(clean={"enabled": False})
PLACE = {key: AURORA[key] for key in ("latitude_deg", "longitude_deg", "altitude_km")}


def level2_of(folder, seconds=1, site=PLAIN, **tables):
    write_level2(site, folder, [(second, Sky.from_values(tables)) for second in range(seconds)])
    return next(folder.glob("level2/*/*.h5"))


def test_inspect_shows_what_was_cleaned_apart_from_the_losses(tmp_path):
    seconds = [
        cleaned_cells(0, CARRIER._replace(power_db=3), CARRIER._replace(power_db=2), blanked_share=0.04),
        cleaned_cells(1, CARRIER, doubtful_snr=3),
        dataclasses.replace(cleaned_cells(2), cleaned=0),
    ]
    store = HourlyStore(LEVEL1, SITE, tmp_path)
    store.prepare(hour := store.hour_of(seconds[0].start_sample))
    for cells in seconds:
        store.append(cells)
    store.close()
    finish(LEVEL1, store.path(hour))
    with FaultLog(SITE, tmp_path, "process") as log:
        log.add(interference_faults(SITE, seconds[1]))
    found = json.loads(rxstream("inspect", tmp_path, "--json")[0])
    assert (found["logged_faults"], found["logged_interference"]) == ({}, {"carrier": 1, "not cleaned": 1})
    cleaning = found["parts"][0]["cleaning"]
    assert found["parts"][0]["cleaned"] == cleaning["interferers"]["carrier"]["integrations"] == 2
    assert (cleaning["with_interference_left"], cleaning["highest_blanked_share"]) == (1, 0.04)
    assert "strongest: 49.512345 MHz, 22 dB over the noise" in rxstream("inspect", tmp_path)[0]


def test_a_weak_echo_is_no_crosstalk_where_the_other_code_was_cancelled(tmp_path):
    sites = linked_site().links()
    loud = LinkFile(level2_of(tmp_path / "loud", point=[PLACE | {"snr_db": 30}]), "east-rx", sites["east"])
    path = level2_of(tmp_path / "weak", point=[PLACE | {"snr_db": 9}])

    def leaks(site):
        weak = LinkFile(path, "tx-rx", site)
        return Crosstalk(weak, [loud]).explains(next(weak.batches())).any()

    assert leaks(sites["tx"])
    with h5py.File(path, "r+") as file:
        file["integrations/cleaned"][:] = 1
    assert not leaks(sites["tx"])
    assert leaks(SITE) and leaks(sites["tx"].with_changes(clean={"clutter_steps": 0}))


def test_doubtful_rows_do_not_join_an_event(tmp_path):
    with h5py.File(level2_of(tmp_path, point=[PLACE | {"snr_db": 18, "doppler_hz": 14}]), "r+") as file:
        doubtful = file["data/snr_db"][:] < 10
        file["data/flags"][:], file["dev/valid"][:] = doubtful * Flag.INTERFERENCE.value, ~doubtful
    assert doubtful.any() and sum(event.cells for event in find_events(tmp_path)) == np.sum(~doubtful)


def test_a_threshold_over_the_cutoff_leaves_a_volumes_width_alone(tmp_path):
    volume = PLACE | {"type": "II", "snr_db": 10, "horizontal_extent_km": 5}
    level2_of(tmp_path / "usual", 5, aurora=[volume])
    path = level2_of(tmp_path / "raised", 5, PLAIN.with_changes(decode={"snr_cutoff_db": 7}), aurora=[volume])
    with h5py.File(path, "r+") as file:
        file.attrs["site"] = json.dumps(PLAIN.resolved())
    usual, raised = (max(find_events(tmp_path / name), key=lambda event: event.cells) for name in ("usual", "raised"))
    assert raised.width_m_s == pytest.approx(usual.width_m_s, rel=0.08)


def test_a_doubtful_cell_is_no_meteor_to_calibrate_on():
    for doubtful_snr, expected in ((0, True), (1e6, False)):
        cells = cleaned_cells(0, doubtful_snr=doubtful_snr)
        assert bool(len(_new_trails(SITE, cells, np.full(len(cells), 50), {}))) == expected
