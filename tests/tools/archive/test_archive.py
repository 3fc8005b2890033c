import json
import re
import shutil

import h5py
import numpy as np
import pandas
import pytest
import sigmf

from rxstream import Flag, read_level1, read_level2
from rxstream_tools.plots.sheets import SHEETS
from tests.support.commands import refusal, rxstream
from tests.support.doc_tables import DOCS
from tests.support.icebear_files import write_hourly_level2, write_old_level1
from tests.support.sites import DATA, START_S, assert_same_columns, samples_of, small_site, write_channels

CONFIG = ("--config", DATA / "small.toml")
RATE = 50_000
FIRST = START_S * RATE - 100


def inspected(path, status=0):
    rxstream("inspect", path, status=status)
    return json.loads(rxstream("inspect", path, "--json", status=status)[0])


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """Four seconds, with a gap and a fill."""
    folder, samples = tmp_path_factory.mktemp("archive"), samples_of(small_site(), FIRST, 4 * RATE + 600)
    present = np.ones(samples.shape[:2], bool)
    present[:, 61_000:62_234], samples[2, 121_000:121_500] = False, (1, 0)
    write_channels(folder / "level0", RATE, FIRST, samples, present)
    rxstream("process", folder, *CONFIG, "--out", folder)
    return folder


def test_inspect_describes_every_level_of_an_output_folder(output):
    found = inspected(output)
    level0, level1, level2 = found["parts"]
    channel = level0["channels"]["antenna2"]
    assert [channel[key] for key in ("samples", "gaps", "missing", "filled")] == [4 * RATE + 600 - 1234, 1, 1234, 500]
    assert channel["rms"][0] == pytest.approx(80, rel=0.05) and channel["start"] == "2020-12-13T04:59:59.998000Z"
    assert (level1["integrations"], level1["with_scans_dropped"], level1["cells"]) == (4, 2, level2["rows"])
    assert level2["flags"]["NO_POSITION"] > 0 and level2["settings"]["center_freq"] == 40e6
    assert found["logged_faults"] == {"gap": 1, "fill": 1}
    assert "holds no Digital RF" in refusal("inspect", output / "faults")


def test_inspect_finds_a_recording_deep_in_a_folder(output, tmp_path):
    shutil.copytree(output, tmp_path / "campaign" / "day")
    assert [part["kind"][:7] for part in inspected(tmp_path)["parts"]] == ["Level 0", "Level 1", "Level 2"]


def test_the_real_usrp_recording_has_one_sample_of_padding(reference_data):
    channel = inspected(reference_data / "usrp-recording")["parts"][0]["channels"]["ch0"]
    assert (channel["samples"], channel["padding"]) == (9999, 1)
    assert channel["center_frequency_hz"] == pytest.approx(440e6, abs=1)


def test_the_real_meteor_day_is_inspected_plotted_and_exported(reference_data, tmp_path):
    day = reference_data / "icebear-meteors-2020-06-16.h5"
    (part,) = inspected(day)["parts"]
    assert (part["rows"], part["start"]) == (11_343, "2020-06-16T00:02:15Z")
    for sheet in SHEETS:
        rxstream("plot", sheet, day, "--out", tmp_path / f"{sheet}.png")
    rxstream("export", day, "--out", tmp_path / "daily")
    rows = read_level2(tmp_path / "daily" / "ib3d_meteor-winds_swht_2020_06_16_prelate_bakker.h5")
    with h5py.File(day) as file:
        np.testing.assert_array_equal(rows["altitude"], file["data/altitude"])
        np.testing.assert_allclose(rows["slant_range"], file["data/range"])
    assert rows["latitude"].min() > 53 and rows["latitude"].max() < 63.5


def test_old_level1_gives_the_same_echoes_at_the_same_times(output, tmp_path, caplog):
    write_old_level1(next(output.glob("level1/*/*.h5")), tmp_path / "icebear_3d_01dB_1000ms_vis.h5")
    rxstream("image", tmp_path / "icebear_3d_01dB_1000ms_vis.h5", *CONFIG, "--out", tmp_path / "out")
    theirs, ours = read_level2(tmp_path / "out"), read_level2(output)
    np.testing.assert_array_equal(theirs["time"], ours["time"])
    np.testing.assert_allclose(theirs["altitude"], ours["altitude"], atol=0.5)
    assert "rx_heading differs" in caplog.text
    assert "old names" in inspected(tmp_path / "icebear_3d_01dB_1000ms_vis.h5")["parts"][0]["kind"]
    assert np.isnan(next(read_level1(tmp_path / "icebear_3d_01dB_1000ms_vis.h5")).spectra_variance).all()


def test_hourly_level2_is_placed_by_icebears_rule(output, tmp_path):
    rxstream("image", output, *CONFIG, "--out", tmp_path, "--elevation-model", "geocentral")
    write_hourly_level2(next(tmp_path.glob("level2/*/*.h5")), tmp_path / "hourly.h5")
    theirs, ours = read_level2(tmp_path / "hourly.h5"), read_level2(tmp_path)
    for name in ("time", "latitude", "altitude", "azimuth", "velocity_magnitude"):
        np.testing.assert_allclose(theirs[name][ours["valid"] == 1], ours[name][ours["valid"] == 1], atol=1e-6)


