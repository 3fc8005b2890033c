"""The kernel's limits on socket buffers that a host's radios need."""

import re
from collections.abc import Sequence

from rxstream.config import Site
from rxstream.operations.host import usrps_of
from rxstream.radio.models import device_arguments
from rxstream.resources import bundled

#: The device argument with which UHD asks for each kind of buffer.
_ARGUMENTS = {"net.core.rmem_max": "recv_buff_size", "net.core.wmem_max": "send_buff_size"}
#: The kernel keeps twice the size, in 32 bits.
_MOST_BYTES = 2**30 - 1
_SETTING = re.compile(r"(?m)^([\w.]+) = (\d+)$")


def sysctl_text(site: Site | None = None, daemons: Sequence[str] = ()) -> str:
    """The bundled sysctl file, with each limit raised to the most that one of these daemons will ask for."""
    arguments = [device_arguments(site, radio) for radio in usrps_of(site, daemons)] if site else []

    def raised(setting: re.Match[str]) -> str:
        asked = (min(int(each.get(_ARGUMENTS[setting[1]], 0)), _MOST_BYTES) for each in arguments)
        return f"{setting[1]} = {max([int(setting[2]), *asked])}"

    return _SETTING.sub(raised, (bundled("systemd") / "rxstream.sysctl").read_text())


def needed_limits(site: Site | None = None, daemons: Sequence[str] = ()) -> dict[str, int]:
    """The settings of ``sysctl_text``, in bytes."""
    return {name: int(size) for name, size in _SETTING.findall(sysctl_text(site, daemons))}
