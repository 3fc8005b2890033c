import json
import socket
from types import SimpleNamespace
from unittest import mock

import pytest

from rxstream import UserError
from rxstream.operations import doctor
from rxstream.operations.headroom import StageCosts, synthetic_window
from rxstream.stages import DecodeStage, LocateStage
from rxstream.stream.keys import make_keys, secret_path
from tests.support.commands import refusal, rxstream
from tests.support.sites import saved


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
    monkeypatch.setattr(doctor.gps, "probe", mock.Mock(side_effect=AssertionError))
    monkeypatch.setattr(doctor, "measure_stages", lambda _site: StageCosts(100, 0.1, 0.05))
    verdicts = {check: found["verdict"] for check, found in findings("--config", site.source, status=0).items()}
    skipped = dict.fromkeys(("uhd", "gpsd", "buffers"), "skipped")
    assert verdicts == skipped | {"streams": "ok", "disk": "warning", "cpu": "ok"}
    assert not site.output.directory.exists()
    assert "cure     set record.max_gb well under 99" in rxstream("doctor", "--config", site.source)[0]


def test_a_radios_host_is_told_of_uhd_and_gpsd(site, monkeypatch):
    monkeypatch.setattr(doctor.uhd_import, "load_uhd", mock.Mock(side_effect=UserError("no UHD; install it")))
    # Bound, so that it is nobody else's, but not listening.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        radios = [radio | {"address": "127.0.0.1"} for radio in site.resolved()["radio"]]
        gps = {"host": "127.0.0.1", "port": closed.getsockname()[1]}
        site = type(site).from_values(site.resolved() | {"radio": radios, "acquisition": {}, "gps": gps}, site.source)
        found = findings("--config", saved(site).source, "--daemon", "acquire", status=1)
    assert found["uhd"] == {"check": "uhd", "verdict": "problem", "words": "no UHD", "cure": "install it"}
    assert [found[check]["verdict"] for check in ("gpsd", "cpu")] == ["problem", "skipped"]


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
