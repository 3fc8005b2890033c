"""Sees the installed units start, restart and stop under a real systemd user manager. It takes a few minutes.

    sudo python -m tests.operations.user_manager

Everything happens in a new cgroup and in private namespaces, on a tmpfs, so the host need not run systemd and is left
as it was. The manager runs as `nobody` if that user can read this Python, and otherwise as root.
"""

import functools
import os
import pwd
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

from rxstream.config import load_site
from rxstream.operations.access import Account
from tests.operations.manager import DECODE, STAGES, UNSHARE, ManagedSite, in_new_cgroup, run
from tests.support.commands import RXSTREAM, wait_for
from tests.support.sites import DATA, saved

HOME = Path("/run/home")
SITE = HOME / """50% of $HOME's "site" \\ ${USER} %h""" / "small.toml"
RADIOS = [f"rxstream-acquire@{name}.service" for name in "abc"]
LONGEST_WATCHDOG_S = 180
USER = pwd.getpwnam("root" if Account.named("nobody").obstacle(Path(sys.executable), os.X_OK) else "nobody")
AS_USER = {
    "user": USER.pw_uid,
    "group": USER.pw_gid,
    "extra_groups": [],
    "env": {
        "PATH": "/usr/bin:/bin",
        "HOME": str(HOME),
        "XDG_RUNTIME_DIR": f"/run/user/{USER.pw_uid}",
        # None of the host's own user units or generators.
        "SYSTEMD_UNIT_PATH": f"{HOME}/.config/systemd/user:/run/targets",
        "SYSTEMD_GENERATOR_PATH": "/run/none",
        "SYSTEMD_ENVIRONMENT_GENERATOR_PATH": "/run/none",
    },
}
MANAGED = ManagedSite(
    functools.partial(run, **AS_USER), [*RXSTREAM, "status", "--config", SITE], RADIOS, SITE.parent / "data", "--user"
)
systemctl, shown, check_restart = MANAGED.systemctl, MANAGED.shown, MANAGED.check_restart
SLOW_DAEMON = """
import signal, time
from rxstream.daemons.notify import notify

signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
notify("READY=1")
while signal.SIGTERM not in signal.sigpending():
    notify("WATCHDOG=1")
    time.sleep(0.1)
notify("WATCHDOG=1")
time.sleep(6)
"""


def start_managers():
    for folder in ("/run", "/var/log"):
        run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", folder)
    run("mount", "-t", "cgroup2", "cgroup2", "/sys/fs/cgroup")
    run("ip", "link", "set", "lo", "up")
    runtime = AS_USER["env"]["XDG_RUNTIME_DIR"]
    # A booted systemd would have made the first two.
    for folder in ("system", "unit-root", "journald.conf.d"):
        Path("/run/systemd", folder).mkdir(parents=True)
    # Nor is there anything yet for a manager that runs as root to hide files behind.
    Path("/run/systemd/inaccessible/dir").mkdir(0, parents=True)
    Path("/run/systemd/inaccessible/reg").touch(0)
    for folder in ("/run/targets", runtime, SITE.parent):
        Path(folder).mkdir(parents=True)
    for name in ("default", "basic", "shutdown"):
        Path(f"/run/targets/{name}.target").write_text("[Unit]\nDefaultDependencies=no\n")
    # The kernel's log and audit settings are not in any namespace.
    Path("/run/systemd/journald.conf.d/private.conf").write_text("[Journal]\nReadKMsg=no\nAudit=\nForwardToWall=no\n")
    subprocess.Popen(["/lib/systemd/systemd-journald"], env={"SYSTEMD_LOG_TARGET": "null"})
    wait_for(Path("/run/systemd/journal/stdout").exists, "journald")

    for name in ("small.toml", "small-sky.toml"):
        shutil.copy(DATA / name, SITE.parent)
    # TCP and keys need more of the sandbox than the default sockets do. The tmpfs may be small.
    stream = {"security": "curve", "endpoints": {"decode": "tcp://127.0.0.1:5600"}}
    saved(load_site(SITE), stream=stream, record={"min_free_gb": 0})
    delegated = Path("/sys/fs/cgroup/manager")
    delegated.mkdir()
    run("chown", "-R", f"{USER.pw_uid}:{USER.pw_gid}", HOME, runtime, delegated)
    run(*RXSTREAM, "keys", "--config", SITE, **AS_USER)
    steps = run(*RXSTREAM, "install", "--user", "--config", SITE, **AS_USER)
    print(steps)
    run("sh", "-c", re.search(r"mkdir .*", steps)[0], **AS_USER)
    manager = ["/lib/systemd/systemd", "--user", "--log-target=journal"]
    drop = ["setpriv", f"--reuid={USER.pw_uid}", f"--regid={USER.pw_gid}", "--clear-groups"]
    subprocess.Popen(
        [*drop, *manager], env=AS_USER["env"], preexec_fn=lambda: (delegated / "cgroup.procs").write_text("0")
    )
    wait_for(Path(runtime, "systemd/private").exists, "the manager")


