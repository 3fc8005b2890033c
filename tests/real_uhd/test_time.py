"""Wrong time through the real UHD, the real gpsd and the real daemons, as far as Level 0."""

import contextlib
import time

import digital_rf
import pytest
import tomli_w

from rxstream.config import load_site
from rxstream.operations.status import gather_statuses
from rxstream.products import Timing
from tests.radio.bench import fault
from tests.radio.gpsd_server import GpsdServer
from tests.real_uhd.wire import RATE_HZ, simulated_x300s, wire_site
from tests.support.commands import PATIENCE_S, started, wait_for

#: Each radio has one antenna, whose number is its place here.
RADIOS = ("sound", "late_pps", "gps_1_s_fast", "gps_2_s_slow")
GPS_ERRORS_S = {"gps_1_s_fast": 1, "gps_2_s_slow": -2}
RECORDED_S = 4


def written(path, values):
    path.write_text(tomli_w.dumps(values))
    return path


@pytest.fixture(scope="module")
def run(tmp_path_factory, new_addresses):
    """Four radios of one site at once. Returns each one's last status, and the site's Level 0."""
    folder, addresses = tmp_path_factory.mktemp("time"), new_addresses(len(RADIOS))
    values = wire_site(folder, addresses[:2], record={"min_free_gb": 0.1}).resolved()
    values["radio"] = [{"name": name, "address": addresses[n], "antennas": [n]} for n, name in enumerate(RADIOS)]
    # The default addresses follow from the site file's path, and the copies below have others.
    values["stream"]["endpoints"] = {f"acquire-{name}": f"ipc://@{addresses[0]}-{name}" for name in RADIOS}
    site = load_site(written(folder / "site.toml", values))
    sky = {"fault": [fault("pps_late", -5, seconds=0.37, radio="late_pps")]}
    statuses = {}

    def have_samples():
        assert all(child.poll() is None for child in children)
        heard = gather_statuses(site, [f"acquire-{name}" for name in RADIOS], 3)
        statuses.update({name: heard[f"acquire-{name}"] for name in RADIOS})
        time.sleep(0.3)
        return all(status.counters.get("samples", 0) > RECORDED_S * RATE_HZ for status in statuses.values())

    with contextlib.ExitStack() as stack:
        stack.enter_context(simulated_x300s(site, sky=sky))
        children = [stack.enter_context(started("record", "--config", site.source))]
        for name in RADIOS:
            config = site.source
            if name in GPS_ERRORS_S:
                # This radio's copy of the site file differs only in naming a gpsd of its own.
                gpsd = GpsdServer()
                gpsd.error_s = GPS_ERRORS_S[name]
                gps = {"host": gpsd.settings.host, "port": stack.enter_context(gpsd).settings.port}
                config = written(folder / f"{name}.toml", values | {"gps": gps})
            children.append(stack.enter_context(started("acquire", "--config", config, "--radio", name)))
        wait_for(have_samples, "samples from every radio")
        for child in children:
            child.terminate()
        assert [child.wait(PATIENCE_S) for child in children] == [0] * len(children)
    return statuses, digital_rf.DigitalRFReader(str(site.output.directory / "level0"))


def stored_qualities(level0, radio):
    """Of every sample of the radio, by Digital RF's own reader."""
    channel = f"antenna{RADIOS.index(radio)}"
    first, last = level0.get_bounds(channel)
    entries = level0.get_digital_metadata(channel).read(first, last, "timing_quality")
    assert last - first > RATE_HZ and min(entries) == first
    return set(entries.values())


def test_a_sound_radio_is_locked_beside_the_others(run):
    statuses, level0 = run
    assert stored_qualities(level0, "sound") == {Timing.LOCKED}
    assert not statuses["sound"].alarms


@pytest.mark.parametrize(
    ("radio", "words"),
    [
        ("late_pps", "the PPS is 0.37 s late;"),
        ("gps_1_s_fast", "gpsd is 1 s ahead;"),
        ("gps_2_s_slow", "gpsd is 2 s behind;"),
    ],
)
def test_wrong_time_is_named_in_an_alarm_and_stored_as_unlocked(run, radio, words):
    statuses, level0 = run
    assert f"by the host's clock, {words}" in statuses[radio].alarms["time_sources"]
    assert statuses[radio].counters["reopenings"] == 0
    assert stored_qualities(level0, radio) == {Timing.UNLOCKED}
