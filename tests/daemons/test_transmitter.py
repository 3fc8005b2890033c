import dataclasses

import pytest

from rxstream import DecodeStage
from rxstream.daemons.transmitter import TransmitterWatch
from rxstream_sim.sky import site_sky
from tests.support.live import Notices
from tests.support.sites import window_of


@pytest.fixture
def skies(site):
    """One integration of each sky, by what can be heard in it."""
    site.output.directory.mkdir(exist_ok=True)
    sky, stage = site_sky(site), DecodeStage(site)
    changes = {
        "both": {},
        "direct": {"point": ()},
        "faint direct": {"point": (), "direct": sky.direct.model_copy(update={"snr_db": 6})},
        "echo": {"direct": None},
        "nothing": {"direct": None, "point": ()},
    }
    return {name: stage.run(window_of(site, sky=sky.model_copy(update=own)))[0] for name, own in changes.items()}


def after(site, skies, *spells):
    """The notices of a new decoder after each (sky, seconds)."""
    notices = Notices()
    watch = TransmitterWatch(site, notices)
    for name, seconds in spells:
        for _ in range(seconds):
            watch.see(skies[name])
    return notices


def test_a_direct_signal_that_goes_is_an_alarm_until_it_returns_even_through_a_restart(site, skies):
    assert after(site, skies, ("both", 5), ("nothing", 2)).alarms == {}
    assert "check that tx is on the air" in after(site, skies, ("direct", 5), ("nothing", 4000)).alarms["transmitter"]
    assert set(after(site, skies, ("nothing", 3)).alarms) == {"transmitter"}
    assert after(site, skies, ("nothing", 3), ("direct", 1)).alarms == {}
    assert after(site.with_changes(radar={"carrier_hz": 41e6}), skies, ("nothing", 3)).alarms == {}


def test_echoes_prove_that_the_transmitter_is_on(site, skies):
    assert after(site, skies, ("both", 5), ("echo", 30)).alarms == {}
    assert after(site, skies, ("echo", 60), ("nothing", 30)).alarms == {}


@pytest.mark.parametrize("heard", ["echo", "faint direct"])
def test_without_a_clear_direct_signal_a_long_silence_is_a_warning(site, skies, heard):
    site = site.with_changes(alarms={"no_echo_minutes": 1})
    assert after(site, skies, (heard, 10), ("nothing", 59)).warnings == {}
    notices = after(site, skies, (heard, 10), ("nothing", 60))
    assert (notices.alarms, set(notices.warnings)) == ({}, {"no_echo"})
    assert after(site, skies, ("nothing", 60), ("echo", 1)).warnings == {}
    assert after(site.with_changes(alarms={"no_echo_minutes": 0}), skies, ("nothing", 100)).warnings == {}


def test_leftover_interference_is_not_taken_for_an_echo(site, skies):
    skies["jammed"] = dataclasses.replace(skies["echo"], doubtful_snr=1e6)
    assert set(after(site, skies, ("both", 5), ("jammed", 3)).alarms) == {"transmitter"}
