"""Interferers in the fault log."""

import json
import logging

import numpy as np
import pytest

from rxstream.products import Fault
from rxstream.products.interference_faults import interference_faults
from rxstream.storage.fault_log import FaultLog, read_faults
from tests.support.interferers import CARRIER, NOISE_SOURCE, OFFSET, SITE, SPARKS, cleaned_cells

RATE_HZ = SITE.sample_rate_hz


def add(log, cells):
    log.add(interference_faults(SITE, cells), cells.start_sample + RATE_HZ)


def logged(folder, seconds):
    """``seconds`` holds the interferers of each integration."""
    with FaultLog(SITE, folder, "process") as log:
        for second, found in enumerate(seconds):
            add(log, cleaned_cells(second, *found))
    return list(read_faults(folder))


def tuned(offset_hz, **changes):
    return CARRIER._replace(frequency_hz=CARRIER.frequency_hz + offset_hz, **changes)


def test_each_interferer_is_put_in_words_and_none_is_a_loss():
    faults = interference_faults(SITE, cleaned_cells(0, CARRIER, SPARKS, OFFSET, NOISE_SOURCE, doubtful_snr=20))
    assert [(fault.cause, fault.detail) for fault in faults] == [
        ("bursts", "120 a second, 25 dB over the noise, bearing 300 deg; removed"),
        ("carrier", "49.512345 MHz, 22 dB over the noise, bearing 27 deg; removed"),
        ("noise source", "10 dB over the noise, bearing 0 deg; removed"),
        ("dc offset", "6 dB under the noise; removed"),
        ("not cleaned", "cells of up to 13 dB may be interference or self-clutter"),
    ]
    assert (faults[3].antennas, len(faults[0].antennas)) == ((3,), SITE.antenna_count)
    assert not any(fault.is_loss for fault in faults)
    assert interference_faults(SITE, cleaned_cells(0)) == []


def test_a_line_has_the_numbers_that_apply_and_the_user_is_told(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    logged(tmp_path, [[CARRIER]] * 3)
    (path,) = tmp_path.glob("faults/*/process.jsonl")
    event = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert (event["power_db"], event["frequency_hz"], event["bearing_deg"]) == (22, 49_512_345, 27.2)
    assert "rate_hz" not in event and event["length_samples"] == 3 * RATE_HZ
    (record,) = caplog.records
    assert record.levelname == "INFO" and "bearing 27 deg; removed): 3 s on antennas 0, 1" in record.message


def test_two_carriers_side_by_side_stay_apart_and_a_drifting_one_stays_whole(tmp_path):
    seconds = [[tuned(0, power_db=10 + t % 3), tuned(80, power_db=11), tuned(5000 + 300 * t)] for t in range(20)]
    first, second, drifting = sorted(logged(tmp_path, seconds), key=lambda fault: fault.frequency_hz)
    assert first.length_samples == second.length_samples == drifting.length_samples == 20 * RATE_HZ
    assert (first.power_db, second.power_db) == (12, 11) and "between" not in first.detail + second.detail
    assert "moved between 49.517345 and 49.523045 MHz" in drifting.detail


def test_a_pause_is_bridged_and_a_long_silence_or_another_source_is_not(tmp_path):
    keyed = [[CARRIER] if second % 10 < 2 else [] for second in range(22)]
    first, second = logged(tmp_path / "keyed", keyed + [[]] * 31 + [[CARRIER]])
    assert first.length_samples == 22 * RATE_HZ and "heard in 6 s" in first.detail
    assert second.length_samples == RATE_HZ
    west, lightning = NOISE_SOURCE._replace(bearing_deg=270), SPARKS._replace(rate_hz=2)
    for name, pair in {"a": (NOISE_SOURCE, west), "b": (SPARKS, lightning), "c": (CARRIER, tuned(2000))}.items():
        assert len(logged(tmp_path / name, [pair[:1], pair[1:]])) == 2
    assert len(logged(tmp_path / "north", [[NOISE_SOURCE], [NOISE_SOURCE._replace(bearing_deg=3)]])) == 1
    assert len(logged(tmp_path / "offsets", [[OFFSET], [OFFSET._replace(antenna=1)]])) == 2


def test_lightning_and_a_hopping_carrier_cannot_flood_the_log(tmp_path):
    rng = np.random.default_rng(0)
    seconds = [
        [SPARKS._replace(rate_hz=2, bearing_deg=rng.uniform(0, 360)), tuned(rng.uniform(-1e5, 1e5))] for _ in range(700)
    ]
    faults = logged(tmp_path, seconds)
    assert [fault.length_samples // RATE_HZ for fault in faults if fault.cause == "bursts"] == [60, 600, 40]
    assert len(faults) < 70


def test_interference_is_not_counted_and_leaves_the_recent_losses_alone(tmp_path):
    gap = Fault(cleaned_cells(0).start_sample, 100, (0,), "gap")
    with FaultLog(SITE, tmp_path, "decode") as log:
        log.add([gap])
        add(log, cleaned_cells(0, *(tuned(3000 * number) for number in range(8)), doubtful_snr=2))
    assert log.count == 1 and len(list(read_faults(tmp_path))) == 10
    assert [list(event) for event in log.recent] == [
        ["time", "start_sample", "length_samples", "antennas", "cause", "detail"]
    ]
