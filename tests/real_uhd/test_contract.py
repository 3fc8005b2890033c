"""The contract with UHD, on the real library and a simulated X300."""

import subprocess
import sys
import time

import pytest

from rxstream.processes import timer_slack
from rxstream.radio.uhd_import import load_uhd
from tests.radio.subject import RATE_HZ, Subject
from tests.radio.test_contract import *  # noqa: F403
from tests.real_uhd.wire import simulated_x300s, wire_site


class Real(Subject):
    #: The simulator sends its packets in batches, and later still on a busy host.
    slack_samples = RATE_HZ // 4

    def __init__(self, address, wire):
        super().__init__(load_uhd(), address, time)
        self.strike = wire.strike

    def error_of_another_program(self):
        script = f"from rxstream.radio.uhd_import import load_uhd; load_uhd().usrp.MultiUSRP({self.arguments!r})"
        return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.split(
            "Error: ", 1
        )[1]


@pytest.fixture(scope="module")
def real(tmp_path_factory, new_addresses):
    site = wire_site(tmp_path_factory.mktemp("contract"), new_addresses(1))
    with simulated_x300s(site) as wire, timer_slack(200_000):
        subject = Real(site.radio[0].address, wire)
        yield subject
        subject.close()


@pytest.fixture
def x300(real):
    yield real
    real.tidy()
