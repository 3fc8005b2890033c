import dataclasses
import http.client
import json
import re
import socket
import subprocess

import numpy as np
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from rxstream import DecodeStage, LocateStage
from rxstream.monitor.health import Reports
from rxstream.monitor.metrics import exposition
from rxstream.monitor.sky import RecentSky
from rxstream.resources import bundled
from rxstream.screen.channel_levels import channel_levels
from rxstream.stream.endpoints import daemon_names
from tests.support.commands import PATIENCE_S, refusal, started, wait_for
from tests.support.sites import START_S, window_of


def fetch(port, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)
    connection.request(method, path, headers=headers)
    response = connection.getresponse()
    content = response.read().decode()
    connection.close()
    return response.status, content


def samples_in(text):
    return {
        (sample.name, sample.labels.get("daemon")): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def test_a_running_site_is_healthy_has_metrics_and_is_read_only(site):
    with started("run", "--config", site.source, "--port", 0, stdout=subprocess.PIPE) as run:
        port = int(re.fullmatch(r"Live page: http://127\.0\.0\.1:(\d+)/\n", run.stdout.readline())[1])
        assert fetch(port, "/healthz")[0] == 503
        wait_for(lambda: fetch(port, "/healthz")[0] == 200, "health")
        with socket.create_connection(("127.0.0.1", port)) as frozen:
            frozen.sendall(b"GET /plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 5)
            wait_for(
                lambda: samples_in(fetch(port, "/metrics")[1]).get(("rxstream_cells_total", "decode"), 0) > 0, "cells"
            )
        metrics = samples_in(fetch(port, "/metrics")[1])
        assert metrics["rxstream_samples_received_total", "acquire-b"] > 0
        assert (metrics["rxstream_gps_lock", "acquire-b"], metrics["rxstream_timing_quality", "acquire-b"]) == (1, 0)
        assert metrics["rxstream_noise_power", "decode"] == pytest.approx(5000 * 100**2, rel=0.3)
        assert metrics["rxstream_disk_free_bytes", "record"] > 1e6
        assert "layout" in json.loads(fetch(port, "/state?run=other&since=-x")[1])
        assert fetch(port, "/state", "POST")[0] == 405
        assert fetch(port, "/small.toml")[0] == 404
        assert fetch(port, "/state", Host="another.example")[0] == 400
        assert "give another --port" in refusal("monitor", "--config", site.source, "--port", port)
        run.terminate()
        assert run.wait(PATIENCE_S) == 0


def test_silence_is_unhealthy_and_every_alert_rule_names_real_metrics(site):
    site, reports = site.with_changes(calibration={"measured_at": START_S}), Reports(site)
    readings = dict.fromkeys(("gps_fix", "reference_locked", "disk_free_gb", "sample"), 1)
    readings |= {"interferers": [], "timing_quality": "locked"}
    for name in daemon_names(site):
        body = {"healthy": True, "state": "running", "time": 5, "readings": readings, "counters": {"integrations": 1}}
        reports.add(name, body, now_s=0)
    assert reports.health(1).healthy and not reports.health(10).healthy
    reports.add(
        "locate",
        {"alarms": {'a"\n': "words"}, "warnings": {"w": "words"}, "counters": {"integrations": "many"}},
        now_s=0,
    )
    metrics = samples_in(exposition(site, reports.health(1), START_S + 60).decode())
    assert metrics["rxstream_calibration_age_seconds", None] == 60
    rules = yaml.safe_load((bundled("configs") / "prometheus-alerts.yml").read_text())["groups"][0]["rules"]
    used = {name for rule in rules for name in re.findall(r"rxstream_\w+", rule["expr"])}
    assert len(used) > 8 and used <= {name for name, _ in metrics}


def test_the_recent_sky_is_bounded_and_a_viewer_gets_only_what_is_new(site):
    sky, echoes = RecentSky(site), LocateStage(site).run(DecodeStage(site).run(window_of(site))[0])[0]
    storm = dataclasses.replace(
        echoes, **{name: np.tile(value, 200) for name, value in vars(echoes).items() if np.ndim(value)}
    )
    for second in range(0, 9000, 5):
        sky.add_echoes(dataclasses.replace(storm, start_sample=(START_S + second) * 50_000), second)
    everything = sky.since(0, 9000)
    assert len(everything["history"]) == 360 and len(everything["echoes"]) == 60
    assert len(everything["echoes"][0]["altitude"]) == 40 and everything["age_s"] == {"echoes": 5}
    assert max(everything["history"][START_S + 8990]) == round(echoes.snr_db.max())
    news = sky.since(everything["serial"] - 1, 9000)
    assert (len(news["echoes"]), len(news["history"])) == (1, 1)


def test_levels_are_those_of_the_samples(site):
    window = window_of(site)
    phase = 2 * np.pi * 0.25 * np.arange(window.present.shape[1])
    window.samples[0], window.present[1] = np.rint(3276.7 * np.stack([np.cos(phase), np.sin(phase)], -1)), False
    levels = channel_levels(window)
    assert levels.level_dbfs[0] == pytest.approx(-20, abs=0.01) and levels.spectrum_db[0].argmax() == 48
    assert np.isnan(levels.level_dbfs[1])
    assert levels.level_dbfs[3] == pytest.approx(20 * np.log10(100 / 32767), abs=0.4)
