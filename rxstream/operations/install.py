"""Fits the bundled systemd units to one site file and this interpreter. It writes files, and starts nothing."""

import contextlib
import os
import shlex
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rxstream
from rxstream.config import Site
from rxstream.config.schema import beside
from rxstream.config.textfile import read_toml
from rxstream.errors import UserError
from rxstream.operations.access import Account, link_hops
from rxstream.operations.buffers import sysctl_text
from rxstream.operations.host import needed_keys, require_reachable_sources
from rxstream.operations.unit_syntax import command_line, quoted, with_setting
from rxstream.operations.usb import own_images, usb_group, usb_radios
from rxstream.resources import bundled
from rxstream.storage.files import replacing
from rxstream.stream.endpoints import address_of, daemon_names

SERVICE_USER = "rxstream"
TARGET = "rxstream.target"
_MONITOR = "rxstream-monitor.service"
_DRIFT_TIMER, _SUMMARY_TIMER = "rxstream-drift.timer", "rxstream-summary.timer"
_DROP_INS = ("rxstream-.service.d/10-common.conf", "rxstream-acquire@.service.d/15-acquire.conf")
_USB = "30-usb.conf"
_COMMANDS = {
    "rxstream-acquire@.service": ["acquire", "--radio", "%i"],
    "rxstream-record.service": ["record"],
    "rxstream-decode.service": ["decode"],
    "rxstream-locate.service": ["locate"],
    "rxstream-beacon.service": ["beacon"],
    "rxstream-drift.service": ["calibrate", "watch"],
    "rxstream-summary.service": ["plot", "summary"],
    _MONITOR: ["monitor"],
}
_SYSUSERS_FILE, _SYSCTL_FILE = "etc/sysusers.d/rxstream.conf", "etc/sysctl.d/60-rxstream.conf"
#: What ProtectHome and PrivateTmp hide.
_HOME_FOLDERS = ("/home", "/root", "/run/user")
_TEMPORARY_FOLDERS = ("/tmp", "/var/tmp")
_IMAGES_VARIABLE = "UHD_IMAGES_DIR"
_HEADING = "# Written by `rxstream install`, which replaces it. Keep your own changes with `systemctl edit`.\n\n"


def unit_name(daemon: str) -> str:
    return f"rxstream-{daemon.replace('acquire-', 'acquire@', 1)}.service"


