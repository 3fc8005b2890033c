import numpy as np
import pytest

from rxstream import UserError, load_site
from rxstream.config.codes import parse_chips
from rxstream_tools.design.code.sources import from_file
from tests.support.sites import DATA

TEXT = (DATA / "small.toml").read_text()
SEEDED, FROM_FILE = "seed = 7\nlength = 2500\n", 'waveform_file = "wave.bin"\nwaveform_rate_hz = 200e3\n'
RANDOM = np.random.default_rng(1)
CHIPS = RANDOM.choice([-1.0, 1.0], 2500)
INLINE = f"{{ {FROM_FILE.strip().replace(chr(10), ', ')} }}"
PLACES = {
    "code.waveform_file": TEXT.replace(SEEDED, FROM_FILE),
    "link[0].code.waveform_file": f'{TEXT}[[link]]\nname = "b"\nlatitude_deg = 59\nlongitude_deg = 9\ncode = {INLINE}',
    "clean.other_codes[0].waveform_file": f"{TEXT}[[clean.other_codes]]\n{FROM_FILE}",
}
REFUSED = {
    "random-phases": (np.exp(2j * np.pi * RANDOM.random(2500)), "is complex"),
    "quadrature": (CHIPS + 1j * CHIPS[::-1], "is complex, with 4.% of its power"),
    "pulse-in-dust": (np.where(np.arange(2500) < 250, CHIPS, RANDOM.normal(0, 1e-7, 2500)), "off for 90%"),
    "long-pulse": (CHIPS * (np.arange(2500) < 2450), "as if pulsed"),
    "leaking-pulse": (CHIPS * np.where(np.arange(2500) < 250, 1, 0.05), "lose 6.9 dB"),
}


def load(tmp_path, samples, text=PLACES["code.waveform_file"]):
    samples.astype("<c8").tofile(tmp_path / "wave.bin")
    (tmp_path / "site.toml").write_text(text)
    return load_site(tmp_path / "site.toml")


@pytest.mark.parametrize("field", PLACES)
@pytest.mark.parametrize("kind", REFUSED)
def test_a_waveform_that_is_not_binary_is_refused_wherever_it_is_named(tmp_path, kind, field):
    chips, expected = REFUSED[kind]
    with pytest.raises(UserError, match=expected) as caught:
        load(tmp_path, np.repeat(chips, 8), PLACES[field])
    assert field in str(caught.value)


@pytest.mark.parametrize("factor", [1, 1e-30, 1e30, np.exp(1j), 300 * np.exp(-0.7j), 1j, np.exp(2.5j)])
def test_a_filtered_binary_waveform_loads_at_any_phase_and_scale(tmp_path, factor, caplog):
    held = np.repeat(CHIPS, 8)
    site = load(tmp_path, factor * np.mean([np.roll(held, shift) for shift in range(-4, 5)], axis=0))
    for chips in (site.chips, from_file(tmp_path / "wave.bin").chips):
        assert abs(chips @ CHIPS) == 2500
        assert (chips @ CHIPS) * np.real(factor) >= 0
    assert not caplog.text


def test_uneven_chips_get_a_warning_with_their_loss(tmp_path, caplog):
    load(tmp_path, np.repeat(CHIPS * np.resize([1, 0.2], 2500), 8))
    assert f"loses {10 * np.log10(0.52 / 0.6**2):.1f} dB" in caplog.text


def test_icebears_waveform_keeps_the_signs_that_icebear_takes(reference_data, caplog):
    signs = np.sign(np.fromfile(reference_data / "icebear-code.txt", "<c8").real[3::4])
    assert np.array_equal(np.repeat(load_site(reference_data / "icebear-site.yml").chips, 2), signs)
    assert not caplog.text


@pytest.mark.parametrize("text", ["1j\n1\n-1\n1", "I,Q\n1,1\n-1,1\n1,-1", "1 -1 1 0 0 0", "0,1,2,3", "(1+0j)\n(0+1j)"])
def test_a_list_that_is_not_binary_is_refused(text):
    with pytest.raises(ValueError, match="binary code"):
        parse_chips(text)


@pytest.mark.parametrize("field", PLACES)
def test_a_missing_waveform_file_is_named_with_two_cures(tmp_path, field):
    (tmp_path / "site.toml").write_text(PLACES[field])
    with pytest.raises(UserError, match=r"wave\.bin: .* no such file; copy the transmitter's file .* seed") as caught:
        load_site(tmp_path / "site.toml")
    assert field in str(caught.value)
