import io
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sgp4 import omm
from sgp4.api import Satrec
from sgp4.exporter import export_tle

from rxstream import UserError
from rxstream.config.elements import read_elements

FIELDS = {
    "OBJECT_NAME": "MADE UP",
    "OBJECT_ID": "2026-901B",
    "REF_FRAME": "TEME",
    "TIME_SYSTEM": "UTC",
    "MEAN_ELEMENT_THEORY": "SGP4",
    "EPOCH": "2026-02-03T06:00:00.864000",
    "MEAN_MOTION": 15.125,
    "ECCENTRICITY": 0.0021,
    "INCLINATION": 82.5,
    "RA_OF_ASC_NODE": 123.456,
    "ARG_OF_PERICENTER": 77.7,
    "MEAN_ANOMALY": 301,
    "EPHEMERIS_TYPE": 0,
    "CLASSIFICATION_TYPE": "U",
    "NORAD_CAT_ID": 182_345,
    "ELEMENT_SET_NO": 12,
    "REV_AT_EPOCH": 345,
    "BSTAR": 0.00031,
    "MEAN_MOTION_DOT": 0.00001,
    "MEAN_MOTION_DDOT": 0,
}
OTHER = FIELDS | {"OBJECT_NAME": "OTHER", "NORAD_CAT_ID": 270_001, "INCLINATION": 50}


def as_csv(*sets):
    return "\n".join(",".join(map(str, row)) for row in (FIELDS, *(fields.values() for fields in sets)))


def as_json(*sets):
    return json.dumps(sets)


def as_kvn(*sets):
    text = "".join(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT a = b\n" + "".join(f"{k} = {v}\n" for k, v in s.items()) for s in sets
    )
    return text.replace("82.5", "82.5 [deg]").replace("2026-02-03T", "2026-034T")


def as_xml(*sets, root="<ndm>"):
    def message(fields):
        tags = [f"<{key}>{value}</{key}>" for key, value in fields.items()]
        head, mean, rest = map("".join, (tags[:5], tags[5:12], tags[12:]))
        data = f"<data><meanElements>{mean}</meanElements><tleParameters>{rest}</tleParameters></data>"
        return f"<omm><body><segment><metadata>{head}</metadata>{data}</segment></body></omm>"

    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}{"".join(map(message, sets))}</ndm>'


def as_xml_in_a_namespace(*sets):
    return as_xml(*sets, root='<ndm xmlns="urn:ccsds:schema:ndmxml">')


def by_sgp4(fields):
    elements = Satrec()
    omm.initialize(elements, next(omm.parse_xml(io.StringIO(as_xml(fields)))))
    return elements


def as_three_lines(*sets):
    return "".join("0 {}\n{}\n{}\n".format(fields["OBJECT_NAME"], *export_tle(by_sgp4(fields))) for fields in sets)


def place_km(elements):
    return np.array(elements.sgp4(2_461_077.5, 0.25)[1])


def read(folder, text, satellite=""):
    (folder / "orbit.txt").write_text(text)
    return read_elements(folder / "orbit.txt", satellite)


@pytest.mark.parametrize("form", [as_csv, as_json, as_kvn, as_xml, as_xml_in_a_namespace, as_three_lines])
def test_every_form_gives_the_place_that_sgp4s_own_reader_gives(tmp_path, form):
    for name in ("made up", "182345", "J2345"):
        (elements,) = read(tmp_path, form(OTHER, FIELDS), name)
        assert elements.satnum == 182_345
        assert place_km(elements) == pytest.approx(place_km(by_sgp4(FIELDS)), abs=1e-3)
    with pytest.raises(UserError, match="several satellites"):
        read(tmp_path, form(OTHER, FIELDS))


def test_numbers_past_alpha5_are_told_apart(tmp_path):
    text = as_json(OTHER | {"NORAD_CAT_ID": 799_500_001}, FIELDS | {"NORAD_CAT_ID": 799_500_002})
    assert place_km(read(tmp_path, text, "799500002")[0]) == pytest.approx(place_km(by_sgp4(FIELDS)))
    with pytest.raises(UserError, match="several satellites"):
        read(tmp_path, text)


@pytest.mark.parametrize("form", [as_csv, as_json, as_kvn, as_xml])
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("MEAN_ELEMENT_THEORY", "SGP4-XP"),
        ("REF_FRAME", "GCRF"),
        ("TIME_SYSTEM", "TAI"),
        ("EPOCH", "2026-02-04"),
        ("INCLINATION", "1.44 [rad]"),
        ("BSTAR", ""),
    ],
)
def test_elements_that_sgp4_would_misread_are_refused(tmp_path, form, key, value):
    with pytest.raises(UserError, match=rf"orbit\.txt: (line 2|set 1): {key} is"):
        read(tmp_path, form(FIELDS | {key: value}))


def test_xml_may_declare_no_entities(tmp_path):
    with pytest.raises(UserError, match="DOCTYPE"):
        read(tmp_path, as_xml(FIELDS | {"OBJECT_NAME": "&name;"}, root='<!DOCTYPE ndm [<!ENTITY name "x">]><ndm>'))


@given(st.sampled_from([as_csv, as_json, as_kvn, as_xml]), st.floats(0, 1), st.text('09e-,"<[=\né', max_size=3))
def test_a_damaged_message_is_read_or_refused_by_name(tmp_path_factory, form, share, added):
    text = form(FIELDS)
    at = int(share * len(text))
    try:
        assert read(tmp_path_factory.getbasetemp(), text[:at] + added + text[at + 2 :])[0].no_kozai > 0
    except UserError as error:
        assert "orbit.txt" in str(error)
