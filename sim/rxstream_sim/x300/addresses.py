"""Checks that a site can be served on loopback, and binds its sockets."""

import errno
import ipaddress
import socket

from rxstream.config import Site
from rxstream.errors import UserError

_MODELS = ("x300", "x310")
_LOOPBACK_BROADCAST = "127.255.255.255"
#: Room for all that UHD may send while a radio makes its samples.
_RECEIVE_BUFFER_BYTES = 2**20


def check_radios(site: Site) -> None:
    """Raises ``UserError`` unless the site's radios are X300s, each at a loopback address of its own."""
    if not site.radio:
        raise UserError(f"{site.source}: radio: the site has none; add a [[radio]] table for each")
    for index, radio in enumerate(site.radio):
        field = f"{site.source}: radio[{index}]"
        if radio.model not in _MODELS:
            raise UserError(
                f"{field}.model: only an X300 or X310 is simulated on the wire, not the {radio.model.upper()}; "
                'rehearse with acquisition.driver = "simulated"'
            )
        require_loopback(radio.address, f"{field}.address", f"127.0.0.{index + 2}")
        if radio.address in (other.address for other in site.radio[:index]):
            raise UserError(f"{field}.address: {radio.address} is given to two radios; give each its own")


def require_loopback(address: str, field: str, example: str) -> None:
    """Raises ``UserError`` for anything but a loopback IPv4 address. No name is looked up."""
    try:
        is_loopback = ipaddress.IPv4Address(address).is_loopback and address != _LOOPBACK_BROADCAST
    except ValueError:
        is_loopback = False
    if not is_loopback:
        problem = f"{address} is not a loopback address, and the simulator serves no other" if address else "is missing"
        raise UserError(f"{field}: {problem}; in a copy of the site file, write one such as {example}")


def uhd_can_resolve(address: str) -> bool:
    """UHD looks an address up in a way that fails on a host whose only address is 127.0.0.1."""
    try:
        socket.getaddrinfo(address, None, socket.AF_INET, flags=socket.AI_ADDRCONFIG | socket.AI_NUMERICHOST)
    except socket.gaierror:
        return False
    return True


def bind_udp(address: str, port: int, field: str) -> socket.socket:
    """A socket that never blocks. ``field`` names the address in the site file."""
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    return _bound(udp, address, port, field, "stop the simulator that serves it, or give another loopback address")


def listen_as_gpsd(site: Site) -> socket.socket:
    """A listening socket that never blocks, at the site's ``gps.host`` and ``gps.port``."""
    host = "127.0.0.1" if site.gps.host == "localhost" else site.gps.host
    require_loopback(host, f"{site.source}: gps.host", "127.0.0.1, or keep that gpsd with --no-gpsd")
    tcp = socket.socket()
    tcp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
    cure = "to use the gpsd that is there, add --no-gpsd; otherwise give another gps.port, or a gps.host of 127.0.0.2"
    _bound(tcp, host, site.gps.port, f"{site.source}: gps.port", cure).listen()
    return tcp


def _bound(unbound: socket.socket, address: str, port: int, field: str, cure_if_in_use: str) -> socket.socket:
    try:
        unbound.bind((address, port))
    except OSError as error:
        unbound.close()
        if error.errno == errno.EADDRINUSE:
            raise UserError(f"{field}: port {port} of {address} is in use; {cure_if_in_use}") from None
        cure = "give a port above 1023" if error.errno == errno.EACCES else "bring loopback up with `ip link set lo up`"
        raise UserError(f"{field}: port {port} of {address} cannot be served ({error.strerror}); {cure}") from None
    unbound.setblocking(False)
    return unbound
