"""A setting that the radio cannot meet is refused with what to write. A trouble that may pass is tried again."""

import socket
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from rxstream.errors import UserError
from rxstream.radio import open_driver
from rxstream.radio.board import Board
from rxstream.radio.connect import buffer_warning, connect
from rxstream.radio.models import check_radio, device_arguments
from rxstream.radio.trouble import DeviceTrouble, explain
from rxstream_sim.hardware import simulated_uhd
from rxstream_sim.hardware.usrp import MultiUSRP
from tests.radio.bench import fault
from tests.radio.usrps import usrp_bench, usrp_site


def opened(bench):
    return Board(simulated_uhd(bench.rack), bench.site, bench.radio)


def sources(clock, time):
    return {"acquisition": {"clock_source": clock, "time_source": time}}


def device_args(text):
    return {"acquisition": {"device_args": text}}


@pytest.mark.parametrize(
    ("usrp", "settings", "words"),
    [
        ("x300", {"gain_db": 20}, "radio[0].gain_db: radio a has no gain of 20 dB; give one from 0 to 6"),
        ("b210", {"gain_db": -1}, "give one from 0 to 76"),
        ("x300", {"subdev": "A:A B:A"}, 'write subdev = "A:0 B:0" and ports = ["A", "A"]'),
        ("x300", {"subdev": "A:A A:B"}, 'write subdev = "A:0 A:1" and ports = ["A", "B"]'),
        ("x300", {"subdev": "A:0 C:0"}, "radio[0].subdev: radio a cannot use 'A:0 C:0'; choose from A:0 B:0 A:1 B:1"),
        ("x300", {"subdev": "A:0 A:0"}, "is given A:0 twice"),
        ("x300", {"subdev": "A:0, B:0"}, "choose from A:0 B:0 A:1 B:1"),
        ("x300 with ubx", {"subdev": "A:A B:A"}, "choose from A:0 B:0"),
        ("n210", {"subdev": "A:0 B:0"}, "choose from A:A A:B"),
        ("x300", {"boards": ["basicrx", "empty"]}, 'in slot B; fit one, or write subdev = "A:0 A:1"'),
        ("x300", {"boards": ["empty", "ubx"], "antennas": [0]}, 'in slot A; fit one, or write subdev = "B:0"'),
        ("x300", {"boards": ["ubx", "empty"], "subdev": "A:0 B:0"}, "in slot B; name others, from A:0"),
        ("n210", {"boards": ["empty", "empty"]}, "has 2 antennas but inputs for 0, with no daughterboard"),
        ("n210 with ubx", {"antennas": [0, 1]}, "radio[0].antennas: radio a has 2 antennas but inputs for 1"),
        ("b210", {"antennas": [0, 1, 2]}, "has 3 antennas but inputs for 2"),
        ("b210", {"antennas": [0, 1, 2], "subdev": "A:A A:B B:A"}, "choose from A:A A:B"),
        ("b210", {"ports": ["A", "B"]}, "radio[0].ports: radio a has no port 'A' on A:A; use one of RX2, TX/RX"),
        ("n210", {"ports": ["A", "B"]}, "leave ports out"),
        # UHD clips this to 350 MHz, which has the same alias.
        ("x300", {"carrier_hz": 550e6}, "radar.carrier_hz: radio a was asked for 550000000.000 Hz, but its BasicRX"),
        ("b210", {"carrier_hz": 30e6}, "reaches 36 to 6014 MHz"),
        ("n210", {"rate_hz": 50_000}, "gives 195312.500 S/s; choose a rate that it can make, such as 200000 or 250000"),
        ("n210", sources("internal", "internal"), "time_source: radio a has no source 'internal'; use external"),
        ("n310", sources("gpsdo", "external"), "give both the same source"),
        ("x300", device_args("a=1 b=2"), "acquisition.device_args: radio a cannot be given 'a=1 b=2'; write key=value"),
        ("x300", device_args("recv_buff_size=50e6"), "'recv_buff_size=50e6'; write a whole number"),
        ("x300", device_args("master_clock_rate=fast"), "Error parsing numeric parameter master_clock_rate"),
        ("x300", device_args("master_clock_rate=184.32e6"), "remove master_clock_rate from device_args"),
        ("n310", device_args("master_clock_rate=200e6"), "Invalid master clock rate"),
        ("b210", device_args("master_clock_rate=40e6"), "exceeds maximum possible master clock rate"),
    ],
)
def test_a_mistake_ends_the_driver_with_what_to_write(usrp, settings, words):
    with pytest.raises(UserError) as refusal:
        usrp_bench(usrp, **settings).run(0.4)
    assert words in str(refusal.value) and "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("usrp", "settings"),
    [
        ("x300", {"subdev": "A:0 A:1", "ports": ["A", "B"], "boards": ["basicrx", "empty"], "gain_db": 6}),
        ("x300", {"antennas": [0], "boards": ["basicrx", "empty"]}),
        ("x300", {"antennas": [0], "subdev": "B:0", "boards": ["empty", "ubx"], "ports": ["TX/RX"]}),
        ("n210", {"antennas": [0], "subdev": "A:AB"}),
        ("n310", sources("external", "internal")),
    ],
)
def test_what_a_refusal_advises_is_taken(usrp, settings):
    board = opened(usrp_bench(usrp, **settings))
    assert board.usrp.get_rx_subdev_spec().to_string() == settings.get(
        "subdev", "A:0 A:1"[: 4 * len(board.channels) - 1]
    )
    assert not any(board.warnings.values())


