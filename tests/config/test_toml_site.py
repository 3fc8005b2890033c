import codecs
import hashlib
import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream import UserError, load_site
from rxstream.config import Site
from rxstream.config.codes import parse_chips
from rxstream.resources import bundled
from tests.support.sites import DATA

TEXT = (DATA / "small.toml").read_text()
SEEDED = "seed = 7\nlength = 2500\n"


def load(tmp_path, content):
    path = tmp_path / "site.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_site(path)


def test_sizes_follow_from_the_file(site):
    assert (site.antenna_count, site.samples_per_chip, site.scan_samples, site.doppler_bins) == (6, 2, 5000, 50)
    assert site.gate_km == pytest.approx(5.99584916)
    assert site.geolocation.elevation_model == "geometric"
    assert site.output.directory == site.source.parent / "data"


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("carrier_hz", "carier_hz", "radar.carier_hz: unknown key; did you mean 'carrier_hz'"),
        ("[decode]", "[decoder]", "decoder: unknown key; did you mean 'decode'"),
        ('name = "b"', 'nme = "b"', "radio[1].nme: unknown key; did you mean 'name'"),
        ("[0, 4, -12, -31, -75, -48]", "[0, 4, -12]", "array.y_m: has 3 entries, but array.x_m has 6"),
        ("chip_rate_hz = 25_000", "chip_rate_hz = 30_000", "code.chip_rate_hz: gives 1.66667 samples a chip"),
        ("length = 2500", "length = 2047", "code: its period of 4094 samples does not fit radar.sample_rate_hz"),
        ("length = 2500", "", "code.length: is missing"),
        ("seed = 7", 'seed = 7\nchips = "+-"', "code: give exactly one of"),
        (SEEDED, 'chips_file = "nowhere.txt"\n', "nowhere.txt: cannot be read"),
        ("decimation = 100", "decimation = 300", "decode.decimation: must divide"),
        ("gates = 400", "gates = 4_000_000_000", "decode.gates: must not exceed"),
        ("scans = 10", "scans = 9999", "decode.scans: makes integrations of over"),
        ("latitude_deg = 60", "latitude_deg = 600", "receiver.latitude_deg: should be less than or equal to 90"),
        ("latitude_deg = 60", "latitude_deg = nan", "receiver.latitude_deg"),
        ("latitude_deg = 60", "latitude_deg = 60,5", "write decimals with a point"),
        ("[1, 1.2,", "[0, 1.2,", "array.feed_magnitude"),
        ("[4, 5]", "[4, 6]", "radio: antennas must be numbers from 0 to 5"),
        ('name = "c"', 'name = "../c"', "radio[2].name"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, expected):
    assert old in TEXT
    with pytest.raises(UserError) as caught:
        load(tmp_path, TEXT.replace(old, new))
    assert str(caught.value).startswith(str(tmp_path / "site.toml"))
    assert expected in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        ("# Tromsø, 69°N\n" + TEXT).encode("cp1252"),
        TEXT.replace("[decode]", "[Decode]").replace("gates", "GATES").replace("-12", "\u221212").encode(),
    ],
    ids=["bom", "utf16", "utf16-unmarked", "crlf", "code-page-comment", "case-and-minus"],
)
def test_any_saved_form_reads_the_same(tmp_path, content):
    assert load(tmp_path, content).resolved() == load(tmp_path, TEXT).resolved()


def test_a_seeded_code_is_shake_256(site):
    bits = f"{int(hashlib.shake_256(b'7').hexdigest(4), 16):032b}"
    assert site.chips[:32].tolist() == [1 if bit == "1" else -1 for bit in bits]


def test_every_source_gives_the_same_code(tmp_path, site):
    (tmp_path / "chips.csv").write_text("chip\n" + "\n".join(map(str, site.chips)))
    stepped = np.repeat(site.chips, 8).astype(float)
    np.mean([np.roll(stepped, shift) for shift in range(-4, 5)], axis=0).astype("c8").tofile(tmp_path / "waveform.txt")
    for source in (
        f"chips = {site.chips.tolist()}\n",
        f"chips = {(site.chips > 0).astype(int).tolist()}\n",
        'chips_file = "chips.csv"\n',
        'waveform_file = "waveform.txt"\nwaveform_rate_hz = 200e3\n',
    ):
        other = load(tmp_path, TEXT.replace(SEEDED, source))
        assert (other.chips.tolist(), other.samples_per_chip) == (site.chips.tolist(), 2)


@given(
    st.lists(st.booleans(), min_size=3, max_size=50),
    st.sampled_from([("1", "-1"), ("1", "0"), ("+", "-"), ("+1.0", "-1.0"), ("1e0", "-1e0")]),
    st.sampled_from([",", ", ", ";", "\n", "\t", " "]),
    st.sampled_from(["", "Chips\n", "# note\n\n"]),
)
def test_chips_read_in_any_spelling(bits, words, separator, title):
    if separator == "," and words == ("1", "0"):
        bits = [*bits, True]
    text = title + separator.join(words[not bit] for bit in bits)
    assert parse_chips(text) == "".join("+" if bit else "-" for bit in bits)


def test_a_failed_cell_is_not_a_comment():
    with pytest.raises(ValueError, match="#REF!"):
        parse_chips("1\n#REF!\n-1")


def test_chips_with_decimal_commas():
    assert parse_chips("1,0;-1,0;-1,0") == "+--"


@given(st.integers(0, len(TEXT) - 1), st.integers(0, 12), st.text('0123456789.,-e[]"= \nxé', max_size=6))
def test_a_damaged_file_loads_or_is_refused_in_one_line(tmp_path_factory, at, cut, added):
    try:
        result = load(tmp_path_factory.getbasetemp(), TEXT[:at] + added + TEXT[at + cut :])
    except UserError as error:
        assert "site.toml" in str(error) and "\n" not in str(error)
    else:
        assert result.sample_rate_hz % result.scan_samples == 0 or result.scan_samples % result.sample_rate_hz == 0


def test_the_resolved_description_stands_alone(site, tmp_path):
    again = Site.from_values(json.loads(json.dumps(site.resolved())), tmp_path / "elsewhere" / "site.json")
    tables = ("radar", "array", "code", "decode", "imaging")
    assert again.fingerprint(*tables) == site.fingerprint(*tables)
    assert site.with_changes(decode={"scans": 5}).fingerprint(*tables) != site.fingerprint(*tables)


@pytest.mark.parametrize(("name", "antennas"), [("demo.toml", 10), ("bench.toml", 2), ("x300.toml", 10)])
def test_shipped_sites_load(name, antennas):
    assert load_site(bundled("configs") / name).antenna_count == antennas


def test_the_shipped_icebear_site_is_icebears(reference_data, tmp_path):
    shutil.copy(reference_data / "icebear-code.txt", tmp_path / "pseudo_random_code_test_8_lpf.txt")
    ours = load_site(shutil.copy(bundled("configs") / "icebear-3d.toml", tmp_path))
    theirs = load_site(reference_data / "icebear-site.yml")
    tables = ("radar", "receiver", "transmitter", "array", "code", "imaging", "geolocation")
    assert ours.fingerprint(*tables) == theirs.fingerprint(*tables)
