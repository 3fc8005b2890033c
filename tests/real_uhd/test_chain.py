"""`rxstream run` on two simulated X300s through the real UHD, under the demo's sky, with one trouble after another."""

import contextlib
import os
import signal
import subprocess
import time
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w

from rxstream import DecodeStage, LocateStage, Timing, load_site
from rxstream.products import Window
from rxstream.radio.x300 import X300
from rxstream.resources import bundled
from rxstream.storage.fault_log import read_faults
from rxstream.storage.level0.recording import Recording
from rxstream.stream.subscriber import Subscriber
from rxstream_sim.demo.score import format_scores, score
from rxstream_sim.hardware import Rack, SimulatedGps, VirtualClock, simulated_uhd
from rxstream_sim.sky import Synthesiser, load_sky, truth_rows
from tests.radio.bench import voltages
from tests.real_uhd.wire import simulated_x300s
from tests.support.commands import PATIENCE_S, started

SKY_FILE = bundled("configs") / "demo-sky.toml"
ANTENNAS = 8
#: One turn of the sky's loop, so that every source is heard.
CALM_SECONDS = 15


def two_radio_site(folder, addresses):
    """The demo's radar, cut to the eight antennas that two X300s can take."""
    values = load_site(bundled("configs") / "demo.toml").resolved()
    values["array"] = {
        key: each[:ANTENNAS] if isinstance(each, list) else each for key, each in values["array"].items()
    }
    values["acquisition"] |= {"driver": "x300", "options": {}}
    values["gps"]["host"] = addresses[0]
    values["output"]["directory"] = str(folder / "data")
    values["radio"] = [
        {"name": name, "address": address, "antennas": list(range(4 * number, 4 * number + 4))}
        for number, (name, address) in enumerate(zip("ab", addresses, strict=True))
    ]
    (folder / "site.toml").write_text(tomli_w.dumps(values))
    return load_site(folder / "site.toml")


class Listener(contextlib.ExitStack):
    """Keeps the integrations that had every scan of every antenna, and each daemon's latest status."""

    def __init__(self, site):
        super().__init__()
        self.whole, self.statuses, self._site = [], {}, site
        self._level2, self._status = (self.enter_context(Subscriber(site, topic)) for topic in ("level2", "status"))

    def await_whole_seconds(self, count, after_s=0):
        site, deadline_s = self._site, time.monotonic() + PATIENCE_S
        while len(later := [each for each in self.whole if each.start_sample > after_s * site.sample_rate_hz]) < count:
            assert time.monotonic() < deadline_s, {name: status["alarms"] for name, status in self.statuses.items()}
            for echoes in (message.body for message in self._level2.receive(0.2) or ()):
                if (echoes.scans_used, echoes.antennas_used) == (site.decode.scans, ANTENNAS):
                    self.whole.append(echoes)
            while (messages := self._status.receive(0)) is not None:
                self.statuses |= {message.sender: message.body for message in messages}
        return later


@pytest.fixture(scope="module")
def run(tmp_path_factory, new_addresses):
    """``after`` holds whole seconds that followed each trouble, and ``statuses`` the daemons' at that point."""
    site = two_radio_site(tmp_path_factory.mktemp("chain"), new_addresses(2))
    after, statuses = {}, {}
    with (
        simulated_x300s(site, sky=SKY_FILE) as wire,
        Listener(site) as listener,
        started("run", "--config", site.source, stdout=subprocess.DEVNULL) as supervisor,
    ):
        # Real radios take nothing from the host, so on a busy one the simulated radios go first.
        os.setpriority(os.PRIO_PROCESS, supervisor.pid, os.getpriority(os.PRIO_PROCESS, 0) + 5)

        def kill():
            os.kill(listener.statuses["acquire-a"]["pid"], signal.SIGKILL)
            return time.time()

        calm = listener.await_whole_seconds(CALM_SECONDS)
        troubles = {
            "cable": lambda: wire.strike("link_down", radio="b", end_s=1.5),
            "overflow": lambda: wire.strike("overflow", radio="a"),
            "reopening": lambda: wire.strike("reboot", radio="b", end_s=1),
            "kill": kill,
        }
        struck_at_s = {}
        for name, strike in troubles.items():
            struck_at_s[name] = strike()
            after[name] = listener.await_whole_seconds(2, struck_at_s[name])
            statuses[name] = dict(listener.statuses)
        supervisor.send_signal(signal.SIGINT)
        assert supervisor.wait(PATIENCE_S) == 0
    sky = load_sky(SKY_FILE)
    return SimpleNamespace(site=site, sky=sky, calm=calm, after=after, statuses=statuses, struck_at_s=struck_at_s)


