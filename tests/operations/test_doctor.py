import json
import re
import socket
from types import SimpleNamespace
from unittest import mock

import pytest

from rxstream import UserError
from rxstream.operations import daemon_costs, doctor, usb
from rxstream.operations.headroom import StageCosts, synthetic_window
from rxstream.radio.models import RECEIVE_BUFFER_BYTES
from rxstream.stages import DecodeStage, LocateStage
from rxstream.stream.keys import make_keys, secret_path
from tests.support.commands import refusal, rxstream
from tests.support.sites import saved


@pytest.fixture(autouse=True)
def reference_speed(monkeypatch):
    monkeypatch.setattr(daemon_costs, "yardstick_s", lambda: daemon_costs.REFERENCE_YARDSTICK_S)


@pytest.fixture
def free_gb(monkeypatch):
    return lambda size: monkeypatch.setattr(doctor.shutil, "disk_usage", lambda _: SimpleNamespace(free=size * 1e9))


def findings(*options, status):
    shown = json.loads(rxstream("doctor", "--json", *options, status=status)[0])
    assert shown["ok"] == (status == 0)
    assert all(finding["cure"] for finding in shown["findings"] if finding["verdict"] in ("warning", "problem"))
    return {finding["check"]: finding for finding in shown["findings"]}


def test_a_simulated_site_needs_neither_uhd_nor_gpsd(site, monkeypatch, free_gb):
    free_gb(100)
    monkeypatch.setattr(doctor, "probe_time", mock.Mock(side_effect=AssertionError))
    monkeypatch.setattr(doctor, "measure_stages", lambda _site: StageCosts(100, 0.1, 0.05))
    verdicts = {check: found["verdict"] for check, found in findings("--config", site.source, status=0).items()}
    skipped = dict.fromkeys(("uhd", "gpsd", "buffers"), "skipped")
    assert verdicts == skipped | {"streams": "ok", "disk": "warning", "cpu": "ok"}
    assert not site.output.directory.exists()
    assert "cure        set record.max_gb well under 99" in rxstream("doctor", "--config", site.source)[0]


def test_a_radios_host_is_told_of_uhd_and_gpsd(site, monkeypatch):
    monkeypatch.setattr(doctor.uhd_import, "load_uhd", mock.Mock(side_effect=UserError("no UHD; install it")))
    # Bound, so that it is nobody else's, but not listening.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        radios = [radio | {"address": "127.0.0.1"} for radio in site.resolved()["radio"]]
        gps = {"host": "127.0.0.1", "port": closed.getsockname()[1]}
        site = type(site).from_values(site.resolved() | {"radio": radios, "acquisition": {}, "gps": gps}, site.source)
        found = findings("--config", saved(site).source, "--daemon", "acquire", status=1)
        assert doctor.check_gpsd(site).words == found["gpsd"]["words"]
    assert found["uhd"] == {"check": "uhd", "verdict": "problem", "words": "no UHD", "cure": "install it"}
    assert [found[check]["verdict"] for check in ("gpsd", "cpu")] == ["problem", "ok"]
    assert "no GPS was heard" in found["host clock"]["words"]


@pytest.mark.parametrize(("limit", "verdict"), [(212_992, "warning"), (2**25, "ok")])
def test_without_a_site_it_checks_uhd_and_socket_buffers(tmp_path, monkeypatch, limit, verdict):
    (tmp_path / "net/core").mkdir(parents=True)
    (tmp_path / "net/core/rmem_max").write_text(f"{limit}\n")
    (tmp_path / "net/core/wmem_max").write_text(f"{2**26}\n")
    monkeypatch.setattr(doctor, "KERNEL_SETTINGS", tmp_path)
    monkeypatch.setattr(doctor.uhd_import, "load_uhd", mock.Mock())
    found = findings(status=0)
    assert [found[check]["verdict"] for check in ("uhd", "buffers", "gpsd")] == ["ok", verdict, "skipped"]
    assert ("sysctl -w net.core.rmem_max=33554432`" in found["buffers"]["cure"]) == (verdict == "warning")
    assert "--config" in refusal("doctor", "--daemon", "decode")