@dataclass(frozen=True)
class Installation:
    """``daemons`` are those of this host. ``root`` goes before each file's path, and into no file."""

    site: Site
    daemons: Sequence[str]
    user_manager: bool = False
    root: Path = Path("/")
    interpreter: Path = Path(sys.executable)

    def check_access(self) -> None:
        """Refuse now what would otherwise be a service that fails and restarts for ever."""
        if self.user_manager:
            return
        account = Account.named(SERVICE_USER)
        images = [("a radio's image", path, os.R_OK, "/usr/share/uhd/images") for path in self._usb_images()]
        for what, path, wanted, place in (*self._needs(), *images):
            if obstacle := account.obstacle(path, wanted):
                raise UserError(
                    f"{path}: the user {SERVICE_USER} could not reach {what}, because of the permissions of "
                    f"{obstacle}; keep it under {place}, open that path to others, or install with --user"
                )

    def write(self) -> list[Path]:
        require_reachable_sources(self.site, self.daemons)
        files = self._files()
        # A radio that is no longer on USB, or no longer here, must lose its way to the devices.
        for path in set(self._unit_folder().glob(f"rxstream-acquire@*.service.d/{_USB}")) - set(files):
            path.unlink()
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary:
                temporary.write_text(_HEADING + text, encoding="utf-8")
                temporary.chmod(0o644)
        return list(files)

    def next_steps(self) -> list[str]:
        """Shell commands for the operator."""
        config = ["--config", str(self.site.source)]
        chosen = [word for daemon in self.daemons for word in ("--daemon", daemon)]
        folders = [str(folder) for folder in self._writable_folders()]
        secrets = [str(path) for path in needed_keys(self.site, self.daemons) if path.suffix == ".secret"]
        doctor = [str(self.interpreter), "-P", "-m", "rxstream", "doctor", *config]
        doctor += chosen if len(self.daemons) < len(daemon_names(self.site)) else []
        if self.user_manager:
            systemctl = ["systemctl", "--user"]
            steps = [["mkdir", "-p", *folders], ["loginctl", "enable-linger"], doctor]
        else:
            systemctl = ["systemctl"]
            groups = ["-g", SERVICE_USER, "-G", group] if (group := self._usb_group()) else []
            steps = [
                ["systemd-sysusers"],
                ["sysctl", "--load", f"/{_SYSCTL_FILE}"],
                ["install", "-d", "-o", SERVICE_USER, "-g", SERVICE_USER, *folders],
                secrets and ["chown", SERVICE_USER, *secrets],
                ["runuser", "-u", SERVICE_USER, *groups, "--", *doctor],
            ]
        steps += [[*systemctl, "daemon-reload"], [*systemctl, "enable", TARGET], [*systemctl, "restart", TARGET]]
        return [shlex.join(step) for step in steps if step]

    def _files(self) -> dict[Path, str]:
        shipped = bundled("systemd")
        units = {
            name: (shipped / name).read_text()
            for name in (*_COMMANDS, _DRIFT_TIMER, _SUMMARY_TIMER, TARGET, "rxstream.slice", *_DROP_INS)
        }
        for name, command in _COMMANDS.items():
            arguments = ["-P", "-m", "rxstream", *command, "--config", quoted(self.site.source)]
            units[name] = with_setting(units[name], "ExecStart", command_line(self.interpreter, arguments))
            optional = "-" * ("acquire" in command)
            if name != _MONITOR:
                folder = quoted(f"{optional}{self.site.output.directory}")
                units[name] = with_setting(units[name], "ReadWritePaths", folder)
            units[name] = with_setting(units[name], "User", None if self.user_manager else SERVICE_USER)
        # The watch reads the decoder's files, and its alarm goes out with the imager's status.
        extras = [_DRIFT_TIMER] if {"decode", "locate"} <= set(self.daemons) else []
        extras += [_MONITOR, _SUMMARY_TIMER] if "locate" in self.daemons else []
        extras += [_MONITOR] if "beacon" in self.daemons else []
        units[TARGET] = with_setting(units[TARGET], "Wants", " ".join([*map(unit_name, self.daemons), *extras]))
        if self.user_manager:
            units[TARGET] = with_setting(units[TARGET], "WantedBy", "default.target")
        units["rxstream-.service.d/20-site.conf"] = "\n".join(["[Service]", *self._sandbox_changes(), ""])
        for radio in usb_radios(self.site, self.daemons):
            drop_in = "\n".join([(shipped / "rxstream-usb.conf").read_text().rstrip(), *self._usb_changes(), ""])
            units[f"{unit_name(f'acquire-{radio.name}')}.d/{_USB}"] = drop_in
        files = {self._unit_folder() / name: text for name, text in units.items()}
        if not self.user_manager:
            files[self.root / _SYSUSERS_FILE] = (shipped / "rxstream.sysusers").read_text()
            files[self.root / _SYSCTL_FILE] = sysctl_text(self.site, self.daemons)
        return files

    def _unit_folder(self) -> Path:
        if not self.user_manager:
            return self.root / "etc/systemd/system"
        settings = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config").absolute()
        return self.root / settings.relative_to("/") / "systemd/user"

    def _sandbox_changes(self) -> list[str]:
        """The sandbox opens only as far as this site's paths need."""
        paths = [hop for _, path, _, _ in self._needs() for hop in link_hops(path)]
        lines = [f"ReadWritePaths={quoted(folder)}" for folder in self._socket_folders()]
        if self.user_manager:
            lines += ["# A user manager can build the sandbox only in a user namespace.", "PrivateUsers=yes"]
            # A user's services keep their cache there.
            paths.append(Path("/home"))
        return lines + _showing(paths)

    def _usb_changes(self) -> list[str]:
        """The sandbox shows UHD's own folder of images. One elsewhere is shown to the radios on USB alone."""
        lines = []
        if group := self._usb_group():
            lines.append(f"SupplementaryGroups={group}")
        if folder := os.environ.get(_IMAGES_VARIABLE):
            lines.append(f"Environment={quoted(f'{_IMAGES_VARIABLE}={Path(folder).absolute()}')}")
        paths = [hop for path in self._usb_images() for hop in link_hops(path)]
        return lines + _showing(paths)

    def _usb_group(self) -> str | None:
        """A user manager cannot give a service a group."""
        return usb_group() if usb_radios(self.site, self.daemons) and not self.user_manager else None

    def _usb_images(self) -> list[Path]:
        """The image files, and their folder, that are not in UHD's own place."""
        if not usb_radios(self.site, self.daemons):
            return []
        folder = os.environ.get(_IMAGES_VARIABLE)
        return [*own_images(self.site).values(), *([Path(folder).absolute()] if folder else [])]

    def _needs(self) -> list[tuple[str, Path, int, str]]:
        """What the services open: its name, its path, the permission needed, and a better place for it."""
        listing = os.R_OK | os.X_OK
        libraries = [*(Path(sysconfig.get_path(name)) for name in ("stdlib", "platlib")), Path(rxstream.__path__[0])]
        keys = needed_keys(self.site, self.daemons)
        return [
            ("the interpreter", self.interpreter, listing, "/opt (a virtual environment of /usr/bin/python3)"),
            *(("Python's packages", folder, listing, "/opt") for folder in libraries),
            ("the site file", self.site.source, os.R_OK, "/etc/rxstream"),
            *(("a file that the site file names", path, os.R_OK, "/etc/rxstream") for path in self._named_files()),
            # The next steps hand the secrets and these folders over, so only the way to them matters.
            *(("a key", path, os.R_OK * (path.suffix == ".public"), "/etc/rxstream") for path in keys),
            *(("a folder that it writes", folder, 0, "/var/lib or /srv") for folder in self._writable_folders()),
            *(("a socket's folder", folder, os.W_OK, "/var/lib/rxstream") for folder in self._socket_folders()),
        ]

    def _named_files(self) -> list[Path]:
        """Every code's file, which a loaded site has forgotten; elements; the calibration table; a driver's files."""
        names = [*_file_names(read_toml(self.site.source)), *_texts(self.site.acquisition.options)]
        paths = [self.site.calibration_table]
        for name in names:
            # A driver's option need not be a path at all.
            with contextlib.suppress(ValueError):
                paths.append(beside(self.site.source.parent, Path(name)))
        # Unlike Path.is_file, this never raises.
        return [path for path in paths if os.path.isfile(path)]  # noqa: PTH113

    def _writable_folders(self) -> list[Path]:
        """Those that the next steps hand over. A socket's folder that exists may be shared, as /run is, and is not."""
        return [self.site.output.directory, *(folder for folder in self._socket_folders() if not folder.exists())]

    def _socket_folders(self) -> list[Path]:
        hosts = [address_of(self.site, daemon).host for daemon in self.daemons]
        return sorted({Path(host).parent for host in hosts if host.startswith("/")})


def _file_names(settings: Any) -> Iterator[str]:
    """The value of each key that names a file, in any table or list of a site file."""
    if isinstance(settings, list):
        for entry in settings:
            yield from _file_names(entry)
    elif isinstance(settings, dict):
        for key, value in settings.items():
            yield from _texts(value) if key.strip().lower().endswith(("file", "table")) else _file_names(value)


def _texts(settings: Any) -> Iterator[str]:
    if isinstance(settings, str):
        yield settings
    elif isinstance(settings, list | dict):
        for entry in settings.values() if isinstance(settings, dict) else settings:
            yield from _texts(entry)


def _showing(paths: Sequence[Path]) -> list[str]:
    """The settings that keep the sandbox from hiding these paths."""
    lines = []
    if _any_under(paths, _HOME_FOLDERS):
        lines += ["# Files in a home folder are needed.", "ProtectHome=read-only"]
    if _any_under(paths, _TEMPORARY_FOLDERS):
        lines += ["# Files in a temporary folder are needed.", "PrivateTmp=no", "Environment=TMPDIR=%C/rxstream"]
    return lines


def _any_under(paths: Iterable[Path], folders: Sequence[str]) -> bool:
    return any(path.is_relative_to(folder) for path in paths for folder in folders)
