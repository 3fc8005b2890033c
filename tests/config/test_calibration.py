from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream import UserError, load_site, read_level1, read_level2
from rxstream.config.calibration import Correction, format_corrections, read_corrections
from tests.support.commands import refusal, rxstream
from tests.support.sites import START_S, STEADY, distance_km, saved, strongest_places

TABLE = """valid_from,antenna,magnitude,phase_deg,range_offset_km,method
2020-06-01,0,1.5,0,,vna
2020-06-01,1,0.75,-12.25,,vna
2021-01-02T03:00:00Z,,,,-1.5,range
"""


def read(tmp_path, content):
    (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return [Correction(**entry) for entry in read_corrections(tmp_path / "table.csv", 2)]


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-16"),
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t"),
        "Feeds at Bakker,,\n\n"
        + TABLE.replace("phase_deg", "Phase (deg)").replace("valid_from", "Valid From")
        + ",,,\n",
        TABLE.replace("2020-06-01", "2020/06/01 00:00").replace("T03:00:00Z", " 04:00+01:00"),
    ],
    ids=["utf16", "bom-crlf", "semicolons", "tabs", "title-and-headings", "dates"],
)
def test_any_saved_form_reads_the_same(tmp_path, content):
    feeds, offset = read(tmp_path, content)
    assert (feeds.valid_from, feeds.magnitude, feeds.phase_deg) == (
        datetime(2020, 6, 1, tzinfo=UTC),
        (1.5, 0.75),
        (0, -12.25),
    )
    assert (offset.valid_from.hour, offset.magnitude, offset.range_offset_km) == (3, (), -1.5)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("2020-06-01,1", "01/06/2020,1", "line 3: valid_from is '01/06/2020'; give the date year first"),
        ("-12.25,,vna", "-12,25,,vna", "line 3: has more cells"),
        ("01,1,0.75", "01,0,0.75", "line 3: antenna is '0'; it already has a row"),
        ("01,1,0.75", "01,2,0.75", "give a number from 0 to 1"),
        ("2021-01-02T03:00:00Z", "#DIV/0!", "line 4: valid_from is '#DIV/0!'"),
        ("0.75", "-3", "not decibels"),
        ("-12.25", "nan", "phase_deg is 'nan'"),
        ("2020-06-01,1,0.75,-12.25,,vna\n", "", "has no row for antenna 1"),
        ("phase_deg", "angle", "has no line of headings"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, expected):
    with pytest.raises(UserError, match=r"table\.csv") as caught:
        read(tmp_path, TABLE.replace(old, new))
    assert expected in str(caught.value)


@given(
    st.tuples(*[st.floats(1e-3, 1e3)] * 2),
    st.tuples(*[st.floats(-180, 180)] * 2),
    st.sampled_from(["", "=1+1", 'a, "b"']),
)
def test_a_written_table_reads_back(tmp_path_factory, magnitude, phase_deg, method):
    entry = Correction(valid_from=START_S, magnitude=magnitude, phase_deg=phase_deg, method=method)
    assert ",=" not in format_corrections([entry])
    assert read(tmp_path_factory.getbasetemp(), format_corrections([entry])) == [entry]


def test_processing_takes_the_entry_in_force_and_image_can_take_a_newer(site, tmp_path):
    config, true_feeds = (
        ("--config", site.source),
        {"magnitude": site.array.feed_magnitude, "phase_deg": site.array.feed_phase_deg},
    )
    rxstream("sim", "record", *config, "--out", tmp_path, "--seconds", 4)
    site = saved(site, array={"feed_phase_deg": [0] * 6})
    site.calibration_table.write_text(format_corrections([Correction(valid_from=START_S + 2, **true_feeds)]))
    rxstream("process", tmp_path, *config, "--out", tmp_path)
    level1 = list(read_level1(tmp_path))
    assert [cells.calibration_from for cells in level1] == [0, 0, START_S + 2, START_S + 2]
    assert [cells.feed_phase_deg[1] for cells in level1] == [0, 0, 25, 25]

    def placed(folder):
        rows = read_level2(folder)
        rows["valid"] = np.isfinite(rows["altitude"])
        return (distance_km(strongest_places(rows), STEADY) < 4).tolist()

    rxstream("image", tmp_path, *config, "--out", tmp_path / "again", "--calibration", "latest")
    assert (placed(tmp_path), placed(tmp_path / "again")) == ([False, False, True, True], [True] * 4)

    entries = load_site(site.source).calibration.entries
    for later_s, status in ((7200, 0), (3, 2)):
        site.calibration_table.write_text(
            format_corrections([*entries, Correction(valid_from=START_S + later_s, range_offset_km=1)])
        )
        rxstream("process", tmp_path, *config, "--out", tmp_path, status=status)


def test_a_named_table_must_exist(site):
    site.source.write_text(site.source.read_text() + '\n[calibration]\ntable = "absent.csv"\n')
    assert "absent.csv: cannot be read" in refusal("config", "--config", site.source)
