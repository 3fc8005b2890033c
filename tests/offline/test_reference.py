"""Against the output of ICEBEAR's own code, with its real code and array."""

import h5py
import numpy as np
import pytest

from rxstream import read_level2
from tests.support.commands import rxstream
from tests.support.sites import distance_km


@pytest.fixture(scope="module")
def output(reference_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("reference")
    site = reference_data / "icebear-site.yml"
    rxstream(
        "process", reference_data / "reference/level0", "--config", site, "--out", out, "--elevation-model", "geometric"
    )
    return out


def test_level1_is_icebears(reference_data, output):
    path = output / "level1/2020_12_13/ib3d_normal_01dB_1000ms_2020_12_13_05_prelate_bakker.h5"
    with h5py.File(path) as our_file, h5py.File(reference_data / "reference/expected-level1.h5") as their_file:
        assert list(our_file["data"]) == ["050000000"]
        ours, theirs = our_file["data/050000000"], their_file["data/050000000"]
        for name in ("doppler_shift", "rf_distance"):
            np.testing.assert_array_equal(ours[name], theirs[name])
        np.testing.assert_allclose(ours["snr_db"], theirs["snr_db"], atol=0.01)
        power = theirs["spectra"][:].real.mean(axis=1, keepdims=True)
        for name in ("spectra", "xspectra", "spectra_variance", "xspectra_variance"):
            assert np.abs((ours[name][:] - theirs[name][:]) / power).max() < 1e-4
        for name in (
            "avg_spectra_noise",
            "spectra_noise",
            "xspectra_noise",
            "spectra_clutter_corr",
            "xspectra_clutter_corr",
        ):
            assert np.abs(ours[name][()] - theirs[name][()]).max() < 1e-4 * theirs["avg_spectra_noise"][()].real


def test_the_strongest_echoes_are_placed(reference_data, output):
    rows = read_level2(output)
    truth = np.genfromtxt(reference_data / "reference/echoes.csv", delimiter=",", names=True)
    assert len(rows["time"]) == 15
    for echo in np.sort(truth, order="snr_db")[-2:]:
        (row,) = np.flatnonzero(rows["rf_distance"] == 1.5 * echo["delay_samples"])
        found = [rows[name][row] for name in ("latitude", "longitude", "altitude")]
        assert distance_km(found, (echo["latitude"], echo["longitude"], echo["altitude_km"])) < 2.5


def test_icebears_yaml_defaults_to_its_own_elevation_rule(reference_data, output, tmp_path):
    rxstream("image", output, "--config", reference_data / "icebear-site.yml", "--out", tmp_path)
    geometric, geocentral = read_level2(output), read_level2(tmp_path)
    np.testing.assert_array_equal(geocentral["raw_elevation"], geometric["elevation"])
    drop_deg = geocentral["raw_elevation"] - geocentral["elevation"]
    np.testing.assert_allclose(drop_deg, np.degrees(geocentral["slant_range"] / 6378), rtol=0.01)
