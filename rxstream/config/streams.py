"""The table that says how the daemons reach each other."""

import difflib
import ipaddress
import re
from collections.abc import Iterable
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, field_validator

from rxstream.config.schema import AnyCase, FieldProblem, RelativePath, Table

#: Linux's limit on the name of a Unix socket.
_MAX_IPC_BYTES = 107
_FORMS = "write tcp://HOST:PORT, ipc://@NAME or ipc:///PATH"


class Address(NamedTuple):
    """A daemon's address, taken apart. For IPC, ``host`` is the socket's name and ``port`` is None."""

    host: str
    port: int | None

    @property
    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None

    @property
    def is_local(self) -> bool:
        """Whether only this host can reach it. A name is never trusted to mean loopback."""
        return self.port is None or (self.ip is not None and self.ip.is_loopback)

    def __str__(self) -> str:
        if self.port is None:
            return f"ipc://{self.host}"
        return f"tcp://[{self.host}]:{self.port}" if ":" in self.host else f"tcp://{self.host}:{self.port}"


def parse_address(text: str) -> Address:
    """Raises ValueError for any form that one daemon could not bind and the others dial."""
    if ipc := re.fullmatch(r"ipc://([@/].+)", text):
        if len(ipc[1].encode()) > _MAX_IPC_BYTES or not ipc[1].isprintable():
            raise ValueError(f"a socket's name takes up to {_MAX_IPC_BYTES} printable bytes; choose another")
        return Address(ipc[1], None)
    tcp = re.fullmatch(r"tcp://(?:\[([0-9A-Fa-f:.]+)\]|(\*|[A-Za-z0-9][A-Za-z0-9.-]*)):([0-9]{1,5})", text)
    if not tcp:
        raise ValueError(f"{text!r:.60} is not an address; {_FORMS}")
    host = (tcp[1] or tcp[2]).lower()
    address = Address("127.0.0.1" if host == "localhost" else host, int(tcp[3]))
    if host == "*" or (address.ip and address.ip.is_unspecified):
        raise ValueError("the other daemons cannot dial a wildcard; give the address of the daemon's own host")
    if not address.ip and (tcp[1] or re.fullmatch(r"[0-9.]+", host)):
        raise ValueError(f"{host!r:.60} is not an IP address; correct it")
    if not 1 <= int(tcp[3]) <= 65535:
        raise ValueError("give a port from 1 to 65535")
    return address


class Stream(Table):
    """The ``[stream]`` table."""

    endpoints: dict[str, str] = Field(
        {}, description="By daemon name: `tcp://HOST:PORT`, `ipc://@NAME` or `ipc:///PATH`; the default is local IPC"
    )
    security: Annotated[Literal["auto", "curve", "plaintext"], AnyCase] = Field(
        "auto", description="`auto` uses CURVE keys off loopback, `curve` on every socket, and `plaintext` on none"
    )
    key_directory: RelativePath | None = Field(None, description="Holds the keys; `keys` beside this file if left out")
    queue_seconds: float = Field(10, ge=1, le=120, description="IQ held at each end for a slow subscriber")
    patience_seconds: float = Field(2, gt=0, le=60, description="Silence after which a radio counts as away")

    @field_validator("endpoints")
    @classmethod
    def _check_addresses(cls, endpoints: dict[str, str]) -> dict[str, str]:
        owners: dict[Address, str] = {}
        for daemon, text in endpoints.items():
            try:
                address = parse_address(text)
            except ValueError as error:
                raise FieldProblem(daemon, str(error)) from None
            if owners.setdefault(address, daemon) != daemon:
                raise FieldProblem(daemon, f"is also the address of {owners[address]}; give each daemon its own")
        return endpoints

    def check_daemons(self, radio_names: Iterable[str], stages: Iterable[str]) -> None:
        """A misspelt name would leave its daemon on the default address, where no other host finds it."""
        known = [*(f"acquire-{name}" for name in radio_names), "record", *stages]
        for daemon in self.endpoints:
            if daemon not in known:
                close = difflib.get_close_matches(daemon, known, n=1, cutoff=0.8)
                cure = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"
                raise FieldProblem(f"stream.endpoints.{daemon}", f"is not a daemon of this site; {cure}")


class Monitor(Table):
    """The ``[monitor]`` table."""

    host: str = Field("127.0.0.1", min_length=1, description="The IPv4 address of the live page; it has no password")
    port: int = Field(8470, ge=0, le=65535, description="Its port; 0 takes any that is free")
