"""Holds the simulated UHD against Debian's real one, which runs in the system's Python."""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rxstream.errors import UserError
from rxstream.radio import uhd_import
from rxstream_sim.hardware import simulated_uhd
from rxstream_sim.hardware.usrp import MultiUSRP
from tests.radio import uhd_behaviour
from tests.radio.bench import Bench
from tests.radio.gpsd_server import require

DEBIAN_UHD = Path("/usr/lib/python3/dist-packages/uhd")


@pytest.fixture(scope="module")
def real():
    require(DEBIAN_UHD.is_dir(), "python3-uhd")
    return json.loads(subprocess.check_output(["/usr/bin/python3", "-I", uhd_behaviour.__file__]))


@pytest.fixture(scope="module")
def double():
    return simulated_uhd(Bench().rack)


def test_enums_and_value_types_behave_alike(real, double):
    assert uhd_behaviour.behaviour(double) == real["behaviour"]


def real_signatures(name, docstring):
    """(name, default) for each parameter of each overload. pybind11 calls a positional-only parameter argN."""
    for parameters in re.findall(rf"\b{name}\((.*)\) ->", docstring):
        pairs = re.findall(r"(\w+): [^,=]+(?:= ([^,]+))?", parameters)
        yield [("" if re.fullmatch(r"arg\d", key) else key, default) for key, default in pairs if key != "self"]


def test_every_name_and_signature_is_the_real_one(real, double):
    classes = vars(double.types) | vars(double.usrp) | {"MultiUSRP": MultiUSRP}
    compared = 0
    for class_name, kind in classes.items():
        for name in {*dir(kind), *getattr(kind, "__annotations__", ())}:
            if name.startswith("_"):
                continue
            docstring = real["members"][class_name][name]
            if inspect.isfunction(method := getattr(kind, name, None)):
                signature = [
                    ("" if p.kind == p.POSITIONAL_ONLY else p.name, "" if p.default is p.empty else str(p.default))
                    for p in inspect.signature(method).parameters.values()
                    if p.name != "self"
                ]
                assert signature in list(real_signatures(name, docstring)), f"{class_name}.{name}"
                compared += 1
    assert compared > 30


def test_debians_uhd_is_found_from_a_virtual_environment_or_refused_for_its_numpy():
    require(DEBIAN_UHD.is_dir(), "python3-uhd")
    script = "from rxstream.radio.uhd_import import load_uhd; print(load_uhd().types.TimeSpec(2, 0.5).to_ticks(10))"
    result = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True)
    if np.__version__.startswith("1."):
        assert result.stdout == "25\n" or "was not built for python" in result.stderr
    else:
        assert re.search("built for NumPy 1|was not built for python", result.stderr)


@pytest.mark.parametrize(
    ("binding", "words"), [(None, "apt install python3-uhd"), ("other.so", "not built for python")]
)
def test_an_absent_or_foreign_uhd_is_refused(tmp_path, monkeypatch, binding, words):
    if binding:
        (tmp_path / "uhd").mkdir()
        for name in ("__init__.py", f"libpyuhd.{binding}"):
            (tmp_path / "uhd" / name).touch()
    monkeypatch.setattr(uhd_import, "SYSTEM_FOLDERS", [tmp_path])
    monkeypatch.setattr("importlib.util.find_spec", lambda _name: None)
    with pytest.raises(UserError, match=words):
        uhd_import.load_uhd()
