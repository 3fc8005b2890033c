from unittest import mock

from rxstream.daemons.windows import WindowFeed
from rxstream.products import Fault, Window
from rxstream.storage.fault_log import FaultLog
from tests.support.sites import START_S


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
