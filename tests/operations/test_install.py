import dataclasses
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from rxstream import UserError, load_site
from rxstream.operations.access import Account
from rxstream.operations.install import Installation
from rxstream.resources import bundled
from rxstream.stream.endpoints import daemon_names
from tests.support.commands import refusal, rxstream
from tests.support.sites import saved

AWKWARD = """50% of $HOME's "site" \\ ${USER} %h"""
OTHER_SERVICES = [f"rxstream-{name}.service" for name in ("monitor", "drift", "summary", "beacon")]
TIMERS = ["rxstream-drift.timer", "rxstream-summary.timer"]
SERVICES = [f"rxstream-{name}.service" for name in ("acquire@a", "record", "decode", "locate")]
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")


@pytest.fixture(autouse=True)
def own_settings(monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", "/settings")


def install(site, root, *options):
    """The folder of the units, and what the command printed."""
    printed, _ = rxstream("install", "--config", site.source, "--root", root, "--no-check", *options)
    return root / ("settings/systemd/user" if "--user" in options else "etc/systemd/system"), printed


def analyze(*arguments, **variables):
    ran = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True, env=os.environ | variables)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout + ran.stderr


def setting(path, key):
    return " ".join(re.findall(rf"(?m)^{key}=(.*)$", path.read_text()))


@needs_systemd
@pytest.mark.parametrize("manager", ["as shipped", "system", "user"])
def test_units_verify_and_are_sandboxed(site, tmp_path, manager):
    options = ["--user"] * (manager == "user")
    folder = bundled("systemd") if manager == "as shipped" else install(site, tmp_path / "root", *options)[0]
    scope = {"XDG_RUNTIME_DIR": str(tmp_path)}
    units = [folder / name for name in (*SERVICES, *OTHER_SERVICES, *TIMERS, "rxstream.target", "rxstream.slice")]
    assert "rxstream" not in analyze(*options, "verify", "--recursive-errors=no", *units, **scope)
    report = analyze(*options, "security", "--offline=true", "--threshold=40", *units[:8], **scope)
    exposures = [float(level) for level in re.findall(r"exposure level for \S+: ([\d.]+)", report)]
    assert len(exposures) == 8
    assert max(exposures) <= 4


def test_units_never_give_up_and_rank_in_the_order_of_the_data():
    units = [bundled("systemd") / name.replace("@a", "@") for name in SERVICES]
    for unit in units:
        keys = ("Type", "Restart", "StartLimitIntervalSec", "User", "PartOf")
        assert [setting(unit, key) for key in keys] == ["notify", "always", "0", "rxstream", "rxstream.target"]
        assert int(setting(unit, "WatchdogSec")) > 30
    for key, sign in (("Nice", 1), ("OOMScoreAdjust", 1), ("CPUWeight", -1)):
        ranks = [sign * int(setting(unit, key)) for unit in units]
        assert ranks == sorted(set(ranks))
    assert set(SERVICES[1:]) <= set(setting(units[0], "After").split())
    assert SERVICES[3] in setting(units[2], "After").split()


@needs_systemd
@pytest.mark.parametrize("python_folder", ["100% $plain", AWKWARD])
def test_systemd_reads_awkward_paths_as_text(site, tmp_path, python_folder):
    for name in {AWKWARD, python_folder}:
        (tmp_path / name).mkdir()
    (python := tmp_path / python_folder / "python").symlink_to(sys.executable)
    site = load_site(shutil.copy(site.source, tmp_path / AWKWARD))
    installation = Installation(site, daemon_names(site), root=tmp_path, interpreter=python)
    installation.write()
    unit = tmp_path / "etc/systemd/system/rxstream-decode.service"
    dump = analyze("verify", "--recursive-errors=no", unit, SYSTEMD_LOG_LEVEL="debug")
    assert f"ReadWritePaths: {site.output.directory}\n" in dump
    words = shlex.split(re.search(r"Command Line: (.*)", dump)[1].replace("\\$", "$"))
    assert words[-7:] == [str(python), "-P", "-m", "rxstream", "decode", "--config", str(site.source)]
    assert setting(unit, "ExecStart").startswith(":")
    assert str(site.output.directory) in [shlex.split(step)[-1] for step in installation.next_steps()]


def test_a_path_cannot_add_a_line_to_a_unit(site, tmp_path):
    site = saved(site, output={"directory": "data\nUser=root"})
    assert "control characters" in refusal(
        "install", "--config", site.source, "--root", tmp_path / "root", "--no-check"
    )
    assert not (tmp_path / "root").exists()


