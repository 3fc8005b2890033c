import subprocess
import sys

import pytest
from matplotlib.image import imread

from tests.support.commands import rxstream
from tests.support.sites import DATA

SITE = ("--config", DATA / "small.toml")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["array", *SITE], "Tolerance for 0.1° of azimuth"),
        (["array", "place", *SITE, "--line", 0, 2], "feed_phase_deg = ["),
        (["coverage", *SITE, "--resolution-km", 30], "Peak link gain at 100 km"),
        (["code", "--length", 100], "seed = 0"),
    ],
)
def test_each_prints_a_table_and_draws_under_a_free_name(tmp_path, arguments, words):
    (tmp_path / f"{arguments[0]}.png").write_text("mine")
    assert words in rxstream(*arguments)[0]
    assert (tmp_path / f"{arguments[0]}.png").read_text() == "mine"
    assert imread(tmp_path / f"{arguments[0]}-2.png").std() > 0.1


def test_the_entry_points_load_nothing_heavy():
    script = "import sys, rxstream_tools.design.commands; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "scipy", "matplotlib", "pydantic"} & set(loaded)
