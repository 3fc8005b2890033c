"""Connects to a USRP through UHD, and says what to do when that fails."""

import re
import socket
from typing import Any

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.processes import timer_slack
from rxstream.radio.models import device_arguments, identity, mistake
from rxstream.radio.trouble import DeviceTrouble

#: UHD's control thread polls, and sleeps for 1 ns between polls, so the slack alone sets how often it wakes.
_CONTROL_THREAD_SLACK_NS = 1_000_000
#: UHD's words, up to where its page of advice begins.
_WRONG_MPM = re.compile(r"MPM \w+ compat number mismatch.*?Actual: \d+\.\d+")
_WRONG_IMAGE = re.compile(
    r"Expected (FPGA|firmware|protocol) compatibility number .*?, but got [\d.]+"
    r"|\w+ compat number mismatch.*?Actual: \d+\.\d+"
)
_MISSING_IMAGE = re.compile(r"Could not find (path for image: \S+|the image \S+)")
_BAD_ARGUMENT = re.compile(r"Invalid device arg|Error parsing \w+ parameter|cannot cast|clock rate")


def connect(uhd: Any, site: Site, radio: Radio) -> Any:
    """The radio's ``MultiUSRP``."""
    arguments = ",".join(f"{key}={value}" if value else key for key, value in device_arguments(site, radio).items())
    try:
        # UHD starts its threads here, and they inherit the slack. Our own waits are precise again afterwards.
        with timer_slack(_CONTROL_THREAD_SLACK_NS):
            return uhd.usrp.MultiUSRP(arguments)
    except RuntimeError as error:
        refuse_bad_arguments(site, radio, error)
        if words := _image_or_usb_trouble(radio, " ".join(str(error).split())):
            raise DeviceTrouble(*words) from None
        raise


def refuse_bad_arguments(site: Site, radio: Radio, error: RuntimeError) -> None:
    """Raises a ``UserError`` if UHD's complaint is of ``acquisition.device_args``, which no retry will mend."""
    message = " ".join(str(error).split())
    if site.acquisition.device_args and _BAD_ARGUMENT.search(message):
        problem = f"does not take them (UHD: {message}); correct or remove that one"
        raise mistake(site, radio, "acquisition.device_args", problem) from None


def buffer_warning(site: Site, radio: Radio) -> str | None:
    """A warning if the kernel gives a socket less than UHD will ask for. The socket that finds out sends nothing."""
    if radio.is_usb:
        return None
    wanted_bytes = int(device_arguments(site, radio)["recv_buff_size"])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, min(wanted_bytes, 2**30))
        # Linux reports twice the size, the other half being for its own bookkeeping.
        given_bytes = probe.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2
    if given_bytes >= wanted_bytes:
        return None
    return (
        f"the kernel gives its buffer {given_bytes} of {wanted_bytes} bytes, which holds only "
        f"{given_bytes / 4 / site.sample_rate_hz:.1f} s of samples; run `sysctl -w net.core.rmem_max={wanted_bytes}` "
        "or `rxstream install`, and restart this daemon"
    )


def _image_or_usb_trouble(radio: Radio, message: str) -> tuple[str, str] | None:
    """The problem and its remedy, for the failures whose remedy depends on which radio it is."""
    download = "run `sudo uhd_images_downloader`"
    # A USB radio keeps no image: UHD loads one from the host's files after each power-up.
    load = "" if radio.is_usb else f", then `uhd_image_loader --args {identity(radio)}`"
    new_image = f"{download}{load}, then cycle its power"
    if found := _WRONG_MPM.search(message):
        return (
            f"its own software does not match this UHD (UHD: {found[0]})",
            "run `sudo uhd_images_downloader -t n3xx_common_sdimg_default`, write that image to its SD card, "
            "then cycle its power",
        )
    if found := _WRONG_IMAGE.search(message):
        return f"its FPGA image or firmware does not match this UHD (UHD: {found[0]})", new_image
    if "Failure to create rfnoc_graph" in message:
        # UHD logs the cause and hides it from us. It may be one lost packet, or one block of another revision.
        return (
            "its FPGA could not be set up (UHD: Failure to create rfnoc_graph)",
            f"if it recurs, read UHD's own error in the log; if that is a mismatch of revisions, {new_image}",
        )
    if found := _MISSING_IMAGE.search(message):
        return f"this host lacks its image files (UHD: {found[0]})", download
    if radio.is_usb and "No devices found" in message:
        # Without the firmware's file, UHD only logs a warning and finds nothing.
        return (
            "it is not found on USB (UHD: No devices found)",
            f"check its cable and radio.serial, and that no other program holds it; on a new host, {download}, "
            "and `rxstream install` to let the daemon use USB",
        )
    return None
