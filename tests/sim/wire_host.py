"""A host that speaks to a simulated X300 in virtual time. Its numbers are written out, as UHD's source gives them."""

import struct
from typing import NamedTuple

import numpy as np

from rxstream_sim.hardware import Rack, VirtualClock
from rxstream_sim.sky import Sky, Synthesiser, site_sky
from rxstream_sim.x300.device import Device
from rxstream_sim.x300.service import Datagram
from tests.radio.bench import voltages
from tests.real_uhd.wire import RATE_HZ
from tests.support.sites import START_S

TICK_RATE_HZ = 200_000_000
DECIMATION = TICK_RATE_HZ // RATE_HZ
PACKET_SAMPLES = 364
FIRMWARE, FPGA, MTU = 49152, 49153, 49158
HOST = ("127.0.0.1", 40_000)
#: EPIDs: the host's for control and for samples, and the radio's first.
_CONTROL, _DATA, _RADIO = 1, 3, 2
#: Control ports of slot A.
DDC, RADIO = 3, 4
START, STOP, TIMED = 2, 0, 1 << 31
LATE, OVERRUN = 1, 2


class Packet(NamedTuple):
    sequence: int
    stamp: int
    is_last: bool
    pairs: np.ndarray
    is_cut_short: bool

    @property
    def sample(self):
        return self.stamp // DECIMATION


def chdr(kind, epid, *words):
    return struct.pack(f"<{1 + len(words)}Q", kind << 53 | 8 * (1 + len(words)) << 16 | epid, *words)


def management(from_epid, *hops):
    words = [
        argument << 16 | code << 8 | len(hop) - 1 - index
        for hop in (*hops, [(0, 0)])
        for index, (code, argument) in enumerate(hop)
    ]
    return chdr(0, 0, 0x100 << 48 | len(hops) + 1 << 16 | from_epid, *words)


