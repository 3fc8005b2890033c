"""What the checks under a real systemd share: a cgroup for it, and the life of a site that it runs."""

import json
import os
import re
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tests.support.commands import wait_for

UNSHARE = ["unshare", "--cgroup", "--mount", "--ipc", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child"]
RECORD, DECODE, LOCATE = STAGES = [f"rxstream-{name}.service" for name in ("record", "decode", "locate")]


def run(*command, check=True, **options):
    return subprocess.run(list(map(str, command)), check=check, text=True, stdout=subprocess.PIPE, **options).stdout


def in_new_cgroup(command):
    """A manager takes charge of every process in its cgroup, so it gets an empty one."""
    mount = next(line.split()[1] for line in Path("/proc/mounts").read_text().splitlines() if " cgroup2 " in line)
    own = re.search(r"(?m)^0::/(.*)$", Path("/proc/self/cgroup").read_text())[1]
    cgroup = Path(mount, own, f"rxstream-check-{os.getpid()}")
    cgroup.mkdir()
    try:
        return subprocess.run(command, preexec_fn=lambda: (cgroup / "cgroup.procs").write_text("0")).returncode
    finally:
        wait_for(lambda: "populated 0" in (cgroup / "cgroup.events").read_text(), "the cgroup to empty")
        for folder, _, _ in os.walk(cgroup, topdown=False):
            Path(folder).rmdir()


@dataclass
class ManagedSite:
    """``run`` runs a command where the manager is. ``status`` is the command that asks how the site is."""

    run: Callable[..., str]
    status: list
    radios: list[str]
    output: Path
    scope: str

    @property
    def units(self):
        return self.radios + STAGES

    def systemctl(self, *arguments):
        return self.run("systemctl", self.scope, *arguments).strip()

    def shown(self, unit, name):
        return self.systemctl("show", "--value", "--property", name, unit)

    def healthy(self):
        return json.loads(self.run(*self.status, "--json", check=False))["healthy"]

    def assert_in_order(self, earlier, ended, later, began):
        last_end = max(int(self.shown(unit, ended)) for unit in earlier)
        assert last_end <= min(int(self.shown(unit, began)) for unit in later)

    def check_started(self):
        for unit in self.units:
            assert (self.shown(unit, "SubState"), self.shown(unit, "NRestarts")) == ("running", "0"), unit
        self.assert_in_order([LOCATE], "ActiveEnterTimestampMonotonic", [DECODE], "InactiveExitTimestampMonotonic")
        self.assert_in_order(STAGES, "ActiveEnterTimestampMonotonic", self.radios, "InactiveExitTimestampMonotonic")
        wait_for(lambda: any((self.output / "level2").rglob("*.journal")), "Level 2")
        wait_for(self.healthy, "health")
        print(self.run(*self.status, check=False))

    def check_restart(self, unit, ending):
        pid, restarts, began = self.shown(unit, "MainPID"), int(self.shown(unit, "NRestarts")), time.monotonic()
        self.systemctl("kill", "--kill-whom=main", f"--signal={ending.name}", unit)
        wait_for(
            lambda: self.shown(unit, "MainPID") not in (pid, "0") and self.shown(unit, "SubState") == "running",
            "a restart",
        )
        assert int(self.shown(unit, "NRestarts")) == restarts + 1
        print(f"{unit} ran again {time.monotonic() - began:.0f} s after {ending.name}")

    def check_target_restart(self):
        pids = {self.shown(unit, "MainPID") for unit in self.units}
        self.systemctl("restart", "rxstream.target")
        assert not {self.shown(unit, "MainPID") for unit in self.units} & {"0", *pids}
        self.assert_in_order(STAGES, "ActiveEnterTimestampMonotonic", self.radios, "InactiveExitTimestampMonotonic")
        wait_for(self.healthy, "health")

    def check_stop(self):
        began = time.monotonic()
        self.systemctl("stop", "rxstream.target", "rxstream-*")
        print(f"stopped in {time.monotonic() - began:.0f} s")
        for unit in self.units:
            assert (self.shown(unit, "ActiveState"), self.shown(unit, "Result")) == ("inactive", "success"), unit
        ended, began_to_end = "InactiveEnterTimestampMonotonic", "ActiveExitTimestampMonotonic"
        self.assert_in_order(self.radios, ended, [RECORD, DECODE], began_to_end)
        self.assert_in_order([DECODE], ended, [LOCATE], began_to_end)
        for level in ("level0", "level1", "level2"):
            assert any((self.output / level).rglob("*.h5"))
        assert not any(self.output.rglob("*.journal"))
