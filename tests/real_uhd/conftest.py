import itertools
import os

import pytest

from tests.support.namespace import has_only_loopback

_networks = itertools.count(1)


@pytest.fixture(scope="session", autouse=True)
def isolation():
    if not os.environ.get("RXSTREAM_REAL_UHD"):
        pytest.skip("opens the real UHD; run `python -m tests.real_uhd`")
    assert has_only_loopback(), "the real UHD may be opened only in a network namespace that has just loopback"


@pytest.fixture(scope="session")
def new_addresses():
    """Gives loopback addresses that no other test has, since a radio's ports are fixed."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))

    def addresses(count):
        network = next(_networks)
        return [f"127.{worker + 1}.{network}.{host}" for host in range(2, 2 + count)]

    return addresses
