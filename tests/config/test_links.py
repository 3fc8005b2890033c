from datetime import UTC, datetime

import numpy as np
import pytest

from rxstream import UserError, load_site
from rxstream.config import Site
from rxstream.resources import bundled
from rxstream.storage.level2 import LEVEL2
from tests.support.commands import refusal, rxstream
from tests.support.links import EAST, linked_site
from tests.support.sites import small_site

CHIPS = small_site().chips


def with_chips(chips):
    return EAST | {"code": {"chips": chips.tolist(), "chip_rate_hz": 25_000}}


def test_links_leave_the_first_link_as_it_was():
    plain, linked = small_site(), linked_site()
    assert "link" not in plain.resolved() and plain.links() == {"tx": plain}
    assert linked.fingerprint(*LEVEL2.settings_tables) == plain.fingerprint(*LEVEL2.settings_tables)
    assert Site.from_values(linked.resolved(), linked.source).resolved() == linked.resolved()


def test_a_link_is_a_site_with_its_own_transmitter_and_code():
    east = linked_site().links()["east"]
    assert (east.transmitter.name, east.transmitter.longitude_deg, east.link) == ("east", 19, ())
    assert abs(np.mean(east.chips * CHIPS)) < 0.1
    assert east.array == small_site().array


@pytest.mark.parametrize(("own", "expected_km"), [({}, 3), ({"range_offset_km": -2}, -2), ({"range_offset_km": 0}, 0)])
def test_a_links_own_range_offset_beats_the_table_whose_feeds_it_keeps(own, expected_km):
    entry = {"valid_from": "2020-01-01", "range_offset_km": 3, "magnitude": [2] * 6, "phase_deg": [5] * 6}
    east = linked_site(EAST | own, calibration={"entries": [entry]}).links()["east"]
    later = datetime(2021, 1, 1, tzinfo=UTC)
    assert east.range_offset_km_at(later) == expected_km
    assert east.correction_at(later).magnitude == (2,) * 6


@pytest.mark.parametrize(
    ("links", "words"),
    [
        ([EAST | {"name": "../up"}], r"link\[0\].name: use up to 24"),
        ([EAST | {"name": "TX"}], r"link\[0\].name: 'TX' is taken"),
        ([EAST, EAST | {"name": "west"}], r"link\[1\].code: decodes the echoes of east"),
        ([with_chips(-np.roll(CHIPS, 50))], r"link\[0\].code: decodes the echoes of tx"),
        ([with_chips(CHIPS[:1250])], r"link\[0\].code: must last 0.1 s"),
        ([EAST | {"code": {"chips_file": "none.txt", "chip_rate_hz": 1}}], r"link\[0\].code.chips_file: .*none.txt"),
        ([EAST | {"lattitude_deg": 1}], "did you mean 'latitude_deg'"),
        ([EAST] * 9, "over the limit of 8"),
    ],
)
def test_a_bad_link_is_refused_by_name(links, words):
    with pytest.raises(UserError, match=f"small.toml: .*{words}"):
        linked_site(*links)


def test_one_code_serves_twice_if_shifted_past_the_gates():
    assert list(linked_site(with_chips(np.roll(CHIPS, 1250))).links()) == ["tx", "east"]


def test_config_prints_a_link_as_a_site_file(tmp_path):
    example = bundled("configs") / "two-links.toml"
    (tmp_path / "east.toml").write_text(rxstream("config", "--config", example, "--link", "east", "--toml")[0])
    assert load_site(tmp_path / "east.toml").resolved() == load_site(example).links()["east"].resolved()
    assert "use one of prelate, east" in refusal("config", "--config", example, "--link", "west")
