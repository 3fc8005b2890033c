import json
import subprocess
import sys

import pytest

import rxstream as package
from rxstream import load_site
from tests.support.commands import refusal, rxstream


def test_help_loads_nothing_heavy():
    script = (
        "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from rxstream.cli.main import main; main()"
    )
    words = subprocess.run(
        [sys.executable, "-P", "-c", script, "--help"], capture_output=True, text=True, check=True
    ).stdout.split()
    assert {"demo", "process", "image", "run", "acquire", "decode", "locate", "sim"} <= set(words)
    assert not {"numpy", "pydantic", "zmq", "h5py"} & set(words)


def test_usage_mistakes_get_one_line(site):
    assert "--config" in refusal("process", "somewhere", "--out", "out")
    assert "No such command" in refusal("proces")
    assert "absent.toml: cannot be read" in refusal("config", "--config", "absent.toml")
    assert "small.toml" in refusal("sim", "record", "--config", site.source, "--out", site.source / "below-a-file")


def test_only_an_interrupt_ends_in_silence(monkeypatch):
    def raising(error):
        def load_site(_path):
            raise error

        monkeypatch.setattr("rxstream.config.load_site", load_site)

    raising(KeyboardInterrupt())
    rxstream("config", "--config", "site.toml", status=130)
    raising(EOFError("ran out of input"))
    with pytest.raises(EOFError, match="ran out of input"):
        rxstream("config", "--config", "site.toml")


def test_config_shows_sizes_and_writes_an_equal_file(site, tmp_path):
    shown = json.loads(rxstream("config", "--config", site.source, "--json")[0])
    assert shown["derived"]["doppler_bin_hz"] == 10
    assert shown["endpoints"]["acquire-a"].startswith("ipc://")
    (tmp_path / "again.toml").write_text(rxstream("config", "--config", site.source, "--toml")[0])
    assert load_site(tmp_path / "again.toml").resolved() == site.resolved()


def test_every_public_name_loads_and_is_documented():
    for name in set(package.__all__) - {"__version__"}:
        assert getattr(package, name).__doc__
