"""From hand-made cells to the status, the page's summary and the metrics."""

import json
import logging

import pytest
from prometheus_client.parser import text_string_to_metric_families

from rxstream.daemons.daemon import Daemon
from rxstream.daemons.interference import InterferenceWatch
from rxstream.daemons.windows import WindowFeed
from rxstream.monitor.health import Health
from rxstream.monitor.metrics import exposition
from rxstream.operations.status import read_status
from rxstream.operations.status_text import status_lines
from rxstream.products import Fault
from rxstream.products.interference_faults import interference_faults
from rxstream.storage.fault_log import FaultLog
from tests.support.interferers import CARRIER, OFFSET, SPARKS, cleaned_cells
from tests.support.sites import START_S, window_of


@pytest.fixture
def daemon(site):
    daemon = Daemon(site, "decode", 10)
    with daemon.publisher:
        yield daemon


@pytest.fixture
def see(site, daemon, monkeypatch):
    """Shows the watch one integration, and returns the status that follows, as it would come off the wire."""
    watch, sent = InterferenceWatch(site, daemon), []
    monkeypatch.setattr(daemon.publisher, "publish", lambda _topic, body: sent.append(body))

    def see(second, *found, **fields):
        cells = cleaned_cells(second, *found, **fields)
        watch.see(cells.start_sample, cells)
        daemon.ready()
        return read_status(site, "decode", json.loads(json.dumps(sent[-1], allow_nan=False)))

    return see


def test_removed_interference_is_shown_everywhere_and_is_healthy(site, see):
    weaker = CARRIER._replace(power_db=3, frequency_hz=49.4e6)
    status = see(0, weaker, CARRIER, SPARKS, OFFSET, blanked_share=0.042, clutter_removed_db=6.1)
    expected = [
        "bursts: 120 a second, 25 dB over the noise, bearing 300 deg; removed",
        "carrier: 49.512345 MHz, 22 dB over the noise, bearing 27 deg; removed",
        "carrier: 49.400000 MHz, 3 dB over the noise, bearing 27 deg; removed",
        "dc offset on antenna 3: 6 dB under the noise; removed",
        "last integration: 4.2 % of the samples blanked, 6.1 dB of self-clutter cancelled",
    ]
    lines, health = status_lines({"decode": status}), Health({"decode": status})
    assert [line.strip() for line in lines[3:]] == ["Interference:", *expected, "", "Healthy"]
    assert (health.summary()["interference"], health.summary()["warnings"]) == (expected, [])
    metrics = {
        (sample.name, sample.labels.get("kind")): sample.value
        for family in text_string_to_metric_families(exposition(site, health, START_S).decode())
        for sample in family.samples
    }
    assert [metrics["rxstream_interferers", kind] for kind in ("carrier", "dc_offset", "noise_source")] == [2, 1, 0]
    assert metrics["rxstream_interferer_frequency_hertz", "carrier"] == 49_512_345
    assert metrics["rxstream_blanked_ratio", None] == 0.042
    assert ("rxstream_interferer_bearing_degrees", "dc_offset") not in metrics


def test_what_comes_and_goes_is_logged_once_and_stands_until_it_has_gone(see, caplog):
    caplog.set_level(logging.INFO)
    for second in range(22):
        status = see(second) if second % 7 else see(second, CARRIER, doubtful_snr=20, cells_over_limit=5)
        assert len(status.readings["interferers"]) == 1 and set(status.warnings) == {"not_cleaned", "cell_limit"}
    assert [record.levelname for record in caplog.records] == ["INFO", "WARNING", "WARNING"]
    assert "found carrier" in caplog.text and "up to 13 dB" in status.warnings["not_cleaned"]
    assert "clean.max_doubtful_cells" in status.warnings["cell_limit"] and status.healthy
    assert status.counters == {"integrations_not_cleaned": 4, "cells_over_limit": 20}
    status = see(53)
    assert (status.readings["interferers"], status.warnings) == ([], {})


def test_interference_is_not_given_as_a_reason_for_lost_samples(site, daemon, tmp_path, monkeypatch):
    monkeypatch.setattr("rxstream.daemons.windows.Aligner.joined_sample", 0)
    window = window_of(site)
    gap = Fault(window.start_sample, 10, (0,), "gap")
    with FaultLog(site, tmp_path, "decode") as log:
        feed = WindowFeed(site, daemon, log)
        assert feed.account(window, [gap, *interference_faults(site, cleaned_cells(0, CARRIER))]) == [gap]
