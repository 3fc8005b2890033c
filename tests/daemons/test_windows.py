import dataclasses
from unittest import mock

import pytest

from rxstream.daemons.windows import WindowFeed
from rxstream.products import Fault, Window
from rxstream.storage.fault_log import FaultLog
from tests.support import strong_signals as strong
from tests.support.sites import START_S, window_of


def test_a_lone_loss_is_a_brief_alarm_and_one_that_recurs_stands_for_a_minute(site, tmp_path, monkeypatch):
    daemon, clock, rate_hz = mock.MagicMock(), mock.Mock(), site.sample_rate_hz
    monkeypatch.setattr("rxstream.daemons.windows.time", clock)
    with FaultLog(site, tmp_path, "decode") as log:
        feed = WindowFeed(site, daemon, log)
        for second in range(100):
            clock.monotonic.return_value, start = second, (START_S + second) * rate_hz
            faults = [Fault(start, 100, (2,), "clipping")] if second in (1, 2, 30, 95) else []
            assert feed.account(Window.empty(site, start), faults) == faults
    keys, texts, lengths_s = zip(*(call.args for call in daemon.alarm_for.call_args_list), strict=True)
    assert set(keys) == {"lost_data"} and lengths_s == (10, 10, 60, 10)
    assert "antenna 2" in texts[0] and texts[0].endswith("or lower its gain")


@pytest.mark.parametrize(
    ("signal", "peak"), [(strong.direct, 3), (strong.direct, 30), (strong.tone(-0.0007), 3), (strong.tone(0.23), 3)]
)
def test_a_wrap_that_looks_like_a_weaker_signal_gets_a_warning(site, tmp_path, signal, peak):
    site, daemon = site.with_changes(decode={"scans": 2}), mock.MagicMock()
    loud = strong.StrongSky(site, signal, peak, turn_hz=2.4).window
    floats_in_counts = dataclasses.replace(loud, samples=loud.samples.astype("f4"))
    with FaultLog(site, tmp_path, "decode") as log:
        feed = WindowFeed(site, daemon, log)
        for window in (loud, window_of(site), floats_in_counts):
            feed.account(window, [])
    keys, texts = zip(*(call.args for call in daemon.warn.call_args_list), strict=True)
    assert set(keys) == {"headroom"} and "lower the gain" in texts[0] and texts[1:] == (None, None)
