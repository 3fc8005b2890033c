import json
import logging
import socket
import stat
import threading
from unittest import mock

import pytest
import zmq

from rxstream import UserError
from rxstream.stream.keys import key_directory, make_keys, public_path, secret_path
from rxstream.stream.publisher import Publisher
from rxstream.stream.security import uses_curve
from rxstream.stream.subscriber import Subscriber
from tests.support.commands import refusal, rxstream, wait_for
from tests.support.sites import saved

#: Reserved for documents. The tests that name it have no sockets.
FAR = "tcp://192.0.2.1:5600"


@pytest.fixture
def no_sockets(monkeypatch):
    monkeypatch.setattr(zmq, "Context", mock.Mock(side_effect=AssertionError("a socket was about to be opened")))


@pytest.fixture
def keyed(site):
    """The decoder on a loopback port, with keys forced on."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://localhost:{free.getsockname()[1]}"
    site = saved(site, stream={"security": "curve", "endpoints": {"decode": address}})
    make_keys(site)
    return site


def listener(site):
    return Subscriber(site, "status", senders=["decode"])


def heard(publisher, subscriber):
    publisher.publish("status", {"state": "running"})
    return subscriber.receive(0.02)


def with_own_keys(site, folder, *borrowed):
    """The same site as another host has it, with new keys but for the files named."""
    other = site.with_changes(stream={"key_directory": str(folder)})
    folder.mkdir()
    for name in borrowed:
        (folder / name).write_bytes((key_directory(site) / name).read_bytes())
        (folder / name).chmod(0o600)
    make_keys(other)
    return other


@pytest.mark.parametrize(
    ("address", "security", "expected"),
    [
        ("ipc://@decode", "auto", False),
        ("ipc:///run/decode", "auto", False),
        ("tcp://127.8.0.1:1", "auto", False),
        ("tcp://LocalHost:1", "auto", False),
        ("tcp://[::1]:1", "auto", False),
        (FAR, "auto", True),
        ("tcp://[2001:db8::1]:1", "auto", True),
        ("tcp://127.0.0.1.example:1", "auto", True),
        (FAR, "Plaintext", False),
        ("ipc://@decode", "curve", True),
    ],
)
def test_keys_are_used_off_loopback_unless_the_site_says_otherwise(site, address, security, expected):
    site = site.with_changes(stream={"security": security, "endpoints": {"decode": address}})
    assert uses_curve(site, "decode") is expected


@pytest.mark.parametrize(
    ("endpoints", "words"),
    [
        ({"decoder": FAR}, "decoder: is not a daemon of this site; did you mean 'decode'"),
        ({"acquire-z": FAR}, "acquire-z: is not a daemon"),
        ({"decode": "192.0.2.1:5600"}, "decode: .* is not an address"),
        ({"decode": "tcp://192.0.2.1"}, "decode: .* is not an address"),
        ({"decode": "tcp://127.0.0.1:1;192.0.2.1:1"}, "decode: .* is not an address"),
        ({"decode": "ipc://relative"}, "decode: .* is not an address"),
        ({"decode": "ipc:///" + "x" * 107}, "decode: .* up to 107"),
        ({"decode": "tcp://*:5600"}, "decode: .* wildcard"),
        ({"decode": "tcp://0.0.0.0:5600"}, "decode: .* wildcard"),
        ({"decode": "tcp://192.0.2.300:5600"}, "decode: .* not an IP address"),
        ({"decode": "tcp://192.0.2.1:65536"}, "decode: give a port"),
        ({"decode": FAR, "locate": FAR}, "locate: is also the address of decode"),
    ],
)
def test_a_wrong_endpoint_is_refused_at_load(site, endpoints, words):
    with pytest.raises(UserError, match=rf"small.toml: stream.endpoints.{words}"):
        site.with_changes(stream={"endpoints": endpoints})


def test_a_missing_key_is_refused_before_any_socket(site, no_sockets):
    site = saved(site, stream={"endpoints": {"decode": FAR}})
    with pytest.raises(UserError, match=r"decode\.secret is missing; .*rxstream keys.*plaintext"):
        Publisher(site, "decode", 1)
    with pytest.raises(UserError, match=r"decode\.public is missing"):
        Subscriber(site, "level1")
    assert "small.toml: stream.key_directory" in refusal("status", "--config", site.source)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.chmod(0o644), "open to other users"),
        (lambda path: path.write_text("short"), "not a key"),
        (lambda path: path.write_text("#" * 40), "not a key"),
        (lambda path: path.write_bytes(zmq.curve_keypair()[1]), "does not belong"),
    ],
)
def test_a_spoilt_secret_is_refused_and_not_repeated(keyed, no_sockets, spoil, words):
    spoil(path := secret_path(keyed, "decode"))
    with pytest.raises(UserError, match=words) as refused:
        Publisher(keyed, "decode", 1)
    assert path.read_text().strip() not in str(refused.value)


def test_a_name_that_means_loopback_here_is_refused(site, no_sockets, monkeypatch):
    monkeypatch.setattr("rxstream.stream.publisher.gethostbyname", lambda _name: "127.0.1.1")
    site = site.with_changes(stream={"security": "plaintext", "endpoints": {"decode": "tcp://hut.example:5600"}})
    with pytest.raises(UserError, match="which no other host reaches"):
        Publisher(site, "decode", 1)


def test_keys_are_private_never_replaced_and_not_in_the_description(site):
    rxstream("keys", "--config", site.source)
    files = {path: path.read_text() for path in key_directory(site).iterdir()}
    assert len(set(files.values())) == 14
    modes = {(path.suffix, stat.S_IMODE(path.stat().st_mode)) for path in files}
    assert modes == {(".secret", 0o600), (".public", 0o644)}
    assert not any(key.strip() in json.dumps(saved(site).resolved()) for key in files.values())

    secret_path(site, "decode").unlink()
    public_path(site, "locate").unlink()
    rxstream("keys", "--config", site.source)
    del files[secret_path(site, "decode")]
    assert {path: path.read_text() for path in key_directory(site).iterdir()} == files


def test_only_a_subscriber_with_the_right_keys_hears_a_daemon(keyed, tmp_path, caplog):
    stranger = with_own_keys(keyed, tmp_path / "stranger", "decode.public")
    expects_another = with_own_keys(keyed, tmp_path / "other", "subscriber.public", "subscriber.secret")
    with (
        caplog.at_level(logging.WARNING),
        Publisher(keyed, "decode", 10) as publisher,
        listener(stranger) as unknown,
        listener(expects_another) as misled,
        listener(keyed.with_changes(stream={"security": "plaintext"})) as plain,
        listener(keyed) as known,
    ):
        wait_for(lambda: not heard(publisher, unknown) and "its key is unknown" in caplog.text, "the refusal")
        assert wait_for(lambda: heard(publisher, known), "a status")[0].body == {"state": "running"}
        assert not any(heard(publisher, other) for other in (unknown, misled, plain) * 5)
    wait_for(lambda: "admit" not in [thread.name for thread in threading.enumerate()], "the thread to end")


def test_a_guest_is_admitted_by_its_public_key_and_outlasts_a_restart(keyed, tmp_path):
    guest = with_own_keys(keyed, tmp_path / "guest", "decode.public")
    public_path(keyed, "subscriber-guest").write_bytes(public_path(guest, "subscriber").read_bytes())
    with listener(guest) as subscriber:

        def hears_a_new_run(earlier):
            with Publisher(keyed, "decode", 10) as publisher:
                return wait_for(lambda: {got.run for got in heard(publisher, subscriber) or ()} - earlier, "a status")

        assert hears_a_new_run(hears_a_new_run(set()))


def test_a_keyed_daemon_cannot_run_twice(keyed):
    with Publisher(keyed, "decode", 1), pytest.raises(UserError, match="is decode already running"):
        Publisher(keyed, "decode", 1)
