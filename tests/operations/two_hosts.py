"""Runs a site across two network namespaces joined by a veth pair, as on two hosts with their own keys.

    sudo python -m tests.operations.two_hosts

Both namespaces are new, and neither has a way to any other network.
"""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

from rxstream.config import load_site
from rxstream.stream.endpoints import daemon_names
from rxstream.stream.keys import key_directory, make_keys, secret_path
from rxstream.stream.subscriber import subscribe
from tests.support.commands import PATIENCE_S, RXSTREAM, refusal, rxstream
from tests.support.sites import DATA

UNSHARE = ["unshare", "--mount", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
HUT, OFFICE = "10.9.0.1", "10.9.0.2"
NETWORK = f"""
mount -t tmpfs tmpfs /run
ip netns add hut
ip link add office type veth peer name hut netns hut
ip address add {OFFICE}/30 dev office
ip link set lo up
ip link set office up
ip -n hut address add {HUT}/30 dev hut
ip -n hut link set lo up
ip -n hut link set hut up
"""


def inside():
    subprocess.run(["sh", "-ec", NETWORK], check=True)
    Path("/run/office").mkdir()
    for name in ("small.toml", "small-sky.toml"):
        shutil.copy(DATA / name, "/run/office")
    office = load_site("/run/office/small.toml")
    hosts = {name: OFFICE if name in ("decode", "locate") else HUT for name in daemon_names(office)}
    endpoints = {name: f"tcp://{host}:{5600 + index}" for index, (name, host) in enumerate(hosts.items())}
    with office.source.open("a") as file:
        file.write("[record]\nmin_free_gb = 0\n[stream.endpoints]\n")
        file.writelines(f'{name} = "{address}"\n' for name, address in endpoints.items())
    office = load_site(office.source)
    print(refusal("decode", "--config", office.source), end="")
    make_keys(office)
    hut = load_site(Path(shutil.copytree("/run/office", "/run/hut"), "small.toml"))

    with contextlib.ExitStack() as stack:
        for name, host in hosts.items():
            site, other, enter = (hut, office, ["ip", "netns", "exec", "hut"]) if host == HUT else (office, hut, [])
            secret_path(other, name).unlink()
            command = name.replace("-", " --radio ", 1).split()
            daemon = stack.enter_context(subprocess.Popen([*enter, *RXSTREAM, *command, "--config", site.source]))
            stack.callback(daemon.terminate)
        assert next(echoes for echoes in subscribe(office, "level2", PATIENCE_S) if len(echoes))
        print(rxstream("status", "--config", office.source, "--timeout", PATIENCE_S)[0])

        shutil.copytree(key_directory(office), "/run/stranger", ignore=shutil.ignore_patterns("subscriber.*"))
        stranger = office.with_changes(stream={"key_directory": "/run/stranger"})
        make_keys(stranger)
        for site in (stranger, office.with_changes(stream={"security": "plaintext"})):
            assert next(subscribe(site, "iq", 3), None) is None
    print("passed")


if __name__ == "__main__":
    if os.getpid() == 1 and sys.argv[1:] == ["--inside"]:
        inside()
    else:
        sys.exit(subprocess.call([*UNSHARE, sys.executable, "-um", __spec__.name, "--inside"]))
