"""Nothing that the first release offered has gone, and nothing new is demanded of its users or its files."""

import pytest

from rxstream.stream.wire import TOPICS
from tests.support.release import RELEASE
from tests.support.surface import REQUIRED, surface

RELEASED = set((RELEASE / "surface.txt").read_text().splitlines())


@pytest.fixture(scope="module")
def present():
    return surface()


def test_every_released_command_flag_route_and_name_is_still_there(present):
    assert sorted(line for line in RELEASED - present if not line.endswith(REQUIRED)) == []


def test_nothing_released_has_a_new_required_argument_or_key(present):
    demands = [line for line in present - RELEASED if line.endswith(REQUIRED)]
    assert sorted(line for line in demands if line.partition(":")[0] in RELEASED) == []


@pytest.mark.parametrize("topic", [topic for topic, kind in TOPICS.items() if kind and f"topic {topic}" in RELEASED])
def test_a_stored_field_added_since_has_a_default(topic):
    released = {line.split()[2].partition("/")[2] for line in RELEASED if line.startswith(f"topic {topic}:")}
    lacking = [name for name, spec in TOPICS[topic].specs().items() if name not in released and spec.default is None]
    assert not lacking, "give these a default, or the data that sites have stored cannot be read"
