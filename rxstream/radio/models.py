"""What must be known of a USRP before it is opened. All else is read from the radio."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.errors import UserError

#: What rxstream.sysctl lets a socket have. UHD's own choice holds only 3 s of a channel at 200 kS/s.
RECEIVE_BUFFER_BYTES = 2**25
#: 2 MB. UHD's own 16 hold less than 0.1 s of two channels at 200 kS/s, and Linux allows all USB devices 16 MB.
_USB_FRAMES = 256
#: A B210's fractional PLL makes exactly the multiples of this. Any other clock, UHD's automatic one included, is
#: out by some parts in 1e9, so the radio's time would walk away from the PPS.
_B210_CLOCK_STEP_HZ = 15_625


@dataclass(frozen=True)
class Model:
    """A family of USRPs. Its decimation is a CIC filter's, times up to ``half_band_decimation``."""

    uhd_type: str
    #: The most wanted first. Without any, ``acquisition.master_clock_hz`` chooses.
    master_clocks_hz: Sequence[int]
    max_cic_decimation: int
    half_band_decimation: int = 4


# The newest UHD uses a third half-band filter of the X300; an older one refuses those rates once the radio is open.
_X300 = Model("x300", (), 255, half_band_decimation=8)
_N210 = Model("usrp2", (100_000_000,), 128)
MODELS = {
    "x300": _X300,
    "x310": _X300,
    "n200": _N210,
    "n210": _N210,
    # Two channels allow 30.72 MHz at most, and Ettus advises 5 MHz at least.
    "b210": Model("b200", range(30_718_750, 4_999_999, -_B210_CLOCK_STEP_HZ), 128),
    "n310": Model("n3xx", (125_000_000, 153_600_000, 122_880_000), 255),
}


def check_radio(site: Site, radio: Radio) -> None:
    """Refuses the mistakes in a radio's settings that show without hardware."""
    if radio.is_usb and radio.address:
        raise mistake(site, radio, "address", "is on USB and has none; remove it")
    if radio.serial and not radio.is_usb:
        problem = f"is an {radio.model.upper()}, which is found by its address; remove serial, or correct model"
        raise mistake(site, radio, "serial", problem)
    key, what = ("serial", "serial number") if radio.is_usb else ("address", "IP address")
    if not (name := getattr(radio, key)):
        raise UserError(f"{_field(site, radio, key)}: is missing; give the {what} of radio {radio.name}")
    if sum(getattr(other, key) == name for other in site.radio) > 1:
        raise UserError(f"{_field(site, radio, key)}: {name} is given to two radios; give each its own")
    _check_addresses(site, radio)
    _own_arguments(site, radio)
    if not _fitting_clocks_hz(site, radio):
        raise mistake(
            site,
            radio,
            "radar.sample_rate_hz",
            f"cannot make {site.sample_rate_hz} S/s from its master clock; {nearest_rates(site, radio)}",
        )


def nearest_rates(site: Site, radio: Radio) -> str:
    """Words that offer the two whole rates nearest to the site's, of those that the radio makes under any UHD 4."""
    most = MODELS[radio.model].max_cic_decimation
    decimations = {half_bands * cic for half_bands in (1, 2, 4) for cic in range(1, most + 1)}
    rates_hz = {hz // by for hz in _clocks_hz(site, radio) for by in decimations if hz % by == 0}
    low_hz, high_hz = sorted(sorted(rates_hz, key=lambda hz: abs(hz - site.sample_rate_hz))[:2])
    return f"choose a rate that it can make, such as {low_hz} or {high_hz}"


def identity(radio: Radio) -> str:
    """The device arguments that pick this radio, for any of UHD's programs."""
    name = f"serial={radio.serial}" if radio.is_usb else f"addr={radio.address}"
    return f"type={MODELS[radio.model].uhd_type},{name}"


def device_arguments(site: Site, radio: Radio) -> dict[str, str]:
    """What the radio is opened with. ``acquisition.device_args`` overrules the driver's own choices."""
    clock_hz = (_fitting_clocks_hz(site, radio) or _clocks_hz(site, radio))[0]
    buffer = f"num_recv_frames={_USB_FRAMES}" if radio.is_usb else f"recv_buff_size={RECEIVE_BUFFER_BYTES}"
    ours = dict(pair.split("=") for pair in f"{identity(radio)},master_clock_rate={clock_hz},{buffer}".split(","))
    return ours | _own_arguments(site, radio)


def mistake(site: Site, radio: Radio, key: str, problem: str) -> UserError:
    """A mistake in the site file. ``key`` is ``table.key``, or a key of this radio's own table."""
    return UserError(f"{_field(site, radio, key)}: radio {radio.name} {problem}")


def _check_addresses(site: Site, radio: Radio) -> None:
    """Refuses an address that would reach another device than the one meant."""
    for key, address in (("address", radio.address), ("gps.octoclock", site.gps.octoclock)):
        # The resolver takes a number with a leading zero for octal, so 010 is 8.
        numbers = address.split(".") if re.fullmatch(r"[0-9]+(\.[0-9]+){3}", address) else []
        if any(number.startswith("0") and int(number) > 7 for number in numbers):
            plain = ".".join(str(int(number)) for number in numbers)
            raise UserError(f"{_field(site, radio, key)}: {address} has leading zeros, which mean octal; write {plain}")
    if radio.address and radio.address == site.gps.octoclock:
        raise mistake(site, radio, "gps.octoclock", f"has the address {radio.address} too; give each its own")


def _own_arguments(site: Site, radio: Radio) -> dict[str, str]:
    """``acquisition.device_args``. UHD's complaint of these mistakes cannot be told from a lost packet."""
    arguments = {}
    for pair in filter(str.strip, site.acquisition.device_args.split(",")):
        key, _, value = (part.strip() for part in pair.partition("="))
        if not key or "=" in value:
            cure = "write key=value, with commas between the pairs"
        elif key.endswith(("_size", "_frames", "mtu")) and not (value.isascii() and value.isdecimal()):
            cure = "write a whole number, in digits alone"
        else:
            arguments[key] = value
            continue
        raise mistake(site, radio, "acquisition.device_args", f"cannot be given {pair.strip()!r}; {cure}")
    return arguments


def _field(site: Site, radio: Radio, key: str) -> str:
    return f"{site.source}: {key}" if "." in key else f"{site.source}: radio[{site.radio.index(radio)}].{key}"


def _clocks_hz(site: Site, radio: Radio) -> Sequence[int]:
    return MODELS[radio.model].master_clocks_hz or (site.acquisition.master_clock_hz,)


def _fitting_clocks_hz(site: Site, radio: Radio) -> list[int]:
    """The master clocks that give the site's rate. More half-band filters give a flatter band, so they lead."""
    model, rate_hz = MODELS[radio.model], site.sample_rate_hz
    clocks_hz = [hz for hz in _clocks_hz(site, radio) if hz % rate_hz == 0 and _can_decimate(model, hz // rate_hz)]
    return sorted(clocks_hz, key=lambda hz: -math.gcd(hz // rate_hz, model.half_band_decimation))


def _can_decimate(model: Model, decimation: int) -> bool:
    return decimation // math.gcd(decimation, model.half_band_decimation) <= model.max_cic_decimation