def test_it_writes_the_system_files_and_enables_nothing(site, tmp_path):
    folder, printed = install(site, tmp_path / "root")
    wanted = {
        *SERVICES,
        "rxstream-acquire@b.service",
        "rxstream-acquire@c.service",
        "rxstream-monitor.service",
        *TIMERS,
    }
    assert set(setting(folder / "rxstream.target", "Wants").split()) == wanted
    assert "u rxstream" in (tmp_path / "root/etc/sysusers.d/rxstream.conf").read_text()
    assert "rmem_max" in (tmp_path / "root/etc/sysctl.d/60-rxstream.conf").read_text()
    assert setting(folder / "rxstream-acquire@.service", "ReadWritePaths") == f"-{site.output.directory}"
    assert "systemctl enable rxstream.target" in printed
    assert not [path for path in (tmp_path / "root").rglob("*") if path.is_symlink()]


def test_a_user_manager_gets_no_user_and_no_system_files(site, tmp_path):
    folder, printed = install(site, tmp_path / "root", "--user")
    assert not setting(folder / "rxstream-decode.service", "User")
    assert setting(folder / "rxstream.target", "WantedBy") == "default.target"
    assert not (tmp_path / "root/etc").exists()
    assert "loginctl enable-linger" in printed


def test_a_host_gets_only_its_own_daemons_and_secrets(site, tmp_path):
    command = ["install", "--config", site.source, "--root", tmp_path, "--no-check", "--daemon"]
    assert "has no daemon 'decoder'" in refusal(*command, "decoder")
    assert "stream.endpoints.decode: locate needs decode" in refusal(*command, "locate")
    site = saved(site, stream={"endpoints": {"decode": "tcp://192.0.2.1:5600"}})
    folder, printed = install(site, tmp_path, "--daemon", "locate")
    assert (
        setting(folder / "rxstream.target", "Wants")
        == "rxstream-locate.service rxstream-monitor.service rxstream-summary.timer"
    )
    assert re.findall(r"\w+\.secret", printed) == ["subscriber.secret"]
    folder, printed = install(site, tmp_path, "--daemon", "acquire", "--daemon", "record")
    assert len(setting(folder / "rxstream.target", "Wants").split()) == 4


@pytest.mark.parametrize(
    ("output", "key", "value"), [("/home/someone/data", "ProtectHome", "read-only"), ("/var/tmp/x", "PrivateTmp", "no")]
)
def test_the_sandbox_opens_for_a_folder_that_it_would_hide(site, tmp_path, output, key, value):
    folder, _ = install(saved(site, output={"directory": output}), tmp_path)
    assert setting(folder / "rxstream-.service.d/20-site.conf", key) == value


def test_it_refuses_what_the_service_user_could_not_read(site, tmp_path, monkeypatch):
    (tmp_path / "closed").mkdir(mode=0o700)
    (python := tmp_path / "closed/python").symlink_to("/bin/sh")
    installation = Installation(site, ["locate"], interpreter=python)
    with pytest.raises(UserError, match=r"could not reach the interpreter.*--user"):
        installation.check_access()
    dataclasses.replace(installation, user_manager=True).check_access()

    # With this user's own rights all else can be read, wherever the tests are installed.
    monkeypatch.setattr(Account, "named", lambda _name: Account(os.getuid(), tuple(os.getgroups())))
    installation.check_access()
    (tmp_path / "small-sky.toml").chmod(0o200)
    with pytest.raises(UserError, match=r"small-sky\.toml: .* could not reach a file that the site file names"):
        installation.check_access()


@pytest.mark.parametrize(
    "table", ['[[link]]\nname = "b"\nlatitude_deg = 59\nlongitude_deg = 9\n[link.code]', "[[clean.other_codes]]"]
)
def test_every_codes_file_must_be_readable(site, tmp_path, monkeypatch, table):
    monkeypatch.setenv("HOME", str(tmp_path))
    (chips := tmp_path / "other.txt").write_text(" ".join(map(str, site.chips[::-1])))
    with site.source.open("a") as file:
        file.write(f'\n{table}\nchips_file = "~/other.txt"\nchip_rate_hz = 25_000\n')
    monkeypatch.setattr(Account, "obstacle", lambda _self, path, _wanted: path if path == chips else None)
    assert f"{chips}: the user" in refusal("install", "--config", site.source, "--root", tmp_path / "root")


def test_an_unreadable_site_file_is_named(site, tmp_path, monkeypatch):
    monkeypatch.setattr(Account, "obstacle", lambda _self, path, _wanted: path if path == site.source else None)
    assert "could not reach the site file" in refusal("install", "--config", site.source, "--root", tmp_path / "root")
    assert not (tmp_path / "root").exists()


def test_an_obstacle_is_found_behind_links():
    # pytest's own folders are closed to others.
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        (folder := Path(name).resolve()).chmod(0o755)
        (closed := folder / "closed").mkdir(mode=0o700)
        (closed / "middle").symlink_to("/bin/sh")
        (python := folder / "python").symlink_to("closed/middle")
        assert Account().obstacle(python, os.X_OK) == closed
        assert Account(os.getuid()).obstacle(python, os.X_OK) is None
        closed.chmod(0o750)
        assert Account(gids=(closed.stat().st_gid,)).obstacle(python, os.X_OK) is None
        closed.chmod(0o755)
        assert Account().obstacle(python, os.X_OK) is None
        assert Account().obstacle(python, os.W_OK) == python


