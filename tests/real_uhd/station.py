"""Real acquisition daemons on simulated X300s, and all that they publish."""

import contextlib
import itertools
import time

import numpy as np

from rxstream.storage.fault_log import read_faults
from rxstream.stream.endpoints import acquire_name
from rxstream.stream.subscriber import Subscriber
from rxstream_sim.sky import Sky, Synthesiser, site_sky
from tests.radio.bench import voltages
from tests.real_uhd.wire import RATE_HZ, simulated_x300s
from tests.support.commands import started

#: Only ends a wait that would hang.
_PATIENCE_S = 90


class Station(contextlib.ExitStack):
    """``arguments`` and ``sky``, a dict, are the simulator's. ``configs`` gives some radios a site file of their own.

    ``blocks`` and ``statuses`` hold a list for each radio, by its name.
    """

    def __init__(self, site, *arguments, sky=None, configs=None):
        super().__init__()
        self.site, self._arguments, self._sky, self._configs = site, arguments, sky, configs or {}
        self.antennas = {radio.name: radio.antennas for radio in site.radio}
        self.blocks, self.statuses = ({radio: [] for radio in self.antennas} for _ in range(2))
        self._radios = {acquire_name(radio): radio for radio in self.antennas}

    def __enter__(self):
        site, senders = self.site, list(self._radios)
        with contextlib.ExitStack() as stack:
            self.wire = stack.enter_context(simulated_x300s(site, *self._arguments, sky=self._sky))
            self._iq = stack.enter_context(Subscriber(site, "iq"))
            self._status = stack.enter_context(Subscriber(site, "status", senders=senders))
            self._daemons = [
                stack.enter_context(
                    started("acquire", "--config", self._configs.get(radio, site.source), "--radio", radio)
                )
                for radio in self.antennas
            ]
            self.listen_past(0)
            self.push(stack.pop_all())
        return self

    def listen_until(self, condition, radios=None):
        """Until ``condition(latest block, latest status)`` holds at once for these radios, or for all."""
        deadline_s = time.monotonic() + _PATIENCE_S
        heard = [(self.blocks[radio], self.statuses[radio]) for radio in radios or self.antennas]
        while not all(blocks and statuses and condition(blocks[-1], statuses[-1]) for blocks, statuses in heard):
            assert time.monotonic() < deadline_s, [statuses[-1:] for _, statuses in heard]
            assert all(daemon.poll() is None for daemon in self._daemons)
            self._listen(0.05)

    def listen_past(self, unix_s):
        self.listen_until(lambda block, _: block.stop_sample > unix_s * RATE_HZ)

    def stop(self):
        """The daemons must end cleanly."""
        for daemon in self._daemons:
            daemon.terminate()
        assert [daemon.wait(_PATIENCE_S) for daemon in self._daemons] == [0] * len(self._daemons)
        while self._listen(0.2):
            pass

    def gaps(self, radio):
        """(start, stop) of each gap in the blocks. Once stopped, the fault log and the status must say the same."""
        pairs = itertools.pairwise(self.blocks[radio])
        gaps = [(old.stop_sample, new.start_sample) for old, new in pairs if old.stop_sample != new.start_sample]
        logged = []
        for piece in self.logged(radio):
            start = logged.pop()[0] if logged and logged[-1][1] == piece.start_sample else piece.start_sample
            logged.append((start, piece.stop_sample))
        assert logged == gaps
        assert self.statuses[radio][-1]["counters"]["samples_lost"] == sum(stop - start for start, stop in gaps)
        return gaps

    def logged(self, radio):
        pieces = [piece for piece in read_faults(self.site.output.directory) if piece.antennas == self.antennas[radio]]
        return sorted(pieces, key=lambda piece: piece.start_sample)

    def assert_true_to_the_sky(self, radio, blocks=None):
        """Every sample is at its index and in phase. By default: in each tenth block, and on both sides of gaps."""
        if blocks is None:
            pairs = itertools.pairwise(self.blocks[radio])
            blocks = [block for pair in pairs if pair[1].gap_cause for block in pair][-20:] + self.blocks[radio][::-10]
        assert blocks
        sky = Sky.from_values(self._sky) if self._sky else site_sky(self.site)
        synthesiser = Synthesiser(sky, self.site, self.antennas[radio])
        for block in blocks:
            error = voltages(block.samples) - synthesiser.voltages(block.start_sample, block.samples.shape[1])
            assert np.abs(error).max() < 1.5, block.start_sample

    def _listen(self, timeout_s):
        statuses = self._status.receive(0) or []
        blocks = self._iq.receive(0 if statuses else timeout_s) or []
        for kept, messages in ((self.statuses, statuses), (self.blocks, blocks)):
            for message in messages:
                kept[self._radios[message.sender]].append(message.body)
        return statuses or blocks