@pytest.mark.parametrize(
    ("free", "record", "verdict", "words"),
    [
        (44.2, {"max_gb": 40}, "ok", "10.0 hours of Level 0 at 4.3 GB an hour"),
        (44.2, {"max_hours": 11}, "problem", "the ring needs 47.5 GB"),
        (44.2, {"max_hours": 11, "max_gb": 40}, "ok", "the ring needs 40.0 GB"),
        (44.2, {}, "warning", "no ring"),
        (0.5, {"max_gb": 0.1}, "problem", "under record.min_free_gb"),
    ],
)
def test_free_space_is_held_against_the_ring(site, free_gb, free, record, verdict, words):
    free_gb(free)
    finding = doctor.check_disk(site.with_changes(record=record), records=True)
    assert finding.verdict == verdict
    assert words in finding.words


def test_what_the_ring_holds_counts_as_its_room(site, free_gb):
    free_gb(1.0005)
    site = site.with_changes(record={"max_gb": 0.001})
    assert doctor.check_disk(site, records=True).verdict == "problem"
    (hour := site.output.directory / "level0/antenna0/2020-12-13T05-00-00").mkdir(parents=True)
    (hour / "rf@1607835600.000.h5").write_bytes(bytes(600_000))
    assert doctor.check_disk(site, records=True).verdict == "ok"


def test_a_folder_that_cannot_be_written_is_a_problem(site):
    finding = doctor.check_disk(site.with_changes(output={"directory": str(site.source / "data")}), records=False)
    assert (finding.verdict, "cannot be written" in finding.words) == ("problem", True)


def test_a_host_needs_only_its_own_keys(site):
    site = site.with_changes(stream={"endpoints": {"decode": "tcp://192.0.2.1:5600"}})
    assert "rxstream keys" in doctor.check_streams(site, ["locate"]).cure
    make_keys(site)
    secret_path(site, "decode").unlink()
    assert doctor.check_streams(site, ["locate"]).verdict == "ok"
    assert (
        "decode.secret is missing"
        in doctor.check_streams(site, ["acquire-a", "acquire-b", "acquire-c", "decode"]).words
    )
    assert doctor.check_streams(site.with_changes(stream={"security": "plaintext"}), ["locate"]).verdict == "warning"


@pytest.mark.parametrize(
    ("decode_s", "locate_s", "cores", "verdicts"),
    [(0.2, 0.2, 2, ["ok", "ok"]), (0.2, 0.2, 1, ["ok", "ok", "warning"]), (0.3, 0.6, 8, ["warning", "problem"])],
)
def test_costs_are_held_against_an_integration_and_the_cores(site, decode_s, locate_s, cores, verdicts):
    costs = StageCosts(100, decode_s * 2 * site.integration_seconds, locate_s * 2 * site.integration_seconds)
    assert [found.verdict for found in doctor.judge_costs(site, ["decode", "locate"], costs, cores)] == verdicts


def test_the_timed_input_gives_both_stages_their_usual_work(site):
    cells, faults = DecodeStage(site).run(synthetic_window(site))
    assert not faults
    assert len(cells) >= 40
    assert LocateStage(site).run(cells)[0].valid.mean() > 0.8
    costs = doctor.measure_stages(site)
    assert costs.cells == len(cells)
    assert min(costs.decode_s, costs.locate_s) > 0


def on_usrps(site, *radios, **tables):
    """The site on UHD, with these keys added to its first radios."""
    listed = [radio | {"address": f"127.0.0.{2 + index}"} for index, radio in enumerate(site.resolved()["radio"])]
    for radio, keys in zip(listed, radios, strict=False):
        radio.update(keys)
    settings = {"radio": listed, "acquisition": {"driver": "usrp"}} | tables
    return type(site).from_values(site.resolved() | settings, site.source)