def on_the_double(site, sky, start_samples):
    """The echoes of the same seconds, with the driver on the in-process double."""
    windows = [Window.empty(site, start) for start in start_samples]
    for radio in site.radio:
        clock = VirtualClock(start_samples[0] // site.sample_rate_hz - 5.7)
        rack = Rack(sky, site, radio, clock, x300_limits=True)
        driver = X300(site, radio, simulated_uhd(rack), SimulatedGps(rack), clock)
        while clock.time() < start_samples[-1] / site.sample_rate_hz + 2:
            if block := driver.read():
                for window in windows:
                    for antenna, samples in zip(block.antennas, block.samples, strict=True):
                        window.place(antenna, block.start_sample, samples, block.timing_quality)
    decode, locate = DecodeStage(site), LocateStage(site)
    return [locate.run(decode.run(window)[0])[0] for window in windows]


def scores_of(run, seconds):
    truth = truth_rows(run.sky, run.site, seconds[0].start_sample, seconds[-1].start_sample + 1)
    return score(run.site, seconds, truth)


def test_echoes_are_placed_as_well_as_on_the_double(run):
    double = on_the_double(run.site, run.sky, [echoes.start_sample for echoes in run.calm])
    real_scores, double_scores = scores_of(run, run.calm), scores_of(run, double)
    print("Real UHD", format_scores(real_scores), "Double", format_scores(double_scores), sep="\n")
    assert [each.kind for each in real_scores] == ["point", "meteor", "aurora"]
    assert {echoes.timing_quality for echoes in run.calm} == {Timing.LOCKED}
    for real, expected in zip(real_scores, double_scores, strict=True):
        assert real.found == expected.found > 0
        assert real.position_error_km == pytest.approx(expected.position_error_km, rel=0.05)
    assert real_scores[0].found == real_scores[0].expected and real_scores[0].position_error_km < 2.5


def test_each_trouble_took_its_own_cure(run):
    def count(trouble, radio, counter):
        return run.statuses[trouble][f"acquire-{radio}"]["counters"][counter]

    assert count("cable", "b", "reopenings") == 0
    assert (count("overflow", "a", "overflows"), count("overflow", "a", "reopenings")) == (1, 0)
    assert count("reopening", "b", "reopenings") >= 1
    assert run.statuses["kill"]["acquire-a"]["pid"] != run.statuses["reopening"]["acquire-a"]["pid"]


def test_a_pulled_cable_costs_the_recorder_and_the_decoder_no_more_than_the_radio(run):
    rate_hz = run.site.sample_rate_hz
    start, stop = run.struck_at_s["cable"] * rate_hz, run.struck_at_s["overflow"] * rate_hz
    for reporter in ("acquire-b", "record", "decode"):
        faults = [fault.within(start - rate_hz, stop) for fault in read_faults(run.site.output.directory, reporter)]
        assert sum(fault.length_samples for fault in faults if fault) / rate_hz == pytest.approx(1.5, abs=0.05)


@pytest.mark.parametrize("trouble", ["cable", "overflow", "reopening", "kill"])
def test_the_two_radios_stay_in_phase(run, trouble):
    site, start = run.site, run.after[trouble][0].start_sample
    expected = Synthesiser(run.sky, site).voltages(start, site.integration_samples)
    products = np.zeros(ANTENNAS, complex)
    for piece in Recording(site.output.directory / "level0", site).read(start, start + site.integration_samples):
        truth = expected[piece.antenna, piece.start_sample - start : piece.stop_sample - start]
        products[piece.antenna] += np.vdot(truth, voltages(piece.samples))
    gains = products / np.sum(np.abs(expected) ** 2, axis=1)
    print(f"{trouble}: phases spread over {np.ptp(np.degrees(np.angle(gains))):.4f} deg")
    assert np.abs(gains - 1).max() < 1e-3
    points = scores_of(run, run.after[trouble])[0]
    assert points.found == points.expected and points.position_error_km < 2.5
