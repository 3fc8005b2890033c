"""Follows the operator's guide on a fresh Debian, under its own systemd, up to located echoes from simulated X300s.

    sudo python -m tests.operations.fresh_root FOLDER

It needs debootstrap, systemd-container, the package registries, 15 GB in FOLDER and about ten minutes. The commands
are the guide's own, and those that `rxstream install` prints. The guide's editor changes only the addresses.
The journal is left in FOLDER/journal.txt.

Debian boots in a new cgroup and new namespaces, with no network but loopback, and with the kernel's settings
read-only. Only `apt` and `pip` get this host's network, and its settings for reaching the registries.
"""

import contextlib
import os
import re
import shutil
import signal
import ssl
import stat
import subprocess
import sys
import time
from pathlib import Path

from rxstream.config import load_site
from rxstream.products import Timing
from rxstream.storage.level2 import LEVEL2
from rxstream_sim.demo.score import format_scores, score
from rxstream_sim.sky import load_sky, truth_rows
from tests.operations.manager import DECODE, RECORD, UNSHARE, ManagedSite, in_new_cgroup, run
from tests.support.commands import wait_for

CHECKOUT = Path(__file__).parents[2]
GUIDE = (CHECKOUT / "docs/operations.md").read_text()
#: Paths in the fresh root.
ITS_CHECKOUT, SITE, REGISTRY_SETTINGS = "/root/rxstream", "/etc/rxstream/site.toml", "/root/registries"
SKY = "configs/demo-sky.toml"
ENVIRONMENT = {
    "PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
    "HOME": "/root",
    "LANG": "C.UTF-8",
}
#: Enough to install packages, and too little to change the host's clock, kernel, network or mounts.
CAPABILITIES = "-all,+chown,+dac_override,+fowner,+fsetid,+kill,+setgid,+setuid,+setfcap,+sys_chroot,+audit_write"
#: Debian's own gpsd holds 127.0.0.1, so the simulated one gets another address too.
ADDRESSES = {"192.168.10.": "127.0.0.", '"127.0.0.1"': '"127.0.0.7"'}
SKY_SECONDS = 30
#: What the recipe would change on this host, were it not confined.
HOST_FILES = ("/etc/passwd", "/etc/group", "/proc/sys/net/core/rmem_max", "/proc/sys/net/core/wmem_max")
HOST_FOLDERS = ("/etc/systemd/system", "/etc/sysctl.d", "/etc/sysusers.d")