def test_a_radio_that_its_daemon_would_refuse_is_a_problem_of_its_own_host(site, monkeypatch):
    monkeypatch.setattr(doctor.uhd_import, "load_uhd", mock.Mock())
    site = on_usrps(site, {"address": ""}, acquisition={"driver": "usrp", "master_clock_hz": 200_000_000})
    assert "radio[0].address: is missing" in doctor.check_uhd(site, ["acquire-a"]).words
    assert doctor.check_uhd(site, ["record"]).verdict == "ok"


def percentages(site, daemons, cores=2, slowness=1):
    found = list(doctor.judge_costs(site, daemons, StageCosts(100, 0.3, 0.1), cores, slowness))
    return [int(share) for finding in found for share in re.findall(r"(\d+)%", finding.words)], found[-1].verdict


def test_each_radio_and_the_recorder_count_towards_the_host(site, monkeypatch):
    monkeypatch.setattr(daemon_costs, "ACQUIRE", daemon_costs.DaemonCost(0.08, 0.2))
    monkeypatch.setattr(daemon_costs, "RECORD", daemon_costs.DaemonCost(0.01, 0.1))
    site, radios = on_usrps(site), ["acquire-a", "acquire-b", "acquire-c"]
    assert ([len(radio.antennas) for radio in site.radio], site.sample_rate_hz) == ([2, 2, 2], 50_000)
    assert percentages(site, radios[:1]) == ([10], "ok")
    assert percentages(site, ["record"]) == ([6], "ok")
    assert percentages(site, [*radios, "record"], cores=1) == ([10, 30, 6, 36], "ok")
    assert percentages(site, [*radios, "record"], cores=1, slowness=2) == ([20, 60, 12, 72], "warning")
    assert percentages(site, [*radios, "record"], cores=1, slowness=3)[1] == "problem"
    # The stages fit into the host, but not beside the radios.
    assert percentages(site, ["decode", "locate"], cores=1)[1] == "ok"
    assert percentages(site, [*radios, "decode", "locate"], cores=1) == ([10, 30, 30, 10, 70], "warning")


def test_a_radios_cost_follows_its_channels_and_its_rate():
    cost = daemon_costs.DaemonCost(0.06, 0.2)
    assert [cost.load(*radio, 1) for radio in ((1, 200_000), (4, 200_000), (2, 10**6))] == pytest.approx(
        [0.10, 0.22, 0.46]
    )


def test_a_faster_yardstick_does_not_lower_the_estimate(monkeypatch):
    monkeypatch.setattr(daemon_costs, "yardstick_s", lambda: daemon_costs.REFERENCE_YARDSTICK_S / 3)
    assert daemon_costs.host_slowness() == 1


def test_a_slower_yardstick_raises_the_estimate(site, monkeypatch):
    monkeypatch.setattr(daemon_costs, "yardstick_s", lambda: 1000 * daemon_costs.REFERENCE_YARDSTICK_S)
    assert [found.verdict for found in doctor.examine(site, ["record"]) if found.check == "cpu"] == ["problem"]


