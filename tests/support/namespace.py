"""UHD broadcasts to find radios, so it is opened only in a network namespace that has nothing but loopback."""

import os
import socket
import sys


def has_only_loopback():
    return [name for _, name in socket.if_nameindex()] == ["lo"]


def isolated(*command):
    """The command, to be run in a new network namespace whose loopback is up."""
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    # UHD looks its radio's address up, and the C library refuses that on a host that has no address but 127.0.0.1.
    setup = "ip link set lo up && ip address add 127.0.0.2/8 dev lo"
    script = f'(PATH="$PATH:/usr/sbin:/sbin"; {setup}) && exec "$@"'
    return ["unshare", "--net", *as_root, "sh", "-c", script, "sh", *map(str, command)]


def restart_isolated():
    """Start this Python program again in such a namespace, unless it is in one already."""
    if not has_only_loopback():
        command = isolated(sys.executable, *sys.orig_argv[1:])
        os.execvp(command[0], command)