class Debian:
    """A booted root, whose systemd has the process id ``pid`` here."""

    def __init__(self, root, pid):
        self.root, self.pid = root, pid

    def path(self, inner):
        return self.root / Path(inner).relative_to("/")

    def process(self, unit):
        """The folder in /proc of a unit's main process."""
        pid = self.run("systemctl", "show", "--value", "--property=MainPID", unit).strip()
        return Path(f"/proc/{self.pid}/root/proc/{pid}")

    def command(self, *words, online=False):
        namespaces = ["--mount", "--pid", "--ipc", "--uts", "--cgroup", *([] if online else ["--net"])]
        enter = ["nsenter", f"--target={self.pid}", *namespaces, "setpriv", f"--bounding-set={CAPABILITIES}"]
        return [*enter, "env", f"--chdir={ITS_CHECKOUT}", *words]

    def run(self, *words, check=True):
        return run(*self.command(*words), check=check, env=ENVIRONMENT)

    def type_in(self, line, check=True):
        """Runs one line as the operator would type it, and shows both it and its output."""
        print(f"# {line}")
        began_s = time.monotonic()
        online = bool(re.match(r"apt |\S*/pip ", line))
        variables = ENVIRONMENT | (registry_variables() if online else {})
        command = self.command("sh", "-c", line, online=online)
        ran = subprocess.run(command, env=variables, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        shown = ran.stdout[-(600 if online and not ran.returncode else 20_000) :]
        print(f"{shown}[{time.monotonic() - began_s:.0f} s]\n")
        assert not (check and ran.returncode), f"status {ran.returncode}"
        return ran.stdout


def registry_variables():
    passed = re.compile(r"(?i)(https?|no)_proxy|PIP_(INDEX_URL|DEFAULT_TIMEOUT)")
    return {name: value for name, value in os.environ.items() if passed.fullmatch(name)} | {
        "APT_CONFIG": f"{REGISTRY_SETTINGS}/apt.conf",
        "DEBIAN_FRONTEND": "noninteractive",
        "PIP_CERT": f"{REGISTRY_SETTINGS}/certificates.pem",
    }


def make_root(folder):
    """A copy of what debootstrap made, which is kept for the next run, with the checkout's files in it."""
    pristine, root = folder / "debian", folder / "root"
    if not pristine.exists():
        run("debootstrap", "bookworm", folder / "unfinished")
        (folder / "unfinished").rename(pristine)
    if root.exists():
        shutil.rmtree(root)
    run("cp", "--archive", pristine, root)
    for name in run("git", "-C", CHECKOUT, "ls-files", "-z").strip("\0").split("\0"):
        (copy := root / ITS_CHECKOUT[1:] / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, copy)
    (settings := root / REGISTRY_SETTINGS[1:]).mkdir()
    (settings / "apt.conf").write_text(run("apt-config", "dump", "Acquire") + 'APT::Get::Assume-Yes "true";\n')
    shutil.copy(os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile, settings / "certificates.pem")
    return root


@contextlib.contextmanager
def booted(root):
    # systemd-nspawn keeps its state in /run, and takes its cgroup from what is mounted.
    run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run")
    run("mount", "-t", "cgroup2", "cgroup2", "/sys/fs/cgroup")
    options = ["--boot", "--private-network", "--register=no", "--keep-unit", "--link-journal=no", "--console=passive"]
    # With bpf, systemd can enforce which devices a service may open.
    options += ["--resolv-conf=copy-host", "--system-call-filter=bpf", f"--directory={root}"]
    with subprocess.Popen(["systemd-nspawn", *options], env=ENVIRONMENT, stdout=subprocess.DEVNULL) as nspawn:
        try:
            pid = wait_for(lambda: run("pgrep", "--exact", f"--parent={nspawn.pid}", "systemd", check=False), "systemd")
            debian = Debian(root, int(pid))
            wait_for(Path(f"/proc/{debian.pid}/root/run/systemd/private").exists, "the manager")
            # What this folder changes is the network of whoever writes there, and apt runs in the host's.
            enter = ["nsenter", f"--target={debian.pid}"]
            run(*enter, "--mount", "--pid", "mount", "-o", "remount,bind,ro", "/proc/sys/net")
            # UHD cannot look up an address on a host that has none but 127.0.0.1.
            run(*enter, "--net", "ip", "address", "add", "127.0.0.2/8", "dev", "lo")
            print("systemd is", debian.run("systemctl", "is-system-running", "--wait", check=False))
            assert debian.run("ls", "/sys/class/net").split() == ["lo"]
            yield debian
        finally:
            # An orderly shutdown.
            nspawn.terminate()


def follow_recipe(debian):
    for line in re.search(r"(?s)## Install\n.*?```sh\n(.*?)```", GUIDE)[1].splitlines():
        if line.startswith("editor "):
            change_addresses(debian.path(line.split()[1]))
        else:
            printed = debian.type_in(line)
    switch_on_radios(debian)
    for line in printed.partition("Next, as root:\n")[2].splitlines():
        # The limits on socket buffers belong to the host, and stay as they are.
        debian.type_in(line.strip(), check="sysctl" not in line.split())


def switch_on_radios(debian):
    """A real radio never waits for the host's processor, so the simulator comes first under either scheduling rule."""
    rehearsal = f"rxstream sim x300 --config {SITE} --sky {ITS_CHECKOUT}/{SKY}"
    debian.type_in(f"systemd-run --unit=radios --nice=-15 --property=CPUWeight=10000 {rehearsal}")
    wait_for(lambda: "Ready." in debian.run("journalctl", "--unit=radios"), "the radios")
    # Without the cgroup's cpu controller, each service has an equal share, which only this file changes.
    if (autogroup := debian.process("radios") / "autogroup").exists():
        autogroup.write_text("-15")


def change_addresses(site_file):
    text = site_file.read_text()
    for real, simulated in ADDRESSES.items():
        assert real in text
        text = text.replace(real, simulated)
    site_file.write_text(text)


def show_processor_shares(debian, units):
    """Lets the site run for ``SKY_SECONDS``. The figures are to be set beside doctor's."""

    def used_s():
        threads = (debian.process(unit).glob("task/*/schedstat") for unit in units)
        return [sum(int(path.read_text().split()[0]) for path in paths) / 1e9 for paths in threads]

    began_s, before_s = time.monotonic(), used_s()
    time.sleep(SKY_SECONDS)
    for unit, before, after in zip(units, before_s, used_s(), strict=True):
        print(f"{unit} took {(after - before) / (time.monotonic() - began_s):.1%} of a core")


def check_echoes(site, output):
    """Judges the integrations that every antenna had whole."""
    seconds = [
        echoes
        for path in sorted((output / "level2").rglob("*.h5"))
        for echoes in LEVEL2.read(path, None)
        if (echoes.scans_used, echoes.antennas_used) == (site.decode.scans, site.antenna_count)
    ]
    assert len(seconds) >= SKY_SECONDS
    assert {echoes.timing_quality for echoes in seconds} == {Timing.LOCKED}
    first, end = seconds[0].start_sample, seconds[-1].start_sample + site.integration_samples
    scores = score(site, seconds, truth_rows(load_sky(CHECKOUT / SKY), site, first, end))
    located = sum(int(echoes.valid.sum()) for echoes in seconds)
    print(f"{len(seconds)} whole integrations, with {located} cells located", format_scores(scores), sep="\n")
    assert {row.kind for row in scores} == {"point", "meteor", "aurora"}
    for row in scores:
        assert row.found >= 0.9 * row.expected, row
        assert row.position_error_km < 3, row


def check_usb(debian, managed):
    """Makes the first radio a B210, and lets each service try two device files, behind which there is no device."""
    site_file = debian.path(SITE)
    site_file.write_text(re.sub(r"(?m)^address = .*", 'model = "b210"\nserial = "31A"', site_file.read_text(), count=1))
    debian.run("rxstream", "install", "--config", SITE)
    (folder := Path(f"/proc/{debian.pid}/root/dev/bus/usb/064")).mkdir(parents=True)
    for name, major in (("usb", 189), ("other", 60)):
        assert not Path(f"/sys/dev/char/{major}:8191").exists()
        os.mknod(folder / name, stat.S_IFCHR, os.makedev(major, 8191))
        (folder / name).chmod(0o666)
    tries = [f"ExecStartPre=-sed -n w/dev/bus/usb/064/{name} /dev/null" for name in ("usb", "other")]
    debian.path("/etc/systemd/system/rxstream-.service.d/try.conf").write_text("\n".join(["[Service]", *tries, ""]))
    managed.systemctl("daemon-reload")
    on_usb, *others = units = [*managed.radios[:2], DECODE]
    managed.systemctl("start", *units)
    wait_for(lambda: "not found" in debian.run("journalctl", "--unit", on_usb, "--since=-10s"), "UHD to search USB")
    managed.systemctl("stop", *units)
    answers = {unit: dict(re.findall(r"064/(\w+): (.*)", debian.run("journalctl", "--unit", unit))) for unit in units}
    # Only a file that the sandbox lets through gets the kernel's answer that it has no such device.
    assert answers[on_usb]["usb"].startswith("No such device"), answers
    assert answers[on_usb]["other"] == "Operation not permitted", answers
    assert {answer for unit in others for answer in answers[unit].values()} == {"No such file or directory"}, answers
    print("only", on_usb, "may open USB devices")


def check_site(debian, began_s):
    site = load_site(debian.path(SITE))
    radios = [f"rxstream-acquire@{radio.name}.service" for radio in site.radio]
    output = debian.path(site.output.directory)
    managed = ManagedSite(debian.run, ["rxstream", "status", "--config", SITE], radios, output, "--system")
    managed.check_started()
    print(f"healthy, with Level 2, {time.monotonic() - began_s:.0f} s after the recipe's first line")
    show_processor_shares(debian, [*radios, RECORD])
    for unit in (radios[0], DECODE):
        managed.check_restart(unit, signal.SIGKILL)
    managed.check_target_restart()
    managed.check_stop()
    check_echoes(site, output)
    check_usb(debian, managed)


def host_state():
    files = {name: Path(name).read_text() for name in HOST_FILES if Path(name).exists()}
    return files, {path for folder in HOST_FOLDERS for path in Path(folder).rglob("*")}


def inside(folder):
    before = host_state()
    with booted(make_root(folder)) as debian:
        try:
            began_s = time.monotonic()
            follow_recipe(debian)
            check_site(debian, began_s)
        finally:
            (folder / "journal.txt").write_text(debian.run("journalctl", "--output=short-precise", "--all"))
    assert host_state() == before
    print("passed")


if __name__ == "__main__":
    if os.getpid() == 1 and sys.argv[1] == "--inside":
        inside(Path(sys.argv[2]))
    elif len(sys.argv) == 2 and not sys.argv[1].startswith("-"):
        sys.exit(
            in_new_cgroup([*UNSHARE, sys.executable, "-um", __spec__.name, "--inside", Path(sys.argv[1]).resolve()])
        )
    else:
        sys.exit(__doc__)