@pytest.mark.parametrize(
    ("missing", "cure"),
    [
        (None, ""),
        ("radio", "power and USB cable"),
        ("rule", "apt install uhd-host"),
        ("image", "uhd_images_downloader"),
    ],
)
def test_a_radio_on_usb_needs_its_device_and_its_images(site, tmp_path, monkeypatch, missing, cure):
    def find_image_path(name, _search_paths):
        if missing == "image" and name == "usrp_b210_fpga.bin":
            raise RuntimeError("EnvironmentError: IOError: Could not find the image")
        return __file__

    devices = {"usb2": "1d6b 0003 2 1", "2-0:1.0": "", "2-1": "2500 0020 2 14" * (missing != "radio")}
    for name, values in devices.items():
        (device := tmp_path / "sys" / name).mkdir(parents=True)
        for key, value in zip(("idVendor", "idProduct", "busnum", "devnum"), values.split(), strict=False):
            (device / key).write_text(f"{value}\n")
    (tmp_path / "dev/002").mkdir(parents=True)
    if missing != "rule":
        (tmp_path / "dev/002/014").touch()
    monkeypatch.setattr(usb, "USB_DEVICES", tmp_path / "sys")
    monkeypatch.setattr(usb, "DEVICE_FILES", tmp_path / "dev")
    monkeypatch.setattr(doctor.uhd_import, "load_uhd", lambda: SimpleNamespace(find_image_path=find_image_path))
    internal = {"driver": "usrp", "clock_source": "internal", "time_source": "internal"}
    site = on_usrps(site, {"model": "b210", "serial": "31A", "address": ""}, acquisition=internal)
    [finding] = [found for found in doctor.examine(site, ["acquire-a"]) if found.check == "usb"]
    assert (finding.verdict, cure in finding.cure) == ("problem" if missing else "ok", True)
    assert "usb" not in [found.check for found in doctor.examine(site, ["acquire-b"])]


@pytest.mark.parametrize(
    ("device_args", "needed"),
    [
        ("", RECEIVE_BUFFER_BYTES),
        ("recv_buff_size=100000000", 10**8),
        ("recv_buff_size=1000", RECEIVE_BUFFER_BYTES),
        ("recv_buff_size=9000000000", 2**30 - 1),
    ],
)
def test_doctor_and_install_follow_the_buffer_that_the_driver_asks_for(
    site, tmp_path, monkeypatch, device_args, needed
):
    site = saved(on_usrps(site, acquisition={"driver": "usrp", "device_args": device_args}))
    rxstream("install", "--config", site.source, "--root", tmp_path, "--no-check")
    assert f"net.core.rmem_max = {needed}\n" in (tmp_path / "etc/sysctl.d/60-rxstream.conf").read_text()
    (tmp_path / "net/core").mkdir(parents=True)
    (tmp_path / "net/core/wmem_max").write_text(f"{2**25}\n")
    monkeypatch.setattr(doctor, "KERNEL_SETTINGS", tmp_path)
    for limit, verdict in ((needed - 1, "warning"), (needed, "ok")):
        (tmp_path / "net/core/rmem_max").write_text(f"{limit}\n")
        assert doctor.check_socket_buffers(site, ["acquire-a"]).verdict == verdict


def test_a_site_with_only_an_octoclock_is_not_asked_for_gpsd_and_is_told_that_it_needs_uhd(site, monkeypatch):
    no_uhd = mock.Mock(side_effect=UserError("no UHD; install it"))
    monkeypatch.setattr(doctor.uhd_import, "load_uhd", no_uhd)
    monkeypatch.setattr("rxstream.operations.time_probe.load_uhd", no_uhd)
    site = saved(on_usrps(site, gps={"sources": ["octoclock"], "octoclock": "127.0.0.9"}))
    found = findings("--config", site.source, "--daemon", "acquire", status=1)
    assert ("gpsd" in found, found["octoclock"]["cure"]) == (False, "install it")


def test_a_buffer_size_that_is_no_number_is_a_problem_and_the_other_checks_go_on(site, monkeypatch):
    monkeypatch.setattr(doctor.uhd_import, "load_uhd", mock.Mock())
    monkeypatch.setattr(doctor, "probe_time", lambda _site: [])
    site = saved(on_usrps(site, acquisition={"driver": "usrp", "device_args": "recv_buff_size=much"}))
    found = findings("--config", site.source, "--daemon", "acquire", status=1)
    assert "acquisition.device_args" in found["uhd"]["words"]
    assert found["cpu"]["verdict"] == "ok"
