"""What a radio on USB needs from its host: a device file that may be opened, and UHD's image files."""

import contextlib
import grp
import os
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.errors import UserError
from rxstream.operations.host import usrps_of

USB_DEVICES, DEVICE_FILES = Path("/sys/bus/usb/devices"), Path("/dev/bus/usb")
#: Vendor and product of a B210, as Ettus and as NI sell it.
_B210_IDS = {("2500", "0020"), ("3923", "7814")}
#: A B210 keeps neither, so UHD loads both after each power cycle.
_B210_IMAGES = {"fw": "usrp_b200_fw.hex", "fpga": "usrp_b210_fpga.bin"}
#: Debian 12's udev rule opens the radios to everyone. Other packages of UHD open them to this group.
_GROUP = "usrp"


def usb_radios(site: Site, daemons: Sequence[str]) -> list[Radio]:
    """The radios on USB that these daemons open."""
    return [radio for radio in usrps_of(site, daemons) if radio.is_usb]


def usb_group() -> str | None:
    """The group that may open USRPs, if this host has one."""
    with contextlib.suppress(KeyError):
        return grp.getgrnam(_GROUP).gr_name
    return None


def own_images(site: Site) -> dict[str, Path]:
    """The image files that ``acquisition.device_args`` names by their whole paths, under UHD's keys for them."""
    arguments = (argument.partition("=") for argument in site.acquisition.device_args.split(","))
    named = {key.strip(): Path(value.strip()) for key, _, value in arguments}
    return {key: path for key, path in named.items() if key in _B210_IMAGES and path.is_absolute()}


def require_images(site: Site, uhd: ModuleType) -> None:
    """Raises a ``UserError`` unless UHD finds a B210's images, and this user can read them. It opens no radio."""
    for key, name in _B210_IMAGES.items():
        wanted = str(own_images(site).get(key, name))
        try:
            path = uhd.find_image_path(wanted, "")
        except RuntimeError:
            raise UserError(f"UHD does not find {wanted}; run `uhd_images_downloader -t b2xx` as root") from None
        if not os.access(path, os.R_OK):
            raise UserError(f"{path} cannot be read; run `chmod a+r {path}` as root")


def require_devices(count: int) -> None:
    """Raises a ``UserError`` unless this user could open that many B210s. It opens none."""
    files = []
    for device in sorted(USB_DEVICES.glob("*")):
        # Interfaces are listed beside the devices, and have none of these files.
        with contextlib.suppress(OSError):
            vendor, product, bus, number = (
                (device / name).read_text().strip() for name in ("idVendor", "idProduct", "busnum", "devnum")
            )
            if (vendor, product) in _B210_IDS:
                files.append(DEVICE_FILES / bus.zfill(3) / number.zfill(3))
    if len(files) < count:
        raise UserError(f"USB has {len(files)} of this host's {count} B210s; check each radio's power and USB cable")
    for path in files:
        if not os.access(path, os.R_OK | os.W_OK):
            raise UserError(
                f"this user may not open the B210 at {path}; run `apt install uhd-host` for its udev rule, "
                "and plug the radio in again"
            )
