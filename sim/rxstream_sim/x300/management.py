"""Management packets, with which UHD explores the FPGA's network and sets up its routes and streams.

A packet holds a list of operations, called a hop, for each node that it passes: the Ethernet adapter, the crossbar,
and then the stream endpoint on the port of the crossbar that it selects.
"""

import enum
from collections.abc import Iterator, Sequence
from types import SimpleNamespace

from rxstream_sim.x300 import chdr
from rxstream_sim.x300.chdr import Layout, Malformed, PacketType
from rxstream_sim.x300.endpoint import StreamEndpoint
from rxstream_sim.x300.motherboard import Motherboard
from rxstream_sim.x300.service import Host
from rxstream_sim.x300.transport import Transport


class Node(enum.IntEnum):
    CROSSBAR = 1
    ENDPOINT = 2
    ADAPTER = 3


class Operation(enum.IntEnum):
    NOTHING = 0
    ADVERTISE = 1
    SELECT_PORT = 2
    RETURN = 3
    INFO_REQUEST = 4
    INFO_RESPONSE = 5
    WRITE = 6
    READ_REQUEST = 7
    READ_RESPONSE = 8


_HEADER = Layout(from_epid=16, hops=10, reserved=19, word_size=3, protocol_version=16)
_OPERATION = Layout(left_in_hop=8, code=8, argument=48)
_REGISTER_ACCESS = Layout(address=16, value=32)
_NODE_INFO = Layout(device_id=16, node=4, instance=10, details=18)
_CROSSBAR_DETAILS = Layout(ports=8, adapters=8)
_ENDPOINT_DETAILS = Layout(has_control=1, has_data=1, inputs=6, outputs=6)
_IPV4_ADAPTER = 1
#: The crossbar's port 0 leads to the adapter.
_FIRST_ENDPOINT_PORT = 1
#: More than UHD ever sends, and few enough that a reply's counts cannot overflow.
_MOST_OPERATIONS = 200


class Management:
    """Only the first endpoint carries control packets."""

    def __init__(self, motherboard: Motherboard, transport: Transport, endpoints: Sequence[StreamEndpoint]) -> None:
        self._motherboard, self._transport, self._endpoints = motherboard, transport, endpoints

    def take(self, words: list[int], host: Host) -> None:
        """Carry out a packet's hops, and answer from the node that is told to return it."""
        from_epid = _HEADER.unpack(words[0]).from_epid
        instance = 0
        for node, hop in zip((Node.ADAPTER, Node.CROSSBAR, Node.ENDPOINT), _hops(words[1:]), strict=False):
            responses = [response for each in hop if (response := self._perform(node, instance, each, from_epid, host))]
            if any(operation.code == Operation.RETURN for operation in hop):
                self._transport.send_to(host, _reply(from_epid, responses))
                return
            if node == Node.CROSSBAR:
                port = next((each.argument for each in hop if each.code == Operation.SELECT_PORT), 0)
                instance = port - _FIRST_ENDPOINT_PORT
                if not 0 <= instance < len(self._endpoints):
                    raise Malformed(f"no endpoint is on port {port} of the crossbar")

    def _perform(
        self, node: Node, instance: int, operation: SimpleNamespace, from_epid: int, host: Host
    ) -> tuple[Operation, int] | None:
        """The response's code and argument, if it has one. Writes to the crossbar's routing table are not needed."""
        access = _REGISTER_ACCESS.unpack(operation.argument)
        match node, operation.code:
            case _, Operation.INFO_REQUEST:
                return Operation.INFO_RESPONSE, self._info(node, instance)
            case Node.ADAPTER, Operation.ADVERTISE:
                self._transport.learn_route(from_epid, host)
            case Node.ENDPOINT, Operation.WRITE:
                self._endpoints[instance].poke(access.address, access.value)
            case Node.ENDPOINT, Operation.READ_REQUEST:
                value = self._endpoints[instance].peek(access.address)
                return Operation.READ_RESPONSE, _REGISTER_ACCESS.pack(address=access.address, value=value)
        return None

    def _info(self, node: Node, instance: int) -> int:
        details = {
            Node.ADAPTER: _IPV4_ADAPTER,
            Node.CROSSBAR: _CROSSBAR_DETAILS.pack(ports=_FIRST_ENDPOINT_PORT + len(self._endpoints), adapters=1),
            Node.ENDPOINT: _ENDPOINT_DETAILS.pack(has_control=instance == 0, has_data=True, inputs=1, outputs=1),
        }
        device_id = self._motherboard.device_id
        return _NODE_INFO.pack(device_id=device_id, node=node, instance=instance, details=details[node])


def _hops(words: list[int]) -> Iterator[list[SimpleNamespace]]:
    if len(words) > _MOST_OPERATIONS:
        raise Malformed(f"a management packet has {len(words)} operations")
    hop = []
    for operation in map(_OPERATION.unpack, words):
        hop.append(operation)
        if not operation.left_in_hop:
            yield hop
            hop = []


def _reply(to_epid: int, responses: list[tuple[Operation, int]]) -> bytes:
    """One hop: the empty operation with which UHD ends each packet, and then the responses."""
    operations = [(Operation.NOTHING, 0), *responses]
    words = [
        _OPERATION.pack(left_in_hop=len(operations) - number, code=code, argument=argument)
        for number, (code, argument) in enumerate(operations, 1)
    ]
    header = _HEADER.pack(hops=1, protocol_version=chdr.PROTOCOL_VERSION)
    return chdr.pack(PacketType.MANAGEMENT, to_epid, [header, *words])
