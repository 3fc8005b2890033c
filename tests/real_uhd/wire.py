"""Starts `rxstream sim x300` for a test, and reads its radios through the real UHD and the real driver."""

import contextlib
import json
import subprocess
import time

import numpy as np
import tomli_w

from rxstream.config import load_site
from rxstream.radio.x300 import open_radio
from rxstream.timebase import parse_time
from rxstream_sim.sky import Synthesiser
from tests.radio.bench import voltages
from tests.support.commands import PATIENCE_S, started
from tests.support.sites import small_site

#: The slowest round rate that an X300 makes.
RATE_HZ = 200_000


def wire_site(folder, addresses, **changes):
    """The small site at 200 kS/s, saved in ``folder``, with a radio of two antennas at each of up to three addresses.

    Its gpsd is at the first address. ``changes`` are as for ``with_changes``, and ``radio={...}`` changes every radio.
    """
    values, count = small_site().resolved(), 2 * len(addresses)
    values["radar"]["sample_rate_hz"] = RATE_HZ
    values["code"] = {"seed": 7, "length": 10_000, "chip_rate_hz": RATE_HZ // 2}
    values["decode"] |= {"decimation": 200, "gates": 1000, "lead_gates": 30}
    values["array"] = {key: each[:count] if isinstance(each, list) else each for key, each in values["array"].items()}
    values["acquisition"] |= {"driver": "x300", "options": {"sky": str(small_site().source.parent / "small-sky.toml")}}
    values["gps"]["host"] = addresses[0]
    values["output"]["directory"] = str(folder / "data")
    radio_changes = changes.pop("radio", {})
    values["radio"] = [
        radio | {"address": address} | radio_changes for radio, address in zip(values["radio"], addresses, strict=False)
    ]
    for table, keys in changes.items():
        values[table] = values.get(table, {}) | keys
    (folder / "site.toml").write_text(tomli_w.dumps(values))
    return load_site(folder / "site.toml")


class Wire:
    """A simulator that is ready. Scripted faults count from ``origin_s``, in Unix seconds."""

    def __init__(self, process):
        self.process, self.lines = process, []
        self.origin_s = parse_time(self.await_line("Ready.").split()[-1]).timestamp()

    def await_line(self, *beginnings):
        for line in self.process.stdout:
            self.lines.append(line.strip())
            if line.startswith(beginnings):
                return self.lines[-1]
        raise AssertionError(f"the simulator ended with status {self.process.wait()}, after {self.lines}")

    def strike(self, kind, **keys):
        """Add a fault. ``start_s`` (default 0) and ``end_s`` count from 0.2 s ahead. Returns its Unix start."""
        line = ", ".join(f"{key} = {json.dumps(value)}" for key, value in ({"kind": kind} | keys).items())
        print(line, file=self.process.stdin, flush=True)
        answer = self.await_line("Accepted", "Refused")
        assert answer.startswith("Accepted"), answer
        return parse_time(answer.split()[-1]).timestamp()


@contextlib.contextmanager
def simulated_x300s(site, *arguments, sky=None):
    """Serves a site that is saved in its file. ``sky`` is a sky file, or a dict of what one would hold."""
    if isinstance(sky, dict):
        sky, values = site.source.with_name("wire-sky.toml"), sky
        sky.write_text(tomli_w.dumps(values))
    arguments = ("--config", site.source, "--typed-faults", *(("--sky", sky) if sky else ()), *arguments)
    with started("sim", "x300", *arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        yield Wire(process)
        process.terminate()
        assert process.wait(PATIENCE_S) == 0


class Reader(contextlib.AbstractContextManager):
    """The real driver on one radio, in this process. It keeps the blocks that it reads."""

    def __init__(self, site, radio=0):
        self.site, self.radio, self.blocks = site, site.radio[radio], []
        self.driver = open_radio(site, self.radio)

    def __exit__(self, *_):
        self.driver.close()

    def read_until(self, condition, patience_s=90):
        deadline_s = time.monotonic() + patience_s
        while not condition():
            assert time.monotonic() < deadline_s, self.driver.health.alarms
            if block := self.driver.read():
                self.blocks.append(block)
        return self

    def read_past(self, unix_s=0):
        """Until a block ends after this time; by default, until the first block."""
        return self.read_until(lambda: self.blocks and self.blocks[-1].stop_sample > unix_s * self.site.sample_rate_hz)

    def assert_true_to(self, sky, blocks=None):
        """Every sample is at its own index and in phase, to within the rounding."""
        blocks = self.blocks if blocks is None else blocks
        assert blocks
        synthesiser = Synthesiser(sky, self.site, self.radio.antennas)
        for block in blocks:
            error = voltages(block.samples) - synthesiser.voltages(block.start_sample, block.samples.shape[1])
            assert np.abs(error).max() < 1.5, block.start_sample
