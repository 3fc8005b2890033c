import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream import UserError
from rxstream.config.calibration import read_corrections
from rxstream.config.sheet import read_sheet
from rxstream_tools.calibrate.sweep import read_csv_sweep
from rxstream_tools.science.rays import read_profile


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return save


def numbers(path, columns=("height_km", "angle_deg")):
    return [row.number(column) for row in read_sheet(path, columns) for column in columns]


@pytest.mark.parametrize(
    "text",
    [
        "height_km,angle_deg\nkm,°\n80,90\n1200,-45\n",
        "height,angle\n[m],(rad)\n80000,1.5707963268\n1.2e6,-0.7853981634\n",
        "Height (m);Angle (°)\n80.000;90,0\n1.200.000;-45,0\n",
        "height_km,angle_deg\n-,-\n80 km,90°\n1200000 metres,-45 deg\n",
        "height_km;angle_deg\n80;90\n1 200;-45\n",
        "# Column 1: height (km)\n# Column 2: weight\n# Column 3: angle (degrees)\n#\n80,7,90\n1200,7,-45\n",
        "# height (km)   angle (deg)\n   80.0  9.0D+01\n 1200.0 -45\n",
        '"Note, if any",height_km,angle_deg\n1,80,90\n2,1200,-45\n',
        "# height_km against angle_deg\nHeight, angle\nheight_km,angle_deg\n80,90\n1200,-45\n",
    ],
    ids=["units-row", "other-units", "grouped", "in-cells", "spaces-group", "comments", "spaced", "quoted", "titles"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_any_way_to_state_a_unit_gives_the_columns_own(saved, text, encoding, caplog):
    assert numbers(saved(text, encoding)) == pytest.approx([80, 90, 1200, -45])
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("height_km,angle_deg\n80 miles,1\n", "line 2: height_km is '80 miles'; its unit is 'miles'"),
        ("height_km,angle_deg\n80,55 S\n", "its unit is 's'; give the column in deg"),
        ("height_km,angle_deg\n80,5%\n", "give a number"),
        ("height_km,angle_deg\nm,deg\n80,1\n", "its unit is 'km or m'"),
        ("height,angle\n10^3 km,deg\n80,1\n", "its unit is '103km'"),
        ("height,angle_deg\n80,1\n", "its heading has no unit"),
        ("height_km angle_deg note\n80 1\n", "has 2 cells under 3 headings"),
        ("height_km;angle_deg\n950;0.5\n1.000;0.5\n", "line 3: height_km is '1.000'; .* write 1.0000 or 1000"),
        ("height_km;angle_deg\n1,200;1\n", "may group thousands"),
        ("height_km;angle_deg\n1.234;12,5\n", "may group thousands"),
        ('height_km,angle_deg\n"1,200",0.5\n', "may group thousands"),
    ],
)
def test_what_could_be_misread_is_refused(saved, text, expected):
    with pytest.raises(UserError, match=expected):
        numbers(saved(text))


@pytest.mark.parametrize(
    ("rows", "expected_km"),
    [("950;0,5\n1.000;0,5", 1000), ("950;0.5\n1,000;0.5", 1000), ("950.000;0.5\n1.000;0.5", 1), ("2;0,5\n1,000;1", 1)],
)
def test_the_rest_of_the_table_settles_a_doubtful_number(saved, rows, expected_km):
    assert numbers(saved(f"height_km;angle_deg\n{rows}"))[2] == expected_km


@given(st.lists(st.integers(-(10**9), 10**9), min_size=2, max_size=6), st.integers(0, 4), st.booleans(), st.booleans())
def test_a_number_in_any_countrys_form_is_right_or_refused(tmp_path_factory, wholes, decimals, grouped, swapped):
    path, values = tmp_path_factory.getbasetemp() / "forms.csv", [whole / 10**decimals for whole in wholes]
    text = "".join(f"{value:{',' * grouped}.{decimals}f};1\n" for value in values)
    path.write_text("height_km;angle_deg\n" + text.translate(str.maketrans(",.", ".,") if swapped else {}))
    try:
        assert numbers(path)[::2] == pytest.approx(values)
    except UserError as error:
        assert "may group thousands" in str(error)


def test_a_western_name_is_read_with_a_warning_and_another_code_page_is_refused(saved, caplog):
    (row,) = read_sheet(saved("station\nTromsø\n", "cp1252"), ["station"])
    assert row.text("station") == "Tromsø" and "'Tromsø' is wrong" in caplog.text
    with pytest.raises(UserError, match="line 2 is not UTF-8"):
        read_sheet(saved("station\nМурманск\n", "cp1251"), ["station"])  # noqa: RUF001


def test_an_optional_columns_unit_and_a_plain_numbers_are_not_passed_over(saved):
    table = "valid_from,antenna,magnitude,phase_deg,range_offset_m\n2020-06-01,0,2,0,1500\n"
    assert read_corrections(saved(table), 1)[0]["range_offset_km"] == 1.5
    for changed, expected in (
        (table.replace("offset_m", "offset_gates"), "its unit is 'gates'"),
        (table.replace("\n", "\nUTC,,dB,deg,m\n", 1), "magnitude is '2'; its unit is 'db'"),
        (table.replace("\n", "\nCST,,,deg,m\n", 1), "its unit is 'cst'"),
    ):
        with pytest.raises(UserError, match=expected):
            read_corrections(saved(changed), 1)


def test_a_sweep_takes_its_units_from_the_row_under_its_headings(saved):
    sweep = read_csv_sweep(saved("Frequency,Magnitude,Phase\nMHz,dB,rad\n49.5,-20,1\n"))
    assert (sweep.frequency_hz[0], sweep.transmission[0]) == pytest.approx((49.5e6, 0.1 * math.e**1j))
    with pytest.raises(UserError, match="frequency: its heading must give one unit"):
        read_csv_sweep(saved("Frequency (Hz),Magnitude (dB),Phase (deg)\n49.5 MHz,-20,1\n"))


def test_a_profile_from_iri_has_no_electrons_where_it_says_minus_one(saved):
    text = "# Column 1: Height (km)\n# Column 2: Ne (cm⁻³)\n50 -1\n100 1e5\n200 3e5\n300 2e5\n2500 -1.0\n"
    density_m3 = read_profile(saved(text)).density_m3(1000 * np.array([60, 100, 200, 400]))
    assert density_m3 == pytest.approx([0, 1e11, 3e11, 0])
