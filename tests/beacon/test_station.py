"""A beacon station's site file, its elements, and its daemons."""

import signal
import time

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sgp4.io import fix_checksum

from rxstream import UserError, load_site, subscribe
from rxstream.config.elements import read_elements
from rxstream.geo.orbit import Orbit
from rxstream.resources import bundled
from rxstream_tools.science.tec.phases import joined
from tests.support.commands import PATIENCE_S, refusal, rxstream, started
from tests.support.passes import station
from tests.support.sites import DATA, saved

NAME, FIRST, SECOND = (bundled("configs") / "beacon.tle").read_text().splitlines()
OTHER = [fix_checksum(line.replace("99999", "00042")) for line in (FIRST, SECOND)]


@pytest.mark.slow
def test_the_real_driver_tunes_each_radio_to_its_band(tmp_path):
    site = station(tmp_path)
    below = pymap3d.ecef2geodetic(*Orbit(read_elements(site.beacon.tle_file)).positions_m(int(time.time()), [60])[0])
    place = {"latitude_deg": float(below[0]), "longitude_deg": float(below[1])}
    site = saved(site, receiver=place, acquisition={"options": {}})
    with started("run", "--config", site.source, "--port", 0) as run:
        carriers = next(second for second in subscribe(site, "beacon", PATIENCE_S) if second.valid.all())
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE_S) == 0
    assert carriers.residual == pytest.approx([0.8 * 150, 0.8 * 437], abs=3)
    assert len(list((tmp_path / "data").glob("beacon/*/*.h5"))) >= 1 and (tmp_path / "data/level0/antenna3").is_dir()


def test_its_units_and_its_site_file(tmp_path):
    site = station(tmp_path)
    rxstream("install", "--config", site.source, "--user", "--root", tmp_path / "root")
    target = next(tmp_path.rglob("rxstream.target")).read_text()
    assert "rxstream-beacon.service" in target and "decode" not in target
    (tmp_path / "again.toml").write_text(rxstream("config", "--config", site.source, "--toml")[0])
    assert load_site(tmp_path / "again.toml").resolved() == site.resolved()
    assert "is no radar" in refusal("image", tmp_path, "--config", site.source, "--out", tmp_path)
    assert "is no radar" in refusal("array", "--config", site.source)
    assert "is for a radar" in refusal("process", tmp_path, "--config", site.source, "--out", tmp_path, "--all-sky")
    assert "this is a radar" in refusal("beacon", "--config", DATA / "small.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("200_000", "20_000", "too low for the Doppler shift"),
        ("200_000", "200_001", "give a multiple of 50"),
        ("437e6", "100e6", "lower frequency first"),
        ("[0, 1]  #", "[0, 2]  #", "names an antenna twice"),
        ("[receiver]", "[code]\nseed = 1\n[receiver]", "code: is for a radar"),
        ("mount", "mounts", "did you mean 'mount'"),
    ],
)
def test_mistakes_in_the_site_file_are_named(tmp_path, old, new, message):
    (tmp_path / "site.toml").write_text((bundled("configs") / "beacon.toml").read_text().replace(old, new))
    with pytest.raises(UserError, match=message):
        load_site(tmp_path / "site.toml")


def test_elements_are_chosen_by_name_or_number_however_saved(tmp_path):
    path = tmp_path / "all.tle"
    path.write_text("\r\n".join([f"0 {NAME}  ", FIRST, SECOND, "", *OTHER]), encoding="utf-16")
    assert [read_elements(path, name)[0].satnum for name in ("example", "99999", "42")] == [99999, 99999, 42]
    for name, message in (("", "several satellites"), ("absent", "no two-line elements of 'absent'")):
        with pytest.raises(UserError, match=message):
            read_elements(path, name)


@given(st.integers(0, 138), st.sampled_from(["", "7", " ", "x", "é", "\n"]))
def test_a_damaged_set_is_refused_or_is_still_an_orbit(tmp_path_factory, position, replacement):
    path, text = tmp_path_factory.getbasetemp() / "damaged.tle", f"{FIRST}\n{SECOND}"
    path.write_text(text[:position] + replacement + text[position + 1 :], encoding="utf-8")
    try:
        assert read_elements(path)[0].no_kozai == pytest.approx(2 * np.pi / 98.2, rel=1e-4)
    except UserError as error:
        assert "damaged.tle" in str(error)


@given(st.lists(st.tuples(st.integers(300, 2500), st.integers(1, 300), st.floats(-1e4, 1e4)), max_size=5))
def test_arcs_are_joined_whatever_was_lost_between_them(breaks):
    times_s = np.arange(3000) / 50
    smooth = 40 * np.sin(times_s / 25)
    values, kept, arcs = smooth.copy(), np.ones(3000, bool), np.zeros(3000, int)
    for start, length, step in breaks:
        values[start:], kept[start : start + length], arcs[start:] = values[start:] + step, False, arcs[start:] + 1
    np.testing.assert_allclose(joined(times_s[kept], values[kept], arcs[kept]), smooth[kept], atol=2)
