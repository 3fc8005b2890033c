import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w

from rxstream import subscribe
from rxstream.daemons.acquire import background_fault_log
from rxstream.products import Fault, GapCause, IqBlock, Timing
from rxstream.storage.fault_log import FaultLog, read_faults
from tests.radio.bench import at, fault
from tests.radio.daemon_bench import DaemonBench
from tests.support.commands import PATIENCE_S, started, wait_for
from tests.support.sites import saved


@pytest.mark.slow
def test_a_live_daemon_logs_a_scripted_gap_and_stops_on_sigterm(site):
    # A gap in every second, since no one knows when a busy machine will get going.
    gaps = [fault("gap", second + 0.25, samples=123, radio="b") for second in range(PATIENCE_S)]
    (site.source.parent / "faults.toml").write_text(tomli_w.dumps({"fault": gaps}))
    site = saved(site, acquisition={"options": {"sky": "faults.toml", "start": int(time.time())}})
    with started("acquire", "--config", site.source, "--radio", "b") as child:
        block = next(b for b in subscribe(site, "iq", PATIENCE_S) if b.gap_cause == GapCause.PACKET_LOSS)
        expected = Fault(block.start_sample - 123, 123, (2, 3), "packet loss")
        wait_for(lambda: expected in read_faults(site.output.directory), "the fault log")
        child.terminate()
        assert child.wait(PATIENCE_S) == 0
    assert expected.start_sample % site.sample_rate_hz == 12_500


def test_a_plug_in_with_only_read_gets_gaps_and_alarms_for_nothing():
    bench = DaemonBench()
    blocks = [IqBlock(at(s), 50_000, Timing.LOCKED, np.arange(2), np.ones((2, 500, 2), np.int16)) for s in (1, 0)]
    bench.driver = SimpleNamespace(read=lambda: bench.clock.sleep(0.1) or (blocks.pop() if blocks else None))
    bench.run(4)
    assert bench.logged == [Fault(at(0.01), 49_500, (0, 1), "time jump")]
    assert bench.status["alarms"]["no_samples"].startswith("radio a: no samples for 4 s; check")
    assert len(bench.progress_s) == 2


def test_the_daemon_is_not_healthy_before_its_first_samples():
    bench = DaemonBench().run(4)
    assert (bench.healthy_between(0, 3), bench.healthy_between(3.1, 4)) == ({False}, {True})
    assert bench.status["readings"] | {"sample": 0} == {
        "sample": 0,
        "gps_fix": True,
        "reference_locked": True,
        "timing_quality": "locked",
        "tuned_frequency_hz": bench.blocks[0].tuned_frequency_hz,
    }


def test_a_disk_that_hangs_holds_nothing_up(site, monkeypatch):
    daemon, mended = DaemonBench().daemon, threading.Event()
    monkeypatch.setattr("rxstream.daemons.acquire._LAST_FAULTS_S", 0.01)
    monkeypatch.setattr(FaultLog, "add", lambda *_: mended.wait(PATIENCE_S))
    with background_fault_log(site, daemon) as log_fault:
        for start in range(1500):
            log_fault(Fault(start, 1, (0,), "overflow"))
        assert daemon.counters["unlogged_gaps"] in (499, 500)
    mended.set()
