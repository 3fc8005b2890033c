"""``inspect`` and ``export`` on recordings as others make them."""

import json
from unittest import mock

import digital_rf
import numpy as np
import sigmf

from rxstream.storage.level0 import channel as channel_module
from tests.support.commands import rxstream
from tests.support.level0_files import ORIGIN, RATE, add_checksums, noise, state_entry, write_metadata, write_sigmf
from tests.support.sites import START_S, write_channels


def inspected(path, status=0):
    """The first channel, and the damaged files."""
    found = json.loads(rxstream("inspect", path, "--json", status=status)[0])
    return next(iter(found["parts"][0]["channels"].values())), [line.partition(": ")[0] for line in found["damaged"]]


def test_fills_are_found_on_every_subchannel(tmp_path):
    rows = noise(5000, 3)
    rows[1000:2000, 2], rows[1500:2300, 1] = 0, 7
    channel, _ = inspected(write_sigmf(tmp_path, rows, {"num_channels": 3}))
    assert channel["filled"] == 1300
    assert [fault["cause"] for fault in channel["faults"]] == [
        "fill (7+7j) on subchannel 1",
        "fill (0+0j) on subchannel 2",
    ]


def test_real_samples_have_their_full_length(tmp_path):
    path = write_sigmf(tmp_path, np.ones(RATE, "<i2"), {"datatype": "ri16_le"})
    assert inspected(path)[0]["stop"] == "2020-12-13T05:00:01Z"


def test_a_long_compressed_file_is_unpacked_once_or_twice(tmp_path):
    (tmp_path / "ch0").mkdir()
    layout, options = (3600, 3_600_000, 10 * START_S, 10, 1), {"compression_level": 1, "marching_periods": False}
    with digital_rf.DigitalRFWriter(str(tmp_path / "ch0"), np.int16, *layout, **options) as writer:
        writer.rf_write(noise(36_000))
    with mock.patch.object(
        channel_module.RfFile, "read", autospec=True, side_effect=channel_module.RfFile.read
    ) as read:
        assert inspected(tmp_path)[0]["samples"] == 36_000
    assert read.call_count <= 2


def retuned(folder):
    write_channels(folder, RATE, ORIGIN, samples := noise(1, 3 * RATE))
    write_metadata(folder / "antenna0", {ORIGIN: state_entry(), ORIGIN + 500: state_entry(frequency_hz=32e6)})
    add_checksums(folder)
    return samples[0]


def test_inspect_lists_retunes_and_damage_to_any_kind_of_file(tmp_path):
    retuned(tmp_path)
    channel, _ = inspected(tmp_path)
    assert channel["retunes"] == [{"time": "2020-12-13T05:00:00.010000Z", "center_frequency_hz": 32e6}]
    paths = [min(tmp_path.rglob(name)) for name in ("drf_prop*", "dmd_prop*", "metadata@*", "rf@*")]
    for path in paths:
        path.write_bytes(path.read_bytes()[:-100])
    channel, damaged = inspected(tmp_path, status=1)
    assert sorted(damaged) == sorted(map(str, paths)) and channel["samples"] == 2 * RATE


def test_export_keeps_a_retune_and_passes_over_a_damaged_file(tmp_path, caplog):
    samples = retuned(tmp_path / "level0")
    sorted(tmp_path.rglob("rf@*"))[1].write_bytes(b"")
    rxstream("export", tmp_path, "--format", "sigmf", "--out", tmp_path / "iq", status=1)
    assert f"rf@{START_S + 1}.000.h5: cannot be read" in caplog.text
    # This checks core:sha512 too.
    theirs = sigmf.sigmffile.fromfile(str(tmp_path / "iq" / "antenna0"))
    captures = [(each["core:global_index"] - ORIGIN, each["core:frequency"]) for each in theirs.get_captures()]
    assert captures == [(0, 40e6), (500, 32e6), (2 * RATE, 32e6)]
    np.testing.assert_array_equal(32768 * theirs.read_samples(), np.delete(samples, np.s_[RATE:-RATE], 0) @ [1, 1j])
