import json

import pytest

from tests.support.commands import refusal, rxstream


def test_the_chosen_cell_is_drawn_and_every_method_peaks_at_its_echo(site, tmp_path):
    config = ("--config", site.source)
    rxstream("sim", "record", *config, "--out", tmp_path, "--seconds", 2)
    rxstream("process", tmp_path, *config, "--out", tmp_path)
    command = ("plot", "sky", tmp_path, *config, "--out", tmp_path / "sky.png", "--resolution-deg", 0.5, "--json")
    result = json.loads(rxstream(*command, "--time", "2020-12-13T05:00:01.5", "--doppler-hz", 41)[0])
    assert result["cell"].startswith("2020-12-13T05:00:01Z") and "40 Hz" in result["cell"]
    assert len(result["peaks"]) == 6
    for peak in result["peaks"]:
        assert (peak["azimuth_deg"], peak["elevation_deg"]) == pytest.approx((10.8, 12.2), abs=1)
    assert (tmp_path / "sky.png").read_bytes().startswith(b"\x89PNG")
    assert "no Level 1 cell at that --time" in refusal(*command, "--time", "2021-01-01")
    assert "--out must end in" in refusal(*command, "--out", tmp_path / "sky.doc")
