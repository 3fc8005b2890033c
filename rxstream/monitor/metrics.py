"""Prometheus metrics, taken afresh from the daemons' statuses at each scrape."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rxstream.config import Site
from rxstream.monitor.health import Health
from rxstream.operations.status import days_of_room, number
from rxstream.operations.status_interference import interferers
from rxstream.products import InterfererKind, Timing
from rxstream.timebase import EPOCH

#: Name, the daemons that have it, their counter, and its meaning.
COUNTERS = (
    ("samples_received", "acquire", "samples", "Samples of each of a radio's antennas"),
    ("samples_lost", "acquire", "samples_lost", "Samples that the radio lost, for each antenna"),
    ("overflows", "acquire", "overflows", "Times that the host did not keep up with a radio"),
    ("packet_losses", "acquire", "packet_losses", "Times that packets were lost on a radio's link"),
    ("clock_errors", "acquire", "clock_errors", "Times that a radio's clock was found wrong, or could not be set"),
    ("stream_restarts", "acquire", "restarts", "Times that a radio's stream was started again"),
    ("radio_reopenings", "acquire", "reopenings", "Tries to open a radio again, which may move its phase"),
    ("samples_not_recorded", "record", "samples_lost", "Samples missing from Level 0, summed over the antennas"),
    ("messages_lost", "", "lost_messages", "Messages that a daemon was too slow for"),
    ("messages_malformed", "", "malformed_messages", "Messages that a daemon skipped"),
    ("faults", "", "faults", "Losses that a daemon has put in the fault log, each counted when it begins"),
    ("scans_dropped", "decode", "scans_dropped", "Scans that a fault touched"),
    ("integrations", "", "integrations", "Integrations decoded or located"),
    ("cells", "decode", "cells", "Cells above the threshold"),
    ("cells_over_limit", "decode", "cells_over_limit", "Cells above the threshold that were not stored"),
    (
        "integrations_not_cleaned",
        "decode",
        "integrations_not_cleaned",
        "Integrations with interference or clutter left",
    ),
)
#: Name, the reading, a factor to base units, and its meaning.
READINGS = (
    ("gps_lock", "gps_fix", 1, "1 while GPS has a fresh fix"),
    ("reference_lock", "reference_locked", 1, "1 while the 10 MHz reference is locked"),
    ("outage_seconds", "outage_s", 1, "How long a radio has given no samples; absent while it gives them"),
    ("noise_power", "noise", 1, "Noise of one antenna in one cell, in counts squared"),
    ("backlog_integrations", "backlog", 1, "Integrations that the imager has yet to catch up"),
    ("disk_free_bytes", "disk_free_gb", 1e9, "Free space under the output folder"),
    ("ring_bytes", "ring_gb", 1e9, "Size of the recorder's ring"),
    ("blanked_ratio", "blanked_share", 1, "Share of the last integration's samples that were blanked as bursts"),
    ("notched_ratio", "notched_share", 1, "Share of its band and time that was notched out as carriers"),
    ("clutter_removed_db", "clutter_removed_db", 1, "How far cancelling self-clutter lowered its floor"),
    ("floor_db", "floor_db", 1, "The floor of its map over the noise"),
)
#: Name, the key in an interferer's entry, and its meaning. Only the strongest of a kind is given, to bound the labels.
_INTERFERER_READINGS = (
    ("interferer_power_db", "power_db", "Of the strongest interferer of a kind, over the noise of the whole band"),
    ("interferer_frequency_hertz", "frequency_hz", "Its radio frequency"),
    ("interferer_bearing_degrees", "bearing_deg", "Its bearing, east of true north"),
    ("interferer_rate_hertz", "rate_hz", "Its bursts a second"),
)


def exposition(site: Site, health: Health, unix_s: float) -> bytes:
    return generate_latest(_Scrape(site, health, unix_s))  # type: ignore[arg-type]


class _Scrape(Collector):
    def __init__(self, site: Site, health: Health, unix_s: float) -> None:
        self._site, self._statuses, self._unix_s = site, health.statuses, unix_s
        self._is_healthy = health.healthy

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
        for notice in ("alarm", "warning"):
            standing = GaugeMetricFamily(
                f"rxstream_{notice}", f"1 for each standing {notice}", labels=["daemon", notice]
            )
            for daemon, status in statuses:
                for key in getattr(status, f"{notice}s"):
                    standing.add_metric([daemon, key.encode(errors="replace").decode()], 1)
            yield standing
        yield from self._interference()
        yield GaugeMetricFamily("rxstream_site_healthy", "1 if every daemon is healthy", self._is_healthy)
        if (days := days_of_room(self._statuses)) is not None:
            yield GaugeMetricFamily("rxstream_days_of_room", "Days until the first of the disks is full", days)
        valid_from = self._site.correction_at(datetime.fromtimestamp(self._unix_s, UTC)).valid_from
        if measured_at := valid_from if valid_from > EPOCH else self._site.calibration.measured_at:
            yield GaugeMetricFamily(
                "rxstream_calibration_age_seconds",
                "Age of the feed corrections in force",
                self._unix_s - measured_at.timestamp(),
            )

    def _interference(self) -> Iterator[Metric]:
        by_labels = {
            (daemon, kind.name.lower()): [entry for entry in interferers(status) if entry.get("kind") == kind.words]
            for daemon, status in self._statuses.items()
            if "interferers" in status.readings
            for kind in InterfererKind
        }
        counts = GaugeMetricFamily("rxstream_interferers", "Interferers heard lately", labels=["daemon", "kind"])
        for labels, entries in by_labels.items():
            counts.add_metric(labels, len(entries))
        yield counts
        for name, key, meaning in _INTERFERER_READINGS:
            family = GaugeMetricFamily(f"rxstream_{name}", meaning, labels=["daemon", "kind"])
            for labels, entries in by_labels.items():
                if entries and (value := number(entries[0].get(key))) is not None:
                    family.add_metric(labels, value)
            yield family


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