def test_a_rounded_gain_is_warned_of():
    assert usrp_bench("b210", gain_db=30.4).run(0.5).warnings["gain"].endswith("write gain_db = 30")


def test_a_gpsdo_that_is_not_fitted_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(MultiUSRP, "get_mboard_sensor_names", lambda _self: ["ref_locked"])
    with pytest.raises(UserError, match="no source 'gpsdo'; use external or internal, or fit a GPSDO"):
        opened(usrp_bench("x300", **sources("gpsdo", "gpsdo")))


@pytest.mark.parametrize("call", ["get_mb_controller", "set_rx_subdev_spec", "set_rx_freq", "get_rx_stream"])
def test_a_lost_answer_while_setting_up_is_no_mistake(monkeypatch, call):
    def time_out(*_):
        raise RuntimeError("RfnocError: OpTimeout: Control operation timed out waiting for ACK")

    bench = usrp_bench("x300", **device_args("recv_frame_size=1472"))
    with monkeypatch.context() as patch:
        patch.setattr(MultiUSRP, call, time_out)
        assert "stopped answering" in bench.run(0.5).alarms["radio"]
    assert bench.run(4.2).blocks and not bench.alarms


@pytest.mark.parametrize(
    ("usrp", "settings", "words"),
    [
        ("b210", {"serial": ""}, r"radio\[0\].serial: is missing; give the serial number of radio a"),
        ("b210", {"address": "usrp.invalid"}, r"radio\[0\].address: radio a is on USB and has none; remove it"),
        ("x300", {"serial": "31A2B3C"}, "is an X300, which is found by its address; remove serial, or correct model"),
        ("b210", {"serial": "serial=31A2B3C"}, "the serial number alone"),
        ("b210", {"serial": "\u200b31A2B3C"}, "the serial number alone"),
        ("b210", {"rate_hz": 6_175_000}, "cannot make 6175000 S/s"),
        ("n310", {"rate_hz": 100_000}, "cannot make 100000 S/s .* such as 122880 or 125000"),
        ("x300", {"model": "b200"}, "model: should be 'x300', 'x310'"),
    ],
)
def test_a_mistake_that_needs_no_radio_is_refused_without_one(usrp, settings, words):
    with pytest.raises(UserError, match=words):
        site = usrp_site(usrp, **settings)
        check_radio(site, site.radio[0])


@pytest.mark.parametrize(
    ("address", "octoclock", "words"),
    [
        ("127.000.010.002", "", r"radio\[0\].address: .* octal; write 127.0.10.2$"),
        ("127.0.0.002", "127.0.0.030", "gps.octoclock: .* octal; write 127.0.0.30$"),
        ("127.0.0.3", "127.0.0.3", "gps.octoclock: radio a has the address 127.0.0.3 too"),
    ],
)
def test_an_address_that_would_reach_another_device_is_refused(address, octoclock, words):
    site = usrp_site("x300", address=address).with_changes(gps={"octoclock": octoclock})
    with pytest.raises(UserError, match=words):
        check_radio(site, site.radio[0])