def check_start():
    began = time.monotonic()
    systemctl("enable", "rxstream.target")
    systemctl("restart", "rxstream.target")
    print(f"started as {USER.pw_name} in {time.monotonic() - began:.0f} s")
    MANAGED.check_started()
    assert any((HOME / ".cache/rxstream").rglob("*.nbi"))


def show_sandbox():
    """What the kernel says is in force, which a user manager may leave out without a word."""
    for unit in (RADIOS[0], *STAGES):
        process = Path("/proc", shown(unit, "MainPID"))
        nice, oom = os.getpriority(os.PRIO_PROCESS, int(process.name)), int((process / "oom_score_adj").read_text())
        weight = Path("/sys/fs/cgroup" + shown(unit, "ControlGroup"), "cpu.weight")
        print(f"{unit}: nice {nice}, OOM score {oom}, CPU weight {weight.exists() and weight.read_text().strip()}")
    print(
        *re.findall(r"(?m)^(?:Uid|Umask|CapBnd|CapEff|NoNewPrivs|Seccomp).*", (process / "status").read_text()),
        sep="\n",
    )
    own = [
        link.name for link in (process / "ns").iterdir() if link.readlink() != Path("/proc/1/ns", link.name).readlink()
    ]
    print("own namespaces:", *own)
    print(run("findmnt", "--task", process.name, "--list", "--output", "TARGET,FSROOT,VFS-OPTIONS,FS-OPTIONS"))


def check_slow_stop():
    """A stand-in, under the shared settings, for a daemon that builds a file for longer than its watchdog allows."""
    unit = "rxstream-slow.service"
    Path("/run/slow.py").write_text(SLOW_DAEMON)
    Path("/run/targets", unit).write_text(
        f"[Service]\nType=notify\nWatchdogSec=3\nRestart=always\nExecStart={sys.executable} /run/slow.py\n"
    )
    systemctl("daemon-reload")
    systemctl("start", unit)
    systemctl("stop", unit)
    assert shown(unit, "Result") == "success"
    systemctl("start", unit)
    check_restart(unit, signal.SIGSTOP)
    systemctl("stop", unit)


def check_journal():
    log = run("journalctl", "--output", "cat")
    assert "Watchdog timeout" in log
    assert "most recent call first" in log
    warnings = run("journalctl", "--output", "cat", "--priority", "warning", "--identifier", "rxstream-record")
    assert "samples on antennas" in warnings
    assert "first samples" in log
    assert "first samples" not in run("journalctl", "--priority", "warning")
    assert not re.search(r"(?m)^(<\d>|\d\d:\d\d:\d\d )", warnings)


def inside():
    start_managers()
    try:
        check_slow_stop()
        check_start()
        show_sandbox()
        for unit in (RADIOS[0], *STAGES):
            check_restart(unit, signal.SIGKILL)
        killed_at = time.monotonic()
        check_restart(DECODE, signal.SIGSTOP)
        wait_for(MANAGED.healthy, "health")
        # Only a daemon that feeds its watchdog outlasts it.
        time.sleep(max(0, LONGEST_WATCHDOG_S + 5 - (time.monotonic() - killed_at)))
        assert [shown(unit, "NRestarts") for unit in RADIOS + STAGES] == ["1", "0", "0", "1", "2", "1"]
        MANAGED.check_target_restart()
        MANAGED.check_stop()
        check_journal()
    finally:
        # Only a stop removes a service's private folders from the host's /tmp.
        systemctl("stop", "rxstream.target", "rxstream-*")
        print(run("journalctl", "--output", "short-monotonic", "--no-hostname", check=False))
    print("passed")


if __name__ == "__main__":
    if os.getpid() == 1 and sys.argv[1:] == ["--inside"]:
        inside()
    else:
        sys.exit(in_new_cgroup([*UNSHARE, "--net", sys.executable, "-um", __spec__.name, "--inside"]))
