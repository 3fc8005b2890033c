import os

# Test processes share the cores, and a BLAS thread pool in each would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from rxstream.config import load_site
from rxstream.resources import bundled
from tests.support.sites import DATA

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("CI"):
        pytest.skip("slow; set CI=true to run it")


@pytest.fixture(scope="session")
def reference_data():
    """ICEBEAR's and others' files, which are not part of the project."""
    folder = Path(os.environ.get("RXSTREAM_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        assert not os.environ.get("CI"), f"{folder} is missing, and CI may not skip the tests that read it"
        pytest.skip("the reference data are absent; RXSTREAM_REFERENCE_DATA names their folder")
    return folder


@pytest.fixture(scope="session")
def demo_site():
    return load_site(bundled("configs") / "demo.toml")


@pytest.fixture
def site(tmp_path):
    """The small site, from its own copy, so that its sockets and its output folder are this test's alone."""
    for name in ("small.toml", "small-sky.toml"):
        shutil.copy(DATA / name, tmp_path)
    return load_site(tmp_path / "small.toml")
