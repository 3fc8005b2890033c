"""A site's CURVE keys: NAME.public and NAME.secret, each one line of Z85, in a folder apart from the site file."""

import os
import re
import stat
from pathlib import Path

import zmq
from zmq.utils import z85

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.stream.endpoints import daemon_names

#: Each daemon publishes under its own name, and everything that subscribes does so under this one.
SUBSCRIBER = "subscriber"
_Z85_KEY = rb"[0-9a-zA-Z.:+=^!/*?&<>()\[\]{}@%$#-]{40}"


def key_directory(site: Site) -> Path:
    return site.stream.key_directory or site.source.parent / "keys"


def secret_path(site: Site, name: str) -> Path:
    return key_directory(site) / f"{name}.secret"


def public_path(site: Site, name: str) -> Path:
    return key_directory(site) / f"{name}.public"


def admitted_paths(site: Site) -> list[Path]:
    """The public keys of those who may subscribe: the site's own, and each ``subscriber-NAME.public``."""
    return [public_path(site, SUBSCRIBER), *sorted(key_directory(site).glob(f"{SUBSCRIBER}-*.public"))]


def make_keys(site: Site) -> list[Path]:
    """Write the pairs that are missing, and return the new files. A public key alone is another host's, and stays."""
    _require_curve(site)
    key_directory(site).mkdir(mode=0o755, parents=True, exist_ok=True)
    written = []
    for name in [*daemon_names(site), SUBSCRIBER]:
        public, secret = public_path(site, name), secret_path(site, name)
        if public.exists():
            continue
        if not secret.exists():
            written.append(_write_new(secret, zmq.curve_keypair()[1], 0o600))
        written.append(_write_new(public, zmq.curve_public(read_key(site, secret)), 0o644))
    return written


def read_key(site: Site, path: Path) -> bytes:
    """No message repeats what the file holds, since it may be a secret."""
    _require_curve(site)
    try:
        with path.open("rb") as file:
            key, mode = file.read(100).strip(), os.fstat(file.fileno()).st_mode
    except FileNotFoundError:
        raise _problem(
            site,
            f"{path} is missing; copy it from the host that has it, make the keys with `rxstream keys`, "
            'or do without them by stream.security = "plaintext"',
        ) from None
    except OSError as error:
        raise _problem(site, f"{path}: {error.strerror}; run as its owner, or give it to this user") from None
    if not _is_key(key):
        raise _problem(site, f"{path} is not a key of 40 Z85 characters; copy it again")
    if path.suffix == ".secret" and mode & (stat.S_IRWXO | stat.S_IWGRP):
        raise _problem(site, f"{path} is open to other users; chmod it to 600")
    return key


def read_pair(site: Site, name: str) -> tuple[bytes, bytes]:
    """The public key and the secret. Halves that do not match would fail every handshake in silence."""
    secret, public = read_key(site, secret_path(site, name)), read_key(site, public_path(site, name))
    if zmq.curve_public(secret) != public:
        raise _problem(site, f"{name}.public does not belong to {secret_path(site, name)}; copy both from one host")
    return public, secret


def _is_key(text: bytes) -> bool:
    # Five characters can spell more than the 32 bits that they stand for.
    return bool(re.fullmatch(_Z85_KEY, text)) and all(
        sum(z85.Z85CHARS.index(char) * 85**place for place, char in enumerate(text[start : start + 5][::-1])) < 2**32
        for start in range(0, len(text), 5)
    )


def _write_new(path: Path, key: bytes, mode: int) -> Path:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        os.fchmod(file.fileno(), mode)
        file.write(key + b"\n")
    return path


def _require_curve(site: Site) -> None:
    if not zmq.has("curve"):
        raise UserError(f"{site.source}: stream.security: this ZeroMQ was built without CURVE; install pyzmq's wheel")


def _problem(site: Site, words: str) -> UserError:
    return UserError(f"{site.source}: stream.key_directory: {words}")
