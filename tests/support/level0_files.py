"""Recordings for the tests of the readers, made by Digital RF's own writers or straight from the SigMF standard."""

import json

import digital_rf
import numpy as np

from rxstream.products import Timing
from rxstream.storage.level0.checksum import append_checksum
from tests.support.sites import START_S, small_site

RATE = 50_000
ORIGIN = START_S * RATE
CARRIER_HZ = 40e6
#: The time of ``ORIGIN``, less its seconds.
MINUTE = "2020-12-13T05:00:"


def noise(*shape, dtype=np.int16, seed=0):
    """(..., 2), with no two neighbours alike."""
    return np.random.default_rng(seed).integers(1, 100, (*shape, 2)).astype(dtype)


def site_of_two(**changes):
    """The small site with only antennas 0 and 1."""
    return small_site(array={"mask": [1, 1, 0, 0, 0, 0]} | changes)


def state_entry(timing=Timing.LOCKED, frequency_hz=CARRIER_HZ):
    """An entry as the first release wrote it."""
    return {
        "timing_quality": int(timing),
        "opened_at": START_S - 9,
        "center_frequency_hz": frequency_hz,
        "tuned_frequency_hz": frequency_hz + 0.01,
        "reference_locked": 1,
        "gps_fix": 1,
        "center_frequencies": np.array([frequency_hz]),
        "lost_samples": 0,
        "lost_cause": "",
    }


def write_metadata(channel, entries, rate_hz=RATE, file_s=60, name="metadata"):
    """``entries`` is a table for each sample."""
    (channel / "metadata").mkdir(parents=True, exist_ok=True)
    writer = digital_rf.DigitalMetadataWriter(str(channel / "metadata"), 3600, file_s, rate_hz, 1, name)
    writer.write(list(entries), list(entries.values()))


def add_checksums(folder):
    for path in folder.rglob("*@*.h5"):
        append_checksum(path)


def write_sigmf(folder, content, settings=None, captures=None, name="iq"):
    """Returns the metadata file. The keys are given without their ``core:``."""

    def in_core(table):
        return {f"core:{key}": value for key, value in table.items() if value is not None}

    settings = {"datatype": "ci16_le", "sample_rate": RATE, "version": "1.2.0"} | (settings or {})
    captures = [{"sample_start": 0, "datetime": f"{MINUTE}00Z"}] if captures is None else captures
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.sigmf-data").write_bytes(bytes(content))
    path = folder / f"{name}.sigmf-meta"
    path.write_text(json.dumps({"global": in_core(settings), "captures": [*map(in_core, captures)], "annotations": []}))
    return path


def all_runs(channel, on_damage=None):
    """Everything in a channel, by the first sample of each unbroken run."""
    runs, start, stop = {}, None, None
    for first, rows in (run for span in channel.spans() for run in channel.read(*span, on_damage)):
        start, stop = start if first == stop else first, first + len(rows)
        runs[start] = np.concatenate([runs[start], rows]) if start in runs else rows
    return runs
