"""Wrong time through the real UHD, the real gpsd and the real daemons, as far as Level 0."""

import contextlib
import time
from typing import NamedTuple

import digital_rf
import pytest
import tomli_w

from rxstream.config import load_site
from rxstream.products import Timing
from tests.radio.bench import fault
from tests.radio.gpsd_server import GpsdServer
from tests.real_uhd.station import Station
from tests.real_uhd.wire import RATE_HZ, wire_site
from tests.support.commands import PATIENCE_S, started

#: Each radio has one antenna, whose number is its place here. The first is sound until the others have been tried.
RADIOS = ("pps_later", "pps", "gps_1_s", "gps_2_s")
#: The error of each receiver from the start, and the one that it gets in mid-stream after a time without any.
GPS_ERRORS_S = {"gps_1_s": (1, -1), "gps_2_s": (-2, 2)}
RECORDED_S = 2


class Run(NamedTuple):
    station: Station
    level0: digital_rf.DigitalRFReader
    #: When the receivers were put right, and when the faults in mid-stream began.
    mended_s: float
    struck_s: float


def written(path, values):
    path.write_text(tomli_w.dumps(values))
    return path


@pytest.fixture(scope="module")
def run(tmp_path_factory, new_addresses):
    """Four radios of one site at once."""
    folder, addresses = tmp_path_factory.mktemp("time"), new_addresses(len(RADIOS))
    values = wire_site(folder, addresses[:2], record={"min_free_gb": 0.1}).resolved()
    values["radio"] = [{"name": name, "address": addresses[n], "antennas": [n]} for n, name in enumerate(RADIOS)]
    # The default addresses follow from the site file's path, and the copies below have others.
    values["stream"]["endpoints"] = {f"acquire-{name}": f"ipc://@{addresses[0]}-{name}" for name in RADIOS}
    site = load_site(written(folder / "site.toml", values))
    with contextlib.ExitStack() as stack:
        gpsds, configs = {name: GpsdServer() for name in GPS_ERRORS_S}, {}
        for name, gpsd in gpsds.items():
            gpsd.error_s = GPS_ERRORS_S[name][0]
            # This radio's copy of the site file differs only in naming a gpsd of its own.
            gps = {"host": gpsd.settings.host, "port": stack.enter_context(gpsd).settings.port}
            configs[name] = written(folder / f"{name}.toml", values | {"gps": gps})
        recorder = stack.enter_context(started("record", "--config", site.source))
        sky = {"fault": [fault("pps_late", -5, seconds=0.37, radio="pps")]}
        station = stack.enter_context(Station(site, sky=sky, configs=configs))
        station.listen_past(time.time() + RECORDED_S)

        mended_s = time.time()
        for gpsd in gpsds.values():
            gpsd.error_s = 0
        station.listen_until(lambda block, _: block.timing_quality == Timing.LOCKED, gpsds)
        station.listen_past(time.time() + 1)

        struck_s = station.wire.strike("pps_late", seconds=0.37, radio="pps_later")
        time.sleep(max(0, struck_s - time.time()))
        for name, gpsd in gpsds.items():
            gpsd.error_s = GPS_ERRORS_S[name][1]
        station.listen_until(lambda block, _: block.timing_quality == Timing.UNLOCKED)
        station.listen_past(time.time() + RECORDED_S)
        station.stop()
        recorder.terminate()
        assert recorder.wait(PATIENCE_S) == 0
    return Run(station, digital_rf.DigitalRFReader(str(site.output.directory / "level0")), mended_s, struck_s)


def stored_qualities(run, radio, start_s=0, stop_s=2**33):
    """Of every sample of the radio that is stamped between these times, by Digital RF's own reader."""
    channel = f"antenna{RADIOS.index(radio)}"
    first, last = run.level0.get_bounds(channel)
    entries = run.level0.get_digital_metadata(channel).read(first, last, "timing_quality")
    assert min(entries) == first
    start, stop = max(first, round(start_s * RATE_HZ)), min(last, round(stop_s * RATE_HZ))
    stored = run.level0.get_continuous_blocks(start, stop, channel)
    assert sum(stored.values()) > RATE_HZ / 2
    # An entry holds until the next.
    start = max(sample for sample in entries if sample <= min(stored))
    return {quality for sample, quality in entries.items() if start <= sample < stop}


def latest_status(run, radio, before_s=2**33):
    return [status for status in run.station.statuses[radio] if status["time"] < before_s][-1]


def test_a_sound_radio_is_locked_beside_the_others(run):
    assert stored_qualities(run, "pps_later", stop_s=run.struck_s) == {Timing.LOCKED}
    assert not latest_status(run, "pps_later", run.struck_s)["alarms"]


@pytest.mark.parametrize(
    ("radio", "words"),
    [("pps", "the PPS is 0.37 s late;"), ("gps_1_s", "gpsd is 1 s ahead;"), ("gps_2_s", "gpsd is 2 s behind;")],
)
def test_time_that_is_wrong_from_the_start_is_named_in_an_alarm_and_stored_as_unlocked(run, radio, words):
    assert f"by the host's clock, {words}" in latest_status(run, radio, run.mended_s)["alarms"]["time_sources"]
    # A block gets its quality when it is complete.
    assert stored_qualities(run, radio, stop_s=run.mended_s - 1) == {Timing.UNLOCKED}
    assert latest_status(run, radio)["counters"]["reopenings"] == 0


@pytest.mark.parametrize(
    ("radio", "words", "reopenings"),
    [
        ("pps_later", "the PPS is 0.37 s late;", 1),
        ("gps_1_s", "gpsd is 1 s behind;", 0),
        ("gps_2_s", "gpsd is 2 s ahead;", 0),
    ],
)
def test_time_that_goes_wrong_in_mid_stream_is_named_and_no_wrong_stamp_is_locked(run, radio, words, reopenings):
    status = latest_status(run, radio)
    assert f"by the host's clock, {words}" in status["alarms"]["time_sources"]
    assert status["counters"]["reopenings"] == reopenings
    # Until the first wrong edge or report shows the fault, the radio's own count keeps the stamps right.
    assert stored_qualities(run, radio, start_s=run.struck_s + 1.5) == {Timing.UNLOCKED}
    locked = [block for block in run.station.blocks[radio] if block.timing_quality == Timing.LOCKED]
    run.station.assert_true_to_the_sky(radio, locked[-20:])
