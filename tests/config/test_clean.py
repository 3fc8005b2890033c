import pytest

from rxstream import UserError, load_site
from rxstream.storage.level1 import LEVEL1
from tests.support.links import EAST, linked_site
from tests.support.release import RELEASE
from tests.support.sites import small_site

FAR = {"seed": 9, "length": 1250, "chip_rate_hz": 12_500}
WEST = EAST | {"name": "west", "code": EAST["code"] | {"seed": 10}}


def test_each_link_has_the_codes_of_all_the_others():
    site = linked_site(EAST, WEST, clean={"other_codes": [FAR]})
    (far,), links = site.clean.other_codes, site.links()
    assert len(far.chips) == 1250
    for link in links.values():
        assert link.other_codes == (*(other.code for other in links.values() if other is not link), far)
    assert small_site().other_codes == ()


@pytest.mark.parametrize(
    ("codes", "words"),
    [
        ([EAST["code"] | {"seed": 7}], r"\[0\]: decodes the echoes of tx too; remove it"),
        ([EAST["code"]], r"\[0\]: decodes the echoes of east"),
        ([FAR, FAR], r"\[1\]: decodes the echoes of clean.other_codes\[0\]"),
        ([FAR | {"length": 1000}], r"\[0\]: must last 0.1 s"),
        ([{"chips_file": "none.txt", "chip_rate_hz": 1}], r"\[0\].chips_file: .*none.txt"),
        ([FAR] * 8, ": with .*, makes over 8 other codes"),
    ],
)
def test_a_bad_other_code_is_refused_by_name(codes, words):
    with pytest.raises(UserError, match=f"small.toml: clean.other_codes{words}"):
        linked_site().with_changes(clean={"other_codes": codes})


def test_the_settings_count_only_while_cleaning_is_on_and_the_other_codes_never():
    def fingerprint(**clean):
        return small_site(clean=clean).fingerprint(*LEVEL1.settings_tables)

    assert fingerprint() == fingerprint(other_codes=[FAR])
    assert fingerprint(enabled=False) == fingerprint(enabled=False, bursts=False)
    assert len({fingerprint(), fingerprint(bursts=False), fingerprint(enabled=False)}) == 3


def test_a_beacon_station_has_no_clean_table():
    with pytest.raises(UserError, match="clean: is for a radar"):
        load_site(RELEASE / "sites" / "beacon.toml").with_changes(clean={"enabled": True})
