"""The small site with a second transmitter, and an aurora that both light."""

import tomli_w

from rxstream.config import Site
from tests.support.sites import small_site

EAST = {
    "name": "east",
    "latitude_deg": 61,
    "longitude_deg": 19,
    "code": {"seed": 8, "length": 2500, "chip_rate_hz": 25_000},
}
DRIFT_M_S = (300, -150, 0)
AURORA = {
    "latitude_deg": 63.5,
    "longitude_deg": 11.5,
    "altitude_km": 105,
    "type": "II",
    "snr_db": 18,
    "horizontal_extent_km": 15,
    "cross_extent_km": 5,
    "speed_width_m_s": 80,
    "velocity_m_s": DRIFT_M_S,
}


def linked_site(*links, **changes):
    site = small_site(**changes)
    return Site.from_values(site.resolved() | {"link": list(links or [EAST])}, site.source)


def write_example(folder, sky):
    """The site file, with its sky beside it."""
    (folder / "small-sky.toml").write_text(tomli_w.dumps(sky))
    (folder / "site.toml").write_text(tomli_w.dumps(linked_site().resolved()))
    return folder / "site.toml"