def with_usb_radio(site, **acquisition):
    first, *others = site.resolved()["radio"]
    radios = [first | {"model": "b210", "serial": "31A"}, *others]
    settings = {"radio": radios, "acquisition": {"driver": "usrp", **acquisition}}
    return saved(type(site).from_values(site.resolved() | settings, site.source))


def settings_in_force(folder, unit):
    """systemd's own reading of a unit with all its drop-ins."""
    return analyze("verify", "--recursive-errors=no", folder / unit, SYSTEMD_LOG_LEVEL="debug").partition("-> Unit ")[2]


@needs_systemd
def test_only_the_unit_of_a_radio_on_usb_gets_usb(site, tmp_path):
    closed, _ = install(site, tmp_path / "ethernet")
    folder, _ = install(with_usb_radio(site), tmp_path / "usb")
    drop_in = Path("rxstream-acquire@a.service.d/30-usb.conf")
    before, after = (
        {path.relative_to(units): path.read_text() for path in units.rglob("*") if path.is_file()}
        for units in (closed, folder)
    )
    assert after == before | {drop_in: after[drop_in]}
    in_force = settings_in_force(folder, SERVICES[0])
    for line in ("BindPaths: /dev/bus/usb:/dev/bus/usb", "DeviceAllow: char-189 rw", "PrivateDevices: yes"):
        assert line in in_force
    other = settings_in_force(folder, "rxstream-acquire@b.service")
    assert "PrivateDevices: yes" in other
    assert "char-189" not in other and "/dev/bus" not in other
    analyze("security", "--offline=true", "--threshold=40", folder / SERVICES[0])


def test_usb_is_closed_again_when_the_radio_leaves_it_or_this_host(site, tmp_path):
    folder, _ = install(with_usb_radio(site), tmp_path)
    (own := folder / "rxstream-acquire@a.service.d/override.conf").write_text("[Service]\n")
    install(saved(site), tmp_path)
    assert list(own.parent.iterdir()) == [own]
    install(with_usb_radio(site), tmp_path, "--daemon", "acquire-b")
    assert list(own.parent.iterdir()) == [own]
    install(with_usb_radio(site, driver="simulated"), tmp_path)
    assert list(own.parent.iterdir()) == [own]


@pytest.mark.parametrize("options", [[], ["--user"]])
def test_a_radio_on_usb_gets_the_hosts_group_for_usrps(site, tmp_path, monkeypatch, options):
    monkeypatch.setattr("rxstream.operations.install.usb_group", lambda: "usrp")
    folder, printed = install(with_usb_radio(site), tmp_path, *options)
    joined = [path.parent.name for path in folder.rglob("*.conf") if setting(path, "SupplementaryGroups") == "usrp"]
    assert joined == ([] if options else ["rxstream-acquire@a.service.d"])
    assert ("-G usrp" in printed) == (not options)


@pytest.mark.parametrize("named_by", ["variable", "device_args"])
def test_images_in_a_home_folder_are_shown_to_the_radio_on_usb_alone(site, tmp_path, monkeypatch, named_by):
    images = Path("/home/someone/images")
    # The tests themselves may be installed in a home folder.
    monkeypatch.setattr(Installation, "_needs", lambda _self: [])
    if named_by == "variable":
        monkeypatch.setenv("UHD_IMAGES_DIR", str(images))
    site = with_usb_radio(site, device_args=f"fpga={images}/own.bin" * (named_by == "device_args"))
    folder, _ = install(site, tmp_path)
    drop_in = folder / "rxstream-acquire@a.service.d/30-usb.conf"
    assert [path for path in folder.rglob("*.conf") if setting(path, "ProtectHome") == "read-only"] == [drop_in]
    assert (f"UHD_IMAGES_DIR={images}" in setting(drop_in, "Environment")) == (named_by == "variable")
    monkeypatch.setattr(Account, "obstacle", lambda _self, path, _wanted: images.parent)
    assert "could not reach a radio's image" in refusal("install", "--config", site.source, "--root", tmp_path)


@needs_systemd
def test_only_a_radio_may_ask_about_the_hosts_clock_and_none_may_set_it(site, tmp_path):
    folder, _ = install(site, tmp_path)
    for unit in SERVICES:
        in_force = settings_in_force(folder, unit)
        calls = re.search(r"SystemCallFilter: (.*)", in_force)[1].split()
        may_ask = "clock_adjtime" in calls and "ProtectClock: no" in in_force
        assert may_ask == ("acquire" in unit)
        assert "clock_settime" not in calls
        assert re.search(r"(?m)CapabilityBoundingSet: *$", in_force)
