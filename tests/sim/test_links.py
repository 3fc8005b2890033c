import numpy as np
import pymap3d
import pytest

from rxstream import UserError, load_site
from rxstream.resources import bundled
from rxstream_sim.sky import Sky, Synthesiser, site_sky, truth_rows
from tests.support.links import AURORA, DRIFT_M_S, EAST, linked_site
from tests.support.sites import START_S

SITE = linked_site()
START = START_S * SITE.sample_rate_hz


def truth(link, **tables):
    return truth_rows(Sky.from_values(tables), SITE, START, START + 1, link=link)


def bragg(link):
    """East, north and up at the aurora; twice as long as the cosine of half the bistatic angle."""
    site, centre = SITE.links()[link or "tx"], (AURORA["latitude_deg"], AURORA["longitude_deg"], 105e3)
    ends = (site.receiver, site.transmitter)
    legs = np.array([pymap3d.geodetic2enu(end.latitude_deg, end.longitude_deg, 0, *centre) for end in ends])
    return (legs / np.linalg.norm(legs, axis=1, keepdims=True)).sum(axis=0)


@pytest.mark.parametrize("link", [None, "east"])
def test_each_link_sees_its_own_component_of_a_drift(link):
    (row,) = truth(link, aurora=[AURORA])
    assert row.doppler_hz == pytest.approx(bragg(link) @ DRIFT_M_S / SITE.wavelength_m, abs=0.2)


def test_a_stated_speed_is_along_the_first_links_bragg_vector():
    (row,) = truth("east", aurora=[AURORA | {"velocity_m_s": None, "speed_m_s": 200}])
    velocity_m_s = 200 * bragg(None) / np.linalg.norm(bragg(None))
    assert row.doppler_hz == pytest.approx(bragg("east") @ velocity_m_s / SITE.wavelength_m)


def test_every_link_sees_the_same_meteors_at_its_own_gain():
    shower = {"latitude_deg": 63, "longitude_deg": 11, "altitude_km": 95, "radius_km": 50, "rate_per_s": 5}
    first, second = (
        truth(link, shower=[shower], direct={"snr_db": 20}, link_gain_db={"east": 6}) for link in (None, "east")
    )
    assert second[0].snr_db == pytest.approx(26, abs=1)
    assert {(row.name, row.latitude_deg) for row in first[1:]} <= {(row.name, row.latitude_deg) for row in second}
    assert len(first) > 2


def test_links_fade_independently():
    """With the transmitters in one place and codes that differ in one chip, shared fading would double the voltage."""
    chips = SITE.chips * np.where(np.arange(2500), 1, -1)
    twin = EAST | {"latitude_deg": 59, "longitude_deg": 8, "code": {"chips": chips.tolist(), "chip_rate_hz": 25_000}}
    skies = (
        Sky.from_values({"aurora": [AURORA], "noise": {"enabled": False}, "link_gain_db": {"east": gain}})
        for gain in (0, -100)
    )
    both, alone = (np.var(Synthesiser(sky, linked_site(twin), [0]).voltages(START, 50_000)) for sky in skies)
    assert both / alone == pytest.approx(2, rel=0.3)


def test_contradictions_are_refused():
    with pytest.raises(UserError, match=r"aurora\[0\].velocity_m_s: contradicts speed_m_s"):
        Sky.from_values({"aurora": [AURORA | {"speed_m_s": 1}]})
    with pytest.raises(UserError, match=r"link_gain_db: .* no transmitter 'west'; use tx, east"):
        truth(None, link_gain_db={"west": 3})


def test_the_example_sky_suits_its_site():
    site = load_site(bundled("configs") / "two-links.toml")
    start = START_S * site.sample_rate_hz
    rows = truth_rows(site_sky(site), site, start, start + 1, link="east")
    assert [row.name for row in rows] == ["direct", "eastward", "westward"]
