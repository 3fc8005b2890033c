"""One X300 with BasicRX boards, driven by bare calls of a ``uhd`` module, be it the double or the real one."""

import gc
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytest

from rxstream_sim.hardware import simulated_uhd
from rxstream_sim.sky.faults import FaultTable, script_faults
from tests.radio.bench import Bench
from tests.support.sites import small_site

RATE_HZ, TICK_RATE_HZ, PACKET_SAMPLES = 200_000, 200_000_000, 364
TICKS_PER_SAMPLE = TICK_RATE_HZ // RATE_HZ
BUFFER_S = 2
#: Only ends a read that would hang.
_PATIENCE_S = 10


class Read(NamedTuple):
    error: str
    count: int
    #: In samples since the latest start command's time.
    start: float | None
    flags: str


class Subject:
    """A backend adds ``strike``, as in ``tests.real_uhd.wire``, and ``error_of_another_program``.

    The radio is opened when it is first used, and that opening serves test after test until one calls ``close``.
    """

    #: How far from its scripted place a loss may begin or end.
    slack_samples = PACKET_SAMPLES

    def __init__(self, uhd, address, clock):
        self.uhd, self.types, self.address, self.clock = uhd, uhd.types, address, clock
        self.arguments = f"type=x300,addr={address},recv_buff_size={BUFFER_S * RATE_HZ * 4}"
        self._start_ticks = self._start_s = self.samples_between_starts = 0

    @cached_property
    def usrp(self):
        return self.uhd.usrp.MultiUSRP(self.arguments)

    @property
    def timekeeper(self):
        return self.usrp.get_mb_controller(0).get_timekeeper(0)

    @cached_property
    def streamer(self):
        usrp, arguments = self.with_two_channels(), self.uhd.usrp.StreamArgs("sc16", "sc16")
        usrp.set_rx_rate(RATE_HZ)
        arguments.channels = [0, 1]
        return usrp.get_rx_stream(arguments)

    def with_two_channels(self):
        """The ``MultiUSRP``, with no streamer, and on the first socket of each slot."""
        self._let_go("streamer")
        self.usrp.set_rx_subdev_spec(self.uhd.usrp.SubdevSpec("A:0 B:0"))
        for channel in (0, 1):
            self.usrp.set_rx_antenna("A", channel)
            self.usrp.set_rx_freq(self.types.TuneRequest(40e6), channel)
        return self.usrp

    def start(self, in_s=0.3, samples=None):
        """Returns the radio's time of the start."""
        modes, streamer = self.types.StreamMode, self.streamer
        command = self.types.StreamCMD(modes.num_done if samples else modes.start_cont)
        # Of a few readings, the promptest ties the radio's time best to the host's.
        readings = [(self.clock.time(), self.timekeeper.get_ticks_now()) for _ in range(5)]
        offset_s = max(host_s - ticks / TICK_RATE_HZ for host_s, ticks in readings)
        ticks = (readings[-1][1] // TICKS_PER_SAMPLE + round(in_s * RATE_HZ)) * TICKS_PER_SAMPLE
        command.stream_now, command.num_samps = False, samples or 0
        command.time_spec = self.types.TimeSpec.from_ticks(ticks, TICK_RATE_HZ)
        streamer.issue_stream_cmd(command)
        self.samples_between_starts = (ticks - self._start_ticks) // TICKS_PER_SAMPLE
        self._start_ticks, self._start_s = ticks, ticks / TICK_RATE_HZ + offset_s
        return ticks

    def stop(self):
        self.streamer.issue_stream_cmd(self.types.StreamCMD(self.types.StreamMode.stop_cont))

    def position_of(self, unix_s):
        return (unix_s - self._start_s) * RATE_HZ

    def read(self, count=PACKET_SAMPLES, timeout_s=_PATIENCE_S):
        metadata = self.types.RXMetadata()
        count = self.streamer.recv(np.empty((2, count), np.int32), metadata, timeout_s)
        start = (metadata.time_spec.to_ticks(TICK_RATE_HZ) - self._start_ticks) / TICKS_PER_SAMPLE
        flags = ("more_fragments", "start_of_burst", "end_of_burst", "out_of_sequence")
        return Read(
            metadata.strerror().removeprefix("ERROR_CODE_NONE"),
            count,
            start if metadata.has_time_spec else None,
            " ".join(flag for flag in flags if getattr(metadata, flag)),
        )

    def read_until_error(self):
        """The first error that is not a timeout."""
        deadline_s = self.clock.time() + _PATIENCE_S
        while (read := self.read(timeout_s=0.1)).error in ("", "ERROR_CODE_TIMEOUT"):
            assert self.clock.time() < deadline_s
        return read

    def drain(self, count=PACKET_SAMPLES):
        """The reads before the next timeout."""
        reads, deadline_s = [], self.clock.time() + _PATIENCE_S
        while (read := self.read(count, timeout_s=0.15)).error != "ERROR_CODE_TIMEOUT":
            reads.append(read)
            assert self.clock.time() < deadline_s, "the stream does not stop"
        return reads

    def sleep_until(self, unix_s):
        self.clock.sleep(max(0, unix_s - self.clock.time()))

    def longest_call_s(self, call, for_s):
        """Make a call again and again, and give the longest that it took."""
        until_s, longest_s = self.clock.time() + for_s, 0
        while (began_s := self.clock.time()) < until_s:
            call()
            longest_s = max(longest_s, self.clock.time() - began_s)
            self.clock.sleep(0.005)
        return longest_s

    def tidy(self):
        """End any stream, for the next test."""
        if "streamer" in vars(self):
            self.stop()
            self.drain()

    def close(self):
        self._let_go("streamer", "usrp")

    def _let_go(self, *names):
        # An exception that a test has caught may still refer to them. A streamer that is collected later disconnects
        # its successor's channels, and UHD then aborts the process.
        if [name for name in names if vars(self).pop(name, None) is not None]:
            gc.collect()


class Double(Subject):
    def __init__(self):
        site = small_site(radar={"sample_rate_hz": RATE_HZ})
        radio = {"name": "a", "antennas": [0, 1], "address": "x300.invalid"}
        bench = Bench(site=site.from_values(site.resolved() | {"radio": [radio]}, site.source), x300_limits=True)
        super().__init__(simulated_uhd(bench.rack), bench.radio.address, bench.clock)
        self._rack = bench.rack

    def strike(self, kind, **keys):
        rack, table = self._rack, FaultTable(kind=kind, start_s=0, **keys)
        (fault,) = script_faults([table], rack.site.source, rack.site, round((self.clock.time() + 0.2) * RATE_HZ))
        rack.add_fault(fault)
        self.usrp._timekeeper.follow_faults()
        for burst in self.streamer._bursts:
            burst.follow_faults()
        return fault.start / RATE_HZ

    def error_of_another_program(self):
        with pytest.raises(RuntimeError) as raised:
            simulated_uhd(self._rack).usrp.MultiUSRP(self.arguments)
        return str(raised.value)
