import numpy as np
import pytest

from rxstream import Flag, read_level2
from rxstream.imaging import Imager
from tests.support.commands import refusal, rxstream
from tests.support.visibilities import cells_of, echo

ALL = np.ones(10, bool)


@pytest.fixture(scope="module")
def imager(demo_site):
    return Imager(demo_site.with_changes(imaging={"max_sources": 3}))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("extent_deg", [(0, 0), (1, 1)])
def test_two_sources_are_both_found_strongest_first(demo_site, imager, rng, extent_deg):
    azimuth, elevation = rng.uniform(-35, 15, 200), rng.uniform(6, 18, 200)
    voltages = sum(
        echo(demo_site, rng, azimuth + step, elevation, 10 + 10 * np.log10(power), extent_deg)
        for step, power in ((0, 1), (20, 0.75))
    )
    found = imager.image(cells_of(demo_site, rng, voltages), ALL)
    level = np.abs(found.elevation_deg - elevation[found.cell]) < 3
    hits = [
        np.bincount(found.cell, level & (np.abs(found.azimuth_deg - azimuth[found.cell] - step) < 1.5))
        for step in (0, 20)
    ]
    assert np.mean(hits[0] * hits[1] > 0) > 0.96
    assert (np.diff(found.snr_db)[np.diff(found.cell) == 0] <= 0).all()


@pytest.mark.parametrize(("extent_deg", "feed_error_deg"), [((0, 0), 0), ((3, 1), 0), ((0, 0), 5)])
def test_one_source_is_seldom_split(demo_site, imager, rng, extent_deg, feed_error_deg):
    voltages = echo(
        demo_site, rng, rng.uniform(-35, 35, 900), rng.uniform(4, 18, 900), rng.uniform(3, 30, 900), extent_deg
    )
    voltages *= np.exp(1j * np.radians(feed_error_deg) * rng.standard_normal(10))
    assert np.mean(np.bincount(imager.image(cells_of(demo_site, rng, voltages), ALL).cell) > 1) < 0.01


@pytest.mark.parametrize(("looks", "sources"), [(10, 1), (3000, 2)])
def test_a_faint_source_needs_enough_looks(demo_site, imager, rng, looks, sources):
    voltages = sum(
        echo(demo_site, rng, [azimuth] * 9, [12] * 9, snr_db, looks=looks) for azimuth, snr_db in ((0, 0), (20, -11))
    )
    assert np.median(np.bincount(imager.image(cells_of(demo_site, rng, voltages), ALL).cell)) == sources


def test_lofars_real_sky_has_cassiopeia_and_cygnus(reference_data, tmp_path):
    folder = reference_data / "lofar-sky"
    command = (
        "image",
        folder / "level1.h5",
        "--config",
        folder / "site.yml",
        "--out",
        tmp_path,
        "--all-sky",
        "--max-sources",
        3,
    )
    rxstream(*command)
    rows = read_level2(tmp_path)
    azimuth, elevation = np.radians([rows["azimuth"], rows["raw_elevation"]])
    for (true_azimuth, true_elevation), tolerance_deg in (
        (np.radians([299.98, 68.94]), 1),
        (np.radians([296.00, 32.65]), 1.5),
    ):
        cosines = np.sin(elevation) * np.sin(true_elevation) + np.cos(elevation) * np.cos(true_elevation) * np.cos(
            azimuth - true_azimuth
        )
        assert np.degrees(np.arccos(cosines.max())) < tolerance_deg
    assert (rows["source"].tolist(), rows["cell"].tolist()) == ([0, 1, 2], [0, 0, 0])
    assert (rows["flags"] & Flag.OUTSIDE_FIELD_OF_VIEW).all()
    assert "only the fit finds several sources" in refusal(*command, "--method", "swht")
