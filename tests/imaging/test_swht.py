import numpy as np
import pytest
import scipy.special

from rxstream import UserError, brightness_map
from rxstream.imaging import Imager
from rxstream.imaging.aperture import Aperture, unit_vectors
from rxstream.imaging.maps import METHODS
from rxstream.imaging.swht import Swht
from tests.support.visibilities import cells_of, echo

ALL = np.ones(10, bool)
DIRECTIONS = unit_vectors(np.radians([-170, -30, 0, 12, 90]), np.radians([60, 3, 0, 15, 0]))


@pytest.fixture(scope="module")
def aperture(demo_site):
    return Aperture(demo_site.array.positions_m, demo_site.wavelength_m)


def harmonics(degree, vectors):
    """Y_lm for all m, as (m, vector)."""
    polar = np.arccos(vectors[:, 2] / np.linalg.norm(vectors, axis=1))
    orders, around = np.arange(-degree, degree + 1)[:, None], np.arctan2(vectors[:, 1], vectors[:, 0])
    if hasattr(scipy.special, "sph_harm_y"):
        return scipy.special.sph_harm_y(degree, orders, polar, around)
    return scipy.special.sph_harm(orders, degree, around, polar)


def test_the_kernel_is_the_sum_over_spherical_harmonics(aperture):
    baselines, total, expected = aperture.baselines_rad, 0, []
    for degree in range(86):
        radial = 4 * np.pi * (-1j) ** degree * scipy.special.spherical_jn(degree, np.linalg.norm(baselines, axis=1))
        total = total + radial * (harmonics(degree, DIRECTIONS).T @ harmonics(degree, baselines).conj())
        expected.append(total)
    np.testing.assert_allclose(
        Swht(aperture, [0, 15, 85]).kernels(DIRECTIONS), np.array(expected)[[0, 15, 85]], atol=2e-4
    )


def test_a_high_degree_gives_the_plane_wave(aperture):
    plane_wave = np.exp(-1j * DIRECTIONS @ aperture.baselines_rad.T)
    np.testing.assert_allclose(Swht(aperture, [600]).kernels(DIRECTIONS)[0], plane_wave, atol=1e-3)


def test_both_ways_to_a_brightness_follow_the_kernel(demo_site, aperture):
    rng = np.random.default_rng(0)
    cells = cells_of(demo_site, rng, echo(demo_site, rng, [12], [15], 0))
    swht, packed = Swht(aperture, [15, 40, 85]), aperture.pack(cells.spectra[0], cells.xspectra[0])
    expected = cells.spectra[0].real.mean() + 2 * (swht.kernels(DIRECTIONS) @ cells.xspectra[0]).real
    np.testing.assert_allclose(swht.brightness(packed, DIRECTIONS), expected, atol=5e-3)
    np.testing.assert_allclose((packed @ swht.matrix(DIRECTIONS)).reshape(3, -1), expected, atol=5e-3)


@pytest.mark.parametrize("method", ["swht", "suppressed-swht"])
def test_the_search_ends_at_the_peak_of_the_whole_fine_map(demo_site, method):
    site, rng = demo_site.with_changes(imaging={"method": method}), np.random.default_rng(2)
    voltages = [
        echo(site, rng, rng.uniform(-44, 44, 5), rng.uniform(2, 40, 5), 6, extent) for extent in ((0, 0), (4, 1))
    ]
    cells = cells_of(site, rng, np.concatenate(voltages))
    found = Imager(site).image(cells, ALL)
    for cell in range(10):
        assert (found.azimuth_deg[cell], found.elevation_deg[cell]) == pytest.approx(
            brightness_map(site, cells, cell, method).peak_deg, abs=0.11
        )


def test_suppressed_swht_reads_low_and_flags_the_outside_as_icebears_does(demo_site):
    site, rng = demo_site.with_changes(imaging={"method": "suppressed-swht"}), np.random.default_rng(0)
    cells = cells_of(site, rng, echo(site, rng, [10, 10, 130], [8, 3, 30], 50))
    # ICEBEAR's code turns the heights upside down.
    found = Imager(site.with_changes(array={"z_m": [-z for z in site.array.z_m]})).image(cells, ALL)
    assert found.elevation_deg[:2] == pytest.approx([7, 0], abs=0.11)
    assert found.brighter_outside.tolist() == [False, False, True]


@pytest.mark.parametrize("extent_deg", [(3, 1), (6, 1)])
def test_the_fit_is_no_worse_on_wide_echoes(demo_site, extent_deg):
    rng = np.random.default_rng(3)
    truth = np.array([rng.uniform(-35, 35, 300), rng.uniform(4, 18, 300)])
    cells = cells_of(demo_site, rng, echo(demo_site, rng, *truth, 10, extent_deg))
    found = [
        Imager(demo_site.with_changes(imaging={"method": method})).image(cells, ALL)
        for method in ("fit", "suppressed-swht")
    ]
    ours, theirs = (np.percentile(np.abs([row.azimuth_deg, row.elevation_deg] - truth), 90, axis=1) for row in found)
    assert (ours < theirs).all()


@pytest.mark.parametrize("method", METHODS)
def test_every_map_shows_two_sources(demo_site, method):
    rng = np.random.default_rng(5)
    voltages = sum(
        echo(demo_site, rng, [azimuth], [14], snr_db, looks=400) for azimuth, snr_db in ((-10, 10), (10, 8.75))
    )
    sky = brightness_map(demo_site, cells_of(demo_site, rng, voltages), 0, method, resolution_deg=0.25)
    assert sky.brightness.shape == (180, 360) and sky.brightness.max() == pytest.approx(1)
    assert sky.peak_deg == pytest.approx((-10, 14), abs=1)
    assert sky.brightness[np.abs(sky.elevation_deg - 14) < 1][:, np.abs(sky.azimuth_deg - 10) < 1].max() > (
        0.02 if method == "suppressed-swht" else 0.3
    )
    if method == "clean":
        elsewhere = (np.abs(np.abs(sky.azimuth_deg) - 10) > 5) | (np.abs(sky.elevation_deg - 14) > 10)[:, None]
        assert sky.brightness[elsewhere].max() < 0.05


def test_bad_requests_for_a_map_are_refused(demo_site):
    rng = np.random.default_rng(0)
    cells = cells_of(demo_site, rng, echo(demo_site, rng, [0], [10], 10))
    for arguments, expected in (
        ((0, "music"), "is not a method"),
        ((1,), "no cell 1"),
        ((0, "capon", 1e-3), "coarser"),
    ):
        with pytest.raises(UserError, match=expected):
            brightness_map(demo_site, cells, *arguments)