class Host:
    """Begins at the sky's origin. ``stream`` runs channel 0 of slot A from 0.1 s on, with the radio's time true."""

    def __init__(self, site, *faults, source=None):
        self.site, self.clock = site, VirtualClock(START_S)
        self.sky = Sky.from_values(dict(site_sky(site)) | {"start": START_S, "fault": faults})
        self.rack = Rack(self.sky, site, site.radio[0], self.clock, x300_limits=True, source=source)
        self.device = Device(self.rack)
        self.packets, self.errors, self.sent = [], [], []
        self.is_reading = True
        self._received_bytes = 0

    def send(self, port, payload):
        self.sent.append(Datagram(port, payload, HOST))
        return self._sort(self.device.receive(self.sent[-1]))

    def peek(self, address):
        """Through the firmware. None if no reply comes."""
        replies = self.send(FIRMWARE, struct.pack(">4I", 9, 7, address, 0))
        return struct.unpack(">4I", replies[0])[3] if replies else None

    def poke(self, address, value):
        self.send(FIRMWARE, struct.pack(">4I", 5, 7, address, value))

    def ticks(self, register=100):
        return self.peek(0xA000 + 4 * register) | self.peek(0xA000 + 4 * (register + 4)) << 32

    def load_time(self, ticks, when):
        for register, value in ((108, ticks % 2**32), (112, ticks >> 32), (116, when)):
            self.poke(0xA000 + 4 * register, value)

    def control(self, port, address, value=None):
        """Reads a block's register, or writes it. None if no reply comes."""
        operation = (value or 0) << 32 | (2 if value is None else 1) << 24 | 15 << 20 | address
        replies = self.send(FPGA, chdr(4, _RADIO, _CONTROL << 32 | 1 << 20 | port << 10 | port, operation))
        return struct.unpack("<3Q", replies[0])[2] >> 32 if replies else None

    def open(self, buffer_bytes=2_453_333):
        self.poke(0xA000 + 4 * 32, 14)
        self._buffer_bytes = buffer_bytes
        for epid in (_CONTROL, _DATA):
            self.send(FPGA, management(epid, [(1, 0), (3, 0)]))
        writes = {0x00: _RADIO, 0x0C: _DATA, 0x10: buffer_bytes // 32, 0x08: 3}
        hop = [(6, value << 16 | address) for address, value in writes.items()]
        self.send(FPGA, management(_DATA, [(0, 0)], [(2, 1)], [*hop, (3, 0)]))
        self._acknowledge()
        # A decimation of 1000 is three half-band filters and a CIC filter of 125, whose gain the scale undoes.
        word = round(-self.site.radar.carrier_hz / TICK_RATE_HZ * 2**32) % 2**32
        for register, value in ((128, DECIMATION), (132, word), (133, 18_014), (134, 3 << 8 | 125)):
            self.control(DDC, 8 * register, value)
        for offset, value in ((0x28, PACKET_SAMPLES), (0x30, RADIO), (0x34, _CONTROL), (0x38, 0x1000)):
            self.control(RADIO, 0x1000 + offset, value)
        self.load_time(self.rack.now_tick(), when=1)
        return self

    def command(self, word, at_s=0):
        high, low = divmod(START_S * TICK_RATE_HZ + round(at_s * TICK_RATE_HZ), 2**32)
        for offset, value in ((0x24, high), (0x20, low), (0x14, word)):
            self.control(RADIO, 0x1000 + offset, value)
        return self

    def stream(self, until_s, **options):
        return self.open(**options).command(START | TIMED, 0.1).run(until_s)

    def run(self, until_s, step_s=0.02):
        while self.clock.monotonic() < until_s:
            self.clock.sleep(step_s)
            self._sort(self.device.step())
            if self.is_reading and self.packets:
                self._acknowledge()
        return self

    @property
    def gaps(self):
        """For each break in the stamps: its start and stop in seconds, and whether the sequence numbers show it."""
        return [
            (seconds(old.sample + len(old.pairs)), seconds(new.sample), new.sequence != old.sequence + 1)
            for old, new in zip(self.packets, self.packets[1:], strict=False)
            if new.sample != old.sample + len(old.pairs)
        ]

    def voltages(self):
        """Of packets that follow one another."""
        assert not self.gaps
        return voltages(np.concatenate([packet.pairs for packet in self.packets]))

    def sky_voltages(self, row=0):
        """What ``voltages`` should be, for a carrier on the DDC's own frequency that starts on a whole turn."""
        return Synthesiser(self.sky, self.site).voltages(self.packets[0].sample, len(self.voltages()))[row]

    def _acknowledge(self):
        status = (self._buffer_bytes << 24 | _DATA, 2**24 - 1, self._received_bytes, 0)
        self.send(FPGA, chdr(1, _RADIO, *status))

    def _sort(self, datagrams):
        """Keeps samples and errors, and returns the replies."""
        replies = []
        for port, payload, host in datagrams:
            assert host == HOST
            header, first, last = (int.from_bytes(payload[at:][:8], "little") for at in (0, 8, -8))
            kind, length = header >> 53 & 7 if port == FPGA else None, header >> 16 & 0xFFFF
            if kind == 7:
                pairs = np.frombuffer(payload[16:], "<i2").reshape(-1, 2)
                is_last = bool(header >> 57 & 1)
                self.packets.append(Packet(header >> 32 & 0xFFFF, first, is_last, pairs, length > len(payload)))
                self._received_bytes += -(-length // 8) * 8
            elif kind == 2:
                # A resynchronisation states the bytes sent before it. The first command starts the count.
                self._received_bytes = last + length if first >> 16 & 15 == 2 else 0
            elif kind == 4 and not first >> 31 & 1:
                self.errors.append(last >> 32)
            else:
                replies.append(payload)
        return replies


def seconds(sample):
    return (sample - START_S * RATE_HZ) / RATE_HZ
