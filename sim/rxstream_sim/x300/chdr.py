"""CHDR, the format of all packets to and from the FPGA: a header and then 64-bit little-endian words."""

import enum
import struct
from types import SimpleNamespace

PORT = 49153
WORD_BYTES = 8
#: RFNoC 1.0.
PROTOCOL_VERSION = 0x0100


class Layout:
    """The fields of a word and their widths in bits, from the lowest bit up."""

    def __init__(self, **widths: int) -> None:
        self._fields, lowest_bit = {}, 0
        for name, width in widths.items():
            self._fields[name] = (lowest_bit, 2**width - 1)
            lowest_bit += width

    def pack(self, **values: int) -> int:
        """Fields that are left out are zero. A value too wide for its field wraps, as a counter does."""
        word = 0
        for name, value in values.items():
            lowest_bit, mask = self._fields[name]
            word |= (value & mask) << lowest_bit
        return word

    def unpack(self, word: int) -> SimpleNamespace:
        return SimpleNamespace(**{name: word >> lowest & mask for name, (lowest, mask) in self._fields.items()})


class PacketType(enum.IntEnum):
    MANAGEMENT = 0
    STREAM_STATUS = 1
    STREAM_COMMAND = 2
    CONTROL = 4
    TIMED_DATA = 7


class Malformed(Exception):
    """A packet that the FPGA would discard."""


#: An EPID is the number that UHD gives an endpoint, in the radio or in the host.
HEADER = Layout(to_epid=16, length_bytes=16, sequence=16, metadata_words=5, type=3, end_of_vector=1, end_of_burst=1)


def pack(
    packet_type: PacketType,
    to_epid: int,
    words: list[int],
    sequence: int = 0,
    samples: bytes = b"",
    end_of_burst: bool = False,
) -> bytes:
    """A whole packet. ``samples`` follow the words."""
    length_bytes = WORD_BYTES * (1 + len(words)) + len(samples)
    header = HEADER.pack(
        to_epid=to_epid, length_bytes=length_bytes, sequence=sequence, type=packet_type, end_of_burst=end_of_burst
    )
    return struct.pack(f"<{1 + len(words)}Q", header, *words) + samples


def read_header(packet: bytes) -> SimpleNamespace:
    return HEADER.unpack(int.from_bytes(packet[:WORD_BYTES], "little"))


def unpack(packet: bytes) -> tuple[SimpleNamespace, list[int]]:
    """A packet's header, and the one or more words that follow it."""
    header = read_header(packet)
    if not 2 * WORD_BYTES <= header.length_bytes <= len(packet):
        raise Malformed(f"it has {len(packet)} bytes, and its header says {header.length_bytes}")
    return header, list(struct.unpack_from(f"<{header.length_bytes // WORD_BYTES - 1}Q", packet, WORD_BYTES))
