"""Prometheus metrics, taken afresh from the daemons' statuses at each scrape."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rxstream.config import Site
from rxstream.monitor.health import Health
from rxstream.products import Timing
from rxstream.timebase import EPOCH

#: Name, the daemons that have it, their counter, and its meaning.
COUNTERS = (
    ("samples_received", "acquire", "samples", "Samples of each of a radio's antennas"),
    ("samples_lost", "acquire", "samples_lost", "Samples that the radio lost, for each antenna"),
    ("samples_not_recorded", "record", "samples_lost", "Samples missing from Level 0, summed over the antennas"),
    ("messages_lost", "", "lost_messages", "Messages that a daemon was too slow for"),
    ("messages_malformed", "", "malformed_messages", "Messages that a daemon skipped"),
    ("scans_dropped", "decode", "scans_dropped", "Scans that a fault touched"),
    ("integrations", "", "integrations", "Integrations decoded or located"),
    ("cells", "decode", "cells", "Cells above the threshold"),
)
#: Name, the reading, a factor to base units, and its meaning.
READINGS = (
    ("gps_lock", "gps_fix", 1, "1 while GPS has a fresh fix"),
    ("reference_lock", "reference_locked", 1, "1 while the 10 MHz reference is locked"),
    ("noise_power", "noise", 1, "Noise of one antenna in one cell, in counts squared"),
    ("backlog_integrations", "backlog", 1, "Integrations that the imager has yet to catch up"),
    ("disk_free_bytes", "disk_free_gb", 1e9, "Free space under the output folder"),
    ("ring_bytes", "ring_gb", 1e9, "Size of the recorder's ring"),
)


def exposition(site: Site, health: Health, unix_s: float) -> bytes:
    return generate_latest(_Scrape(site, health, unix_s))  # type: ignore[arg-type]


class _Scrape(Collector):
    def __init__(self, site: Site, health: Health, unix_s: float) -> None:
        self._site, self._statuses, self._unix_s = site, health.statuses, unix_s

    def collect(self) -> Iterator[Metric]:
        statuses = self._statuses.items()
        for name, meaning, attribute in (
            ("up", "1 if the daemon reports", "answered"),
            ("healthy", "1 if it runs with no alarm", "healthy"),
            ("lag_seconds", "How far its newest sample is behind its clock", "lag_s"),
        ):
            yield _family(
                GaugeMetricFamily, name, meaning, {daemon: getattr(status, attribute) for daemon, status in statuses}
            )
        for name, prefix, key, meaning in COUNTERS:
            counts = {
                daemon: status.counters.get(key, 0 if prefix else None)
                for daemon, status in statuses
                if status.answered and daemon.startswith(prefix)
            }
            yield _family(CounterMetricFamily, name, meaning, counts)
        for name, key, factor, meaning in READINGS:
            yield _family(
                GaugeMetricFamily,
                name,
                meaning,
                {daemon: status.readings.get(key) for daemon, status in statuses},
                factor,
            )
        qualities = {
            daemon: Timing.__members__.get(str(status.readings.get("timing_quality")).upper())
            for daemon, status in statuses
        }
        yield _family(GaugeMetricFamily, "timing_quality", "0 locked, 1 holdover, 2 unknown, 3 unlocked", qualities)
        alarms = GaugeMetricFamily("rxstream_alarm", "1 for each standing alarm", labels=["daemon", "alarm"])
        for daemon, status in statuses:
            for key in status.alarms:
                alarms.add_metric([daemon, key.encode(errors="replace").decode()], 1)
        yield alarms
        valid_from = self._site.correction_at(datetime.fromtimestamp(self._unix_s, UTC)).valid_from
        if measured_at := valid_from if valid_from > EPOCH else self._site.calibration.measured_at:
            yield GaugeMetricFamily(
                "rxstream_calibration_age_seconds",
                "Age of the feed corrections in force",
                self._unix_s - measured_at.timestamp(),
            )


def _family(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    meaning: str,
    values: Mapping[str, object],
    factor: float = 1,
) -> Metric:
    family = kind(f"rxstream_{name}", meaning, labels=["daemon"])
    for daemon, value in values.items():
        if isinstance(value, int | float):
            family.add_metric([daemon], value * factor)
    return family