@pytest.mark.parametrize("name", ["rows.csv", "rows.parquet", "rows.h5"])
def test_each_export_holds_the_rows_that_the_cuts_leave(output, tmp_path, name):
    def exported(*cuts):
        rxstream("export", output, "--out", tmp_path / name, "--overwrite", *cuts)
        read = {"csv": pandas.read_csv, "parquet": pandas.read_parquet, "h5": read_level2}[name.split(".")[1]]
        return pandas.DataFrame(read(tmp_path / name))

    everything = pandas.DataFrame(read_level2(output))
    valid = everything[everything.valid == 1]
    np.testing.assert_allclose(exported()[everything.columns].to_numpy(float), valid.to_numpy(float), rtol=1e-12)
    assert len(exported("--allow", "all")) == len(everything)
    assert len(exported("--allow", "no-position")) == everything["flags"].isin([0, Flag.NO_POSITION.value]).sum()
    cut = exported("--start", START_S + 1, "--stop", START_S + 3, "--min-snr-db", 15, "--region", 63, 64, 350, 12)
    assert len(cut) == (valid.time.between(START_S + 1, START_S + 2) & (valid.snr_db >= 15)).sum() > 0
    assert "is already there" in refusal("export", output, "--out", tmp_path / name)


def test_cuts_can_leave_nothing_and_bad_ones_are_refused(output, tmp_path):
    command = ("export", output, "--out", tmp_path / "rows.csv")
    assert "is not a flag" in refusal(*command, "--allow", "nice")
    assert "give south, north" in refusal(*command, "--region", 64, 63, 0, 20)
    assert rxstream(*command, "--region", 63, 64, 20, 5)[0].startswith("0 rows")


def test_the_documented_line_opens_level2(output):
    import rxstream as package

    line = re.search(r"```python\n(.*?)```", (DOCS / "archive.md").read_text(), re.DOTALL)[1]
    names = {"pandas": pandas, "rxstream": package}
    exec(line.replace('"data"', repr(str(output))), names)
    assert names["table"].altitude.median() == pytest.approx(100, abs=3)


def test_sigmf_out_and_in_gives_the_same_rows(output, tmp_path):
    rxstream("export", output, "--format", "sigmf", "--out", tmp_path / "iq")
    theirs = sigmf.sigmffile.fromfile(str(tmp_path / "iq" / "antenna0"))
    assert [capture["core:sample_start"] for capture in theirs.get_captures()] == [0, 61_000]
    assert 32768 * theirs.read_samples(0, 1)[0] == pytest.approx(samples_of(small_site(), FIRST, 1)[0, 0] @ [1, 1j])
    rxstream("process", tmp_path / "iq", *CONFIG, "--out", tmp_path)
    assert_same_columns(read_level2(tmp_path), read_level2(output))


def test_one_sigmf_file_of_all_antennas_by_another_writer(tmp_path, caplog):
    samples = samples_of(small_site(), FIRST, RATE + 600)
    samples.transpose(1, 0, 2).astype(">f4").tofile(tmp_path / "all.sigmf-data")
    settings = {"core:datatype": "cf32_be", "core:sample_rate": 5e4, "core:num_channels": 6}
    capture = {"core:sample_start": 0, "core:datetime": "2020-12-13T04:59:59.998Z", "core:frequency": 41e6}
    (tmp_path / "all.sigmf-meta").write_text(json.dumps({"global": settings, "captures": [capture]}))
    rxstream("process", tmp_path / "all.sigmf-meta", *CONFIG, "--out", tmp_path / "out")
    assert np.nanmedian(read_level2(tmp_path / "out")["altitude"]) == pytest.approx(100, abs=3)
    assert "was recorded at 41000000 Hz" in caplog.text
    (tmp_path / "all.sigmf-meta").write_text(json.dumps({"global": settings, "captures": [{"core:sample_start": 0}]}))
    assert "'core:datetime' is missing" in refusal("inspect", tmp_path / "all.sigmf-meta")


def test_a_damaged_file_is_named_and_the_rest_is_done(output, tmp_path):
    level0 = shutil.copytree(output / "level0", tmp_path / "level0")
    bad = [sorted(level0.glob(f"antenna{antenna}/*/rf@*"))[index] for antenna, index in ((1, 3), (4, -1))]
    for path in bad:
        path.write_bytes(path.read_bytes()[:900])
    (bad[0].parent / "tmp.rf@1607835609.000.h5").write_bytes(b"left by a kill")
    summary = json.loads(rxstream("process", level0, *CONFIG, "--out", tmp_path, "--json", status=1)[0])
    assert summary["integrations"] == 4 and [line.partition(":")[0] for line in summary["damaged"]] == list(
        map(str, bad)
    )
    assert [int(cells.antennas_used.sum()) for cells in read_level1(tmp_path)] == [6, 6, 5, 6]
    assert len(inspected(level0, status=1)["damaged"]) == 2
    (tmp_path / "level1" / "cut.h5").write_bytes(b"\x89HDF\r\n")
    shown = rxstream("image", tmp_path / "level1", *CONFIG, "--out", tmp_path / "again", status=1)[0]
    assert "4 integrations" in shown and "DAMAGED, and skipped" in shown and "cut.h5" in shown
