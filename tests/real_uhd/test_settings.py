"""What the real UHD makes of a site's settings."""

import contextlib
import socket
from pathlib import Path

import numpy as np
import pytest

from rxstream.errors import UserError
from rxstream.radio.connect import connect
from rxstream.radio.inputs import choose_inputs, set_gain
from rxstream.radio.models import RECEIVE_BUFFER_BYTES
from rxstream.radio.tuning import tune
from rxstream.radio.uhd_import import load_uhd
from rxstream_sim.sky import Synthesiser, site_sky
from tests.radio.bench import voltages
from tests.real_uhd.wire import Reader, simulated_x300s, wire_site


def receive_buffers_bytes(address):
    """What the kernel gave each socket of this process that takes the samples of the radio at this address."""
    for path in list(Path("/proc/self/fd").iterdir()):
        with contextlib.suppress(OSError), socket.fromfd(int(path.name), socket.AF_INET, socket.SOCK_DGRAM) as copy:
            if copy.getpeername() == (address, 49153):
                yield copy.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2


def slacks_ns(name):
    threads = [path for path in Path("/proc/self/task").iterdir() if (path / "comm").read_text().startswith(name)]
    return {int(Path("/proc", path.name, "timerslack_ns").read_text()) for path in threads}


def test_150_mhz_is_upright_and_in_phase_with_its_gain_its_buffer_and_a_slack_control_thread(tmp_path, new_addresses):
    site = wire_site(tmp_path, new_addresses(1), radar={"carrier_hz": 150_012_345.6}, radio={"gain_db": 5.8})
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        allowed_bytes = probe.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2
    with simulated_x300s(site) as wire, Reader(site) as reader:
        reader.read_past()
        assert max(receive_buffers_bytes(site.radio[0].address)) == allowed_bytes
        assert slacks_ns("uhd_ctrl_ep") == {1_000_000} and int(Path("/proc/self/timerslack_ns").read_text()) < 1e6
        reader.read_past(wire.strike("overflow") + 0.1)
    warnings = reader.driver.health.warnings
    assert bool(warnings["buffer"]) == (allowed_bytes < RECEIVE_BUFFER_BYTES)
    taken_db = float(warnings["gain"].rpartition("gain_db = ")[2])
    assert taken_db in (5.5, 6)
    synthesiser = Synthesiser(site_sky(site), site, site.radio[0].antennas)
    for block in reader.blocks:
        true = 10 ** (taken_db / 20) * synthesiser.voltages(block.start_sample, block.samples.shape[1])
        assert np.abs(voltages(block.samples) - true).max() < 1.5


def test_each_mistake_is_refused_with_what_to_write(tmp_path, new_addresses):
    addresses, uhd = new_addresses(1), load_uhd()

    def changed(**changes):
        site = wire_site(tmp_path, addresses, **changes)
        return site, site.radio[0]

    site, radio = changed(acquisition={"options": {"daughterboards": ["basicrx", "empty"]}})
    with simulated_x300s(site):
        for arguments in ("master_clock_rate=1e6", "master_clock_rate=fast"):
            with pytest.raises(UserError, match=r"acquisition\.device_args: radio a does not take them"):
                connect(uhd, *changed(acquisition={"device_args": arguments}))
        usrp = connect(uhd, site, radio)
        for subdev, words in (
            ("", 'in slot B; fit one, or write subdev = "A:0 A:1"'),
            ("A:0 B:0", "in slot B; name others, from A:0 A:1"),
            ("A:A A:B", r'write subdev = "A:0 A:1" and ports = \["A", "B"\]'),
            ("A:0:0 A:1", "choose from A:0 A:1"),
        ):
            with pytest.raises(UserError, match=words):
                choose_inputs(uhd, usrp, *changed(radio={"subdev": subdev}))
        choose_inputs(uhd, usrp, *changed(radio={"subdev": "A:0 A:1", "ports": ["A", "B"]}))
        with pytest.raises(UserError, match="no gain of 20 dB; give one from 0 to 6"):
            set_gain(usrp, *changed(radio={"gain_db": 20}), 0)
        with pytest.raises(UserError, match=r"BasicRX \(0\) reaches 0 to 350 MHz"):
            tune(uhd, usrp, *changed(radar={"carrier_hz": 550e6}), 0, 200_000_000)
        del usrp


def test_a_wrong_fpga_image_gets_its_cure_in_one_line(tmp_path, new_addresses):
    site = wire_site(tmp_path, new_addresses(1))
    with simulated_x300s(site, sky={"fault": [{"kind": "fpga_image", "start_s": -5}]}), Reader(site) as reader:
        alarms = reader.driver.health.alarms
        reader.read_until(lambda: "FPGA" in (alarms.get("radio") or ""))
    assert alarms["radio"] == (
        "its FPGA image or firmware does not match this UHD (UHD: Expected FPGA compatibility number 39.0, but got "
        "38.0); opening it again; run `sudo uhd_images_downloader`, then "
        f"`uhd_image_loader --args type=x300,addr={site.radio[0].address}`, then cycle its power"
    )
