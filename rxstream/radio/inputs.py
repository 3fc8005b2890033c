"""Chooses each channel's front end, port and gain, from those that the radio says it has."""

import collections
from typing import Any

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.errors import UserError
from rxstream.radio.models import MODELS, mistake

#: A BasicRX's or LFRX's sockets, alone or as I and Q. They are ports on an X300, and front ends on an N210.
_BASIC_INPUTS = ("A", "B", "AB", "BA")
_GAIN_TOLERANCE_DB = 0.01


def choose_inputs(uhd: Any, usrp: Any, site: Site, radio: Radio) -> None:
    """Gives channel n of a radio just opened the front end and port of ``radio.antennas[n]``."""
    fitted, empty = _front_ends(usrp, radio)
    wanted = radio.subdev.split() or _default_front_ends(site, radio, fitted, empty)
    for front_end in wanted:
        if (slot := front_end.partition(":")[0]) in empty:
            cure = f"name others, from {' '.join(fitted)}" if fitted else "fit one"
            raise mistake(site, radio, "subdev", f"has no daughterboard that UHD knows in slot {slot}; {cure}")
        if wanted.count(front_end) > 1:
            raise mistake(site, radio, "subdev", f"is given {front_end} twice; use each of {' '.join(fitted)} once")
    try:
        usrp.set_rx_subdev_spec(uhd.usrp.SubdevSpec(" ".join(wanted)))
    except RuntimeError as error:
        # Each of UHD's refusals has this word, and no failure of the link has.
        if "subdev" not in str(error):
            raise
        raise _unknown_front_ends(site, radio, wanted, fitted) from None
    for channel, front_end in enumerate(wanted):
        _choose_port(usrp, site, radio, channel, front_end)


def set_gain(usrp: Any, site: Site, radio: Radio, channel: int) -> str | None:
    """Sets ``radio.gain_db``, if it is given. Returns a warning if the radio has rounded it."""
    if radio.gain_db is None:
        return None
    limits = usrp.get_rx_gain_range(channel)
    if not limits.start() <= radio.gain_db <= limits.stop():
        problem = f"has no gain of {radio.gain_db:g} dB; give one from {limits.start():g} to {limits.stop():g}"
        raise mistake(site, radio, "gain_db", f"{problem}, or leave it out")
    usrp.set_rx_gain(radio.gain_db, channel)
    actual_db = usrp.get_rx_gain(channel)
    if abs(actual_db - radio.gain_db) < _GAIN_TOLERANCE_DB:
        return None
    return f"its gain is {actual_db:g} dB, since it has no step at {radio.gain_db:g} dB; write gain_db = {actual_db:g}"


def _front_ends(usrp: Any, radio: Radio) -> tuple[list[str], set[str]]:
    """The front ends of the boards that are fitted, in the order in which antennas take them; and the empty slots."""
    # A radio opens with a channel for each front end. Only an N210 opens with just the first.
    listed = usrp.get_rx_subdev_spec().to_string().split()
    if listed == ["A:AB"]:
        return ["A:A", "A:B"], set()
    names = {front_end: usrp.get_rx_subdev_name(channel) for channel, front_end in enumerate(listed)}
    fitted = [front_end for front_end, name in names.items() if not name.startswith("Unknown")]
    if MODELS[radio.model].uhd_type == "x300":
        # Each slot's first front end, then each slot's second, which takes the BasicRX's other socket.
        fitted.sort(key=lambda front_end: (len(front_end), front_end[2:]))
    return fitted, {front_end.partition(":")[0] for front_end in listed if front_end not in fitted}


def _default_front_ends(site: Site, radio: Radio, fitted: list[str], empty: set[str]) -> list[str]:
    count = len(radio.antennas)
    hole = f"no daughterboard that UHD knows in slot {' or '.join(sorted(empty))}"
    if count > len(fitted):
        problem = f"has {count} antennas but inputs for {len(fitted)}" + (f", with {hole}" if empty else "")
        raise mistake(site, radio, "antennas", f"{problem}; list fewer antennas, or fit more inputs")
    # Passing over an empty slot could take an antenna from the wrong socket when a board has worked loose.
    if "A" in empty or (empty and count > 1):
        raise mistake(site, radio, "subdev", f'has {hole}; fit one, or write subdev = "{" ".join(fitted[:count])}"')
    return fitted[:count]


def _unknown_front_ends(site: Site, radio: Radio, wanted: list[str], fitted: list[str]) -> UserError:
    # UHD 3 named a BasicRX's front ends for its sockets. UHD 4 numbers them, and the port chooses the socket.
    used: collections.Counter[str] = collections.Counter()
    renamed, ports = [], []
    for slot, _, socket in (front_end.partition(":") for front_end in wanted):
        renamed.append(f"{slot}:{used[slot]}")
        ports.append(socket)
        used[slot] += 1
    cure = f"choose from {' '.join(fitted)}"
    if set(ports) <= set(_BASIC_INPUTS) and set(renamed) <= set(fitted) and f"{wanted[0][0]}:1" in fitted:
        cure = f'write subdev = "{" ".join(renamed)}" and ports = {ports}'.replace("'", '"')
    return mistake(site, radio, "subdev", f"cannot use {' '.join(wanted)!r}; {cure}")


def _choose_port(usrp: Any, site: Site, radio: Radio, channel: int, front_end: str) -> None:
    known = sorted(filter(None, usrp.get_rx_antennas(channel)), key=len)
    if radio.ports:
        port = radio.ports[channel]
    elif "A" in known:
        port = "B" if front_end.endswith(":1") else "A"
    else:
        # UHD's own choice is the socket that only receives, RX2.
        return
    if port not in known:
        cure = f"use one of {', '.join(known)}" if known else "leave ports out, since subdev chooses the socket"
        raise mistake(site, radio, "ports", f"has no port {port!r} on {front_end}; {cure}")
    usrp.set_rx_antenna(port, channel)
    if (actual := usrp.get_rx_antenna(channel)) != port:
        raise mistake(site, radio, "ports", f"was asked for port {port} on {front_end} and took {actual}; use that")