@pytest.mark.parametrize("driver", ["usrp", "x300"])
def test_the_driver_has_two_names(driver):
    site = usrp_site("n210", address="", acquisition={"driver": driver})
    with pytest.raises(UserError, match="give the IP address of radio a"):
        open_driver(site, site.radio[0])


@pytest.mark.parametrize(
    ("usrp", "loader"),
    [
        ("x300", ", then `uhd_image_loader --args type=x300,addr=usrp.invalid`"),
        ("n210", ", then `uhd_image_loader --args type=usrp2,addr=usrp.invalid`"),
        ("n310", ", then `uhd_image_loader --args type=n3xx,addr=usrp.invalid`"),
        ("b210", ""),
    ],
)
def test_a_wrong_fpga_image_gets_its_cure_in_one_line_and_the_radio_then_comes_back(usrp, loader):
    bench = usrp_bench(usrp, fault("fpga_image", 0, end_s=0.6, compat=7)).run(0.5)
    alarm = bench.alarms["radio"]
    assert alarm.endswith(f"; run `sudo uhd_images_downloader`{loader}, then cycle its power")
    assert alarm.startswith("its FPGA image") and " 7" in alarm and "\n" not in alarm and len(alarm) < 300
    while not bench.blocks:
        bench.turn()
    assert not bench.alarms


@pytest.mark.parametrize(
    ("usrp", "message", "words"),
    [
        ("x300", "Expected firmware compatibility number 6, but got 5:\nThe FPGA/firmware image", "image_loader"),
        ("x300", "RuntimeError: Failure to create rfnoc_graph.", "image_loader"),
        ("n210", "\nPlease update\nExpected protocol compatibility number [10 to 12], but got 9:\n", "image_loader"),
        ("n310", "MPM major compat number mismatch. Expected: 4.2 Actual: 3.0. Please update", "its SD card"),
        ("b210", "Expected firmware compatibility number 8.0, but got 7.0:\n", "downloader`, then cycle its power"),
        ("b210", "IOError: Could not find path for image: usrp_b210_fpga.bin\n\nUsing", "images_downloader"),
        ("b210", "IOError: Could not find the image 'usrp_b210_fpga.bin' in the image directory", "images_downloader"),
    ],
)
def test_each_complaint_of_images_has_a_remedy(usrp, message, words):
    def refuse(_arguments):
        raise RuntimeError(message)

    site = usrp_site(usrp)
    with pytest.raises(DeviceTrouble) as trouble:
        connect(SimpleNamespace(usrp=SimpleNamespace(MultiUSRP=refuse)), site, site.radio[0])
    assert words in explain(trouble.value)[1]


def own_slack_ns():
    return int(Path(f"/proc/{threading.get_native_id()}/timerslack_ns").read_text())


def test_only_the_threads_that_uhd_starts_keep_the_timer_slack():
    is_open, seen_ns = threading.Event(), []

    def start_a_thread(_arguments):
        thread = threading.Thread(target=lambda: is_open.wait() and seen_ns.append(own_slack_ns()))
        thread.start()
        return thread

    site, before_ns = usrp_site("x300"), own_slack_ns()
    thread = connect(SimpleNamespace(usrp=SimpleNamespace(MultiUSRP=start_a_thread)), site, site.radio[0])
    is_open.set()
    thread.join()
    assert (seen_ns, own_slack_ns()) == ([1_000_000], before_ns)


def test_device_args_overrule_the_buffer_and_a_buffer_that_the_kernel_cuts_is_told():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**29)
        most_bytes = probe.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2
    fits, too_large = (usrp_site("x300", **device_args(f" recv_buff_size = {most_bytes + more}")) for more in (0, 1))
    assert device_arguments(fits, fits.radio[0])["recv_buff_size"] == str(most_bytes)
    assert buffer_warning(fits, fits.radio[0]) is None
    assert f"sysctl -w net.core.rmem_max={most_bytes + 1}" in buffer_warning(too_large, too_large.radio[0])
    on_usb = usrp_site("b210")
    assert buffer_warning(on_usb, on_usb.radio[0]) is None
