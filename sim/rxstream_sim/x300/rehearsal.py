"""Serves a whole site on loopback until it is told to stop: its radios, its gpsd and its OctoClock."""

import contextlib
import gc
import logging
import signal
import socket
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.errors import UserError
from rxstream.timebase import format_sample
from rxstream_sim.hardware.gpsdo import has_gpsdo
from rxstream_sim.hardware.rack import Rack, fault_origin
from rxstream_sim.playback import Playback, open_loop
from rxstream_sim.sky import Sky, Synthesiser
from rxstream_sim.sky.faults import script_faults
from rxstream_sim.sky.spoiler import Voltages
from rxstream_sim.x300 import addresses
from rxstream_sim.x300.burst import MADE_AT_ONCE_S
from rxstream_sim.x300.device import Device
from rxstream_sim.x300.gpsd import GpsdServer
from rxstream_sim.x300.loop import Loop
from rxstream_sim.x300.octoclock import OctoClockService
from rxstream_sim.x300.script import Script
from rxstream_sim.x300.service import Service
from rxstream_sim.x300.shared_sky import SharedSky, SkyReader
from rxstream_sim.x300.typed_faults import FaultRelay, typed_fault, watch_lines
from rxstream_sim.x300.worker import Worker

logger = logging.getLogger(__name__)

#: A typed fault's times count from this long after it is read, so that it lies ahead of every sample already made.
_TYPED_LEAD_S = 2 * MADE_AT_ONCE_S


@dataclass(frozen=True)
class RehearsalOptions:
    """With a ``recording``, only the sky's faults are used."""

    recording: Path | None = None
    gpsd: bool = True
    typed_faults: bool = False


class Rehearsal(contextlib.ExitStack):
    """Enter it, and then ``run``. ``say`` takes each line for the user."""

    def __init__(self, site: Site, sky: Sky, options: RehearsalOptions, say: Callable[[str], None]) -> None:
        super().__init__()
        addresses.check_radios(site)
        self._site, self._sky, self._options, self._say = site, sky, options, say
        self._serves_gpsd = options.gpsd and "gpsd" in site.gps.sources_with(site.acquisition)
        self._loop, self._script = Loop(), Script(site, self._serves_gpsd)
        self._relays: list[FaultRelay] = []
        self._shared_sky = SharedSky(sky, site, time) if len(site.radio) > 1 and not options.recording else None
        self._recorded_loop = open_loop(options.recording, site) if options.recording else None
        self._origin_sample = fault_origin(sky, site, time)
        for fault in script_faults(sky.fault, sky.source, site, self._origin_sample):
            self._script.add(fault, self._now_sample())
        self._racks = [self._rack(radio) for radio in site.radio]

    def run(self) -> None:
        """Returns at SIGTERM or Ctrl-C. Raises ``UserError``, before it serves anything, if an address is in use."""
        loops = {f"radio {rack.radio.name}": self._radio_loop(index, rack) for index, rack in enumerate(self._racks)}
        if self._shared_sky:
            loops["the sky"] = Loop()
            loops["the sky"].every_step(self._shared_sky.step)
        self._serve_clocks()
        for ending in (signal.SIGINT, signal.SIGTERM):
            self.callback(signal.signal, ending, signal.signal(ending, lambda *_: self._loop.stop()))
        # A garbage collection of all that has been imported would stall a radio for longer than UHD waits.
        gc.freeze()
        for name, loop in loops.items():
            worker = Worker(name, loop)
            self.callback(worker.close)
            self._loop.every_step(worker.check)
        if self._options.typed_faults and sys.stdin:
            watch_lines(self._loop, sys.stdin.fileno(), self._take_typed)
        self._loop.every_step(self._announce)
        self._describe()
        self._loop.run()

    def _rack(self, radio: Radio) -> Rack:
        source = self._source(radio)
        # The first samples cost far more than any later, so make some before UHD waits for them.
        source.voltages(self._now_sample(), 1)
        return Rack(
            self._sky, self._site, radio, time, x300_limits=True, origin_sample=self._origin_sample, source=source
        )

    def _source(self, radio: Radio) -> Voltages:
        if self._options.recording and self._recorded_loop:
            return Playback(
                self._options.recording, self._site, radio.antennas, self._recorded_loop, self._origin_sample
            )
        own = Synthesiser(self._sky, self._site, radio.antennas)
        return SkyReader(self._shared_sky, own) if self._shared_sky else own

    def _radio_loop(self, index: int, rack: Rack) -> Loop:
        loop, device = Loop(), Device(rack, self._sky.seed)
        loop.serve(device, self._bind(device, rack.radio.address, f"radio[{index}].address"))
        self._relays.append(self.enter_context(FaultRelay(self._site, device, loop)))
        return loop

    def _bind(self, service: Service, address: str, field: str) -> dict[int, socket.socket]:
        place = f"{self._site.source}: {field}"
        return {port: self.enter_context(addresses.bind_udp(address, port, place)) for port in service.ports}

    def _serve_clocks(self) -> None:
        """These cost little, and run in this process. They have the faults of the first radio."""
        site, rack = self._site, self._racks[0]
        if site.gps.octoclock:
            addresses.require_loopback(site.gps.octoclock, f"{site.source}: gps.octoclock", "127.0.0.100")
            octoclock = OctoClockService(rack, site.gps.octoclock)
            self._loop.serve(octoclock, self._bind(octoclock, site.gps.octoclock, "gps.octoclock"))
        if self._serves_gpsd:
            listener = self.enter_context(addresses.listen_as_gpsd(site))
            self.callback(GpsdServer(rack, listener, self._loop).close)

    def _describe(self) -> None:
        site = self._site
        if not site.acquisition.uses_uhd:
            logger.warning('%s: acquisition.driver: must be "x300" for the daemons to use these radios', site.source)
        if not addresses.uhd_can_resolve(site.radio[0].address):
            logger.warning("UHD needs this host to have a second address; run `ip address add 127.0.0.2/8 dev lo`")
        fitting = " with a GPSDO" if has_gpsdo(site) else ""
        for radio in site.radio:
            antennas = ", ".join(map(str, radio.antennas))
            self._say(f"{radio.name}: an {radio.model.upper()}{fitting} at {radio.address}, with antennas {antennas}")
        if site.gps.octoclock:
            self._say(f"OctoClock-G: at {site.gps.octoclock}")
        if self._serves_gpsd:
            self._say(f"gpsd: at {site.gps.host}:{site.gps.port}")
        if loop := self._recorded_loop:
            self._say(f"They carry {self._options.recording}, in a loop of {loop.length / site.sample_rate_hz:g} s.")
        else:
            self._say(f"They carry {self._sky.source}.")
        self._say(f"Ready. Faults count from {format_sample(self._origin_sample, site.sample_rate_hz)}")

    def _announce(self) -> None:
        for line in self._script.due_lines(self._now_sample()):
            self._say(line)

    def _take_typed(self, line: str) -> None:
        rate_hz = self._site.sample_rate_hz
        origin_sample = self._now_sample() + round(_TYPED_LEAD_S * rate_hz)
        try:
            fault = typed_fault(line, self._site, origin_sample)
            self._script.add(fault, origin_sample)
        except UserError as error:
            self._say(f"Refused: {error}")
            return
        self._racks[0].add_fault(fault)
        for relay in self._relays:
            relay.send(line, origin_sample)
        self._say(f"Accepted: {fault.kind} at {format_sample(fault.start, rate_hz)}")

    def _now_sample(self) -> int:
        return time.time_ns() * self._site.sample_rate_hz // 10**9
