import json

import numpy as np
import pytest

from rxstream_tools.design.code.measures import Spectrum, ambiguity, autocorrelation
from rxstream_tools.design.code.sources import from_file, from_seed
from rxstream_tools.design.code.waveform import Waveform
from tests.support.commands import refusal, rxstream
from tests.support.sites import small_site

pytestmark = pytest.mark.usefixtures("undrawn")

MAXIMAL_SEQUENCE = np.array([1, 1, 1, -1, -1, 1, -1])


def code(*arguments):
    return json.loads(rxstream("code", *arguments, "--json")[0])


def test_icebears_waveform_is_measured_and_made_again_from_its_chips(reference_data, tmp_path):
    original = reference_data / "icebear-code.txt"
    result = code(original, "--write-chips", "chips.txt")
    assert (result["peak_sidelobe_db"], result["rms_sidelobe_db"]) == pytest.approx((-28.3, -40), abs=0.1)
    assert (result["length"], result["chip_rate_hz"], result["same_as_file"]) == (10_000, 100_000, True)
    code("chips.txt", "--write-waveform", "again.bin")
    code(reference_data / "icebear-site.yml", "--write-waveform", "from-site.bin")
    assert (tmp_path / "again.bin").read_bytes() == (tmp_path / "from-site.bin").read_bytes() == original.read_bytes()


def test_a_maximal_sequence_has_its_known_sidelobes():
    np.testing.assert_allclose(autocorrelation(MAXIMAL_SEQUENCE), [1] + [-1 / 7] * 6)
    assert ambiguity(MAXIMAL_SEQUENCE, 50).peak_sidelobe == pytest.approx((7 + 1) / 7**2)


def test_the_ambiguity_function_is_its_defining_sum():
    chips, times = from_seed(3, 16).chips, np.arange(16)
    sums = [
        [np.mean(chips * np.roll(chips, lag) * np.exp(2j * np.pi * shift * times / 16)) for lag in range(-8, 9)]
        for shift in range(-4, 5)
    ]
    np.testing.assert_allclose(ambiguity(chips, 4).near_peak, np.abs(sums) ** 2, atol=1e-12)


def test_square_chips_keep_nine_tenths_of_their_power_between_the_first_nulls():
    spectrum = Spectrum(Waveform(from_seed(0, 4000).chips, 1000, 64, 1))
    assert spectrum.share_outside(2000) == pytest.approx(1 - 0.9028, abs=0.004)
    assert spectrum.occupied_hz(0.7737) == pytest.approx(1000, rel=0.04)


def test_a_site_with_the_printed_seed_or_the_written_files_has_the_same_chips(tmp_path):
    result = code("--length", 500, "--search", 20, "--write-chips", "chips.txt", "--write-waveform", "wave.bin")
    peaks = [np.abs(autocorrelation(from_seed(seed, 500).chips)[1:]).max() for seed in range(20)]
    assert result["seed"] == np.argmin(peaks)
    for keys in (
        {"seed": result["seed"], "length": 500},
        {"chips_file": tmp_path / "chips.txt"},
        {"waveform_file": tmp_path / "wave.bin", "waveform_rate_hz": 800_000},
    ):
        site = small_site(radar={"sample_rate_hz": 200_000}, code={"chips": None, "chip_rate_hz": 100_000} | keys)
        np.testing.assert_array_equal(site.chips, np.loadtxt(tmp_path / "chips.txt"))


@pytest.mark.parametrize(("per_chip", "smoothing", "delay"), [(1, 1, 0), (4, 3, 0), (5, 9, 0), (8, 9, 4)])
def test_a_waveform_file_tells_its_own_shape(tmp_path, per_chip, smoothing, delay):
    chips = from_seed(1, 100).chips
    np.roll(Waveform(chips, 1, per_chip, smoothing).levels, delay).astype("<c8").tofile(tmp_path / "wave")
    source = from_file(tmp_path / "wave")
    assert (source.samples_per_chip, source.smoothing_samples) == (per_chip, smoothing)
    np.testing.assert_array_equal(source.chips, chips)


def test_a_file_is_written_over_only_when_asked(tmp_path):
    (tmp_path / "chips.txt").write_text("mine")
    assert "--overwrite" in refusal("code", "--write-waveform", "wave.bin", "--write-chips", "chips.txt")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    code("--length", 10, "--write-chips", "chips.txt", "--overwrite")
    assert len((tmp_path / "chips.txt").read_text().split()) == 10


@pytest.mark.parametrize(
    ("content", "arguments", "words"),
    [
        (b"1 -1 2", ["file"], "file: chip 3"),
        (np.ones(16, "<c8").tobytes(), ["file"], "complex64"),
        (b"1 -1", ["file", "--seed", 1], "--seed"),
        (b"", ["--smoothing-samples", 8], "odd"),
        (b"", ["--waveform-rate-hz", 250_000], "whole multiple"),
        (b"", ["--waveform-rate-hz", 1e10], "256 MiB"),
        (b"", ["--search", 10**6], "at most 200000"),
        (b"", ["--band-hz", "nan"], "not a number"),
    ],
)
def test_refusals(tmp_path, content, arguments, words):
    (tmp_path / "file").write_bytes(content)
    assert words in refusal("code", *arguments)
