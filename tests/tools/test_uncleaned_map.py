"""The demo's map before cleaning."""

import numpy as np
import pytest

from rxstream import DecodeStage, LocateStage
from rxstream_sim.demo import picture
from rxstream_sim.sky import Sky
from rxstream_tools.plots import overview
from tests.support.sites import saved, window_of, write_channels

LOUD = Sky.from_values({"noise_source": [{"power_db": 10, "bearing_deg": 27}]})


@pytest.fixture
def panels_of(site, tmp_path, monkeypatch):
    """Draws the picture of a quiet second, with a loud one or nothing in Level 0, and returns its axes."""
    site, figures, draw = saved(site, output={"directory": str(tmp_path)}), [], overview.draw_overview
    monkeypatch.setattr(overview, "draw_overview", lambda *given: figures.append(draw(*given)) or figures[-1])
    stage = DecodeStage(site)
    cells = stage.run(window_of(site, sky=Sky()))[0]
    maps, seconds = {cells.start_sample: stage.decoder.last_map(cells.start_sample)}, [LocateStage(site).run(cells)[0]]

    def panels_of(is_recorded):
        if is_recorded:
            window = window_of(site, sky=LOUD)
            write_channels(tmp_path / "level0", site.sample_rate_hz, window.first_sample, window.samples)
        picture.save_picture(site, seconds, maps, [], ["noise source: 10 dB"], tmp_path / "demo.png")
        return figures[-1].axes

    return panels_of


def test_both_maps_share_a_noise_and_a_colour_scale_and_the_interferer_is_named(panels_of):
    before, after = panels_of(is_recorded=True)[:2]
    raised_db = np.median(before.images[0].get_array().data) - np.median(after.images[0].get_array().data)
    assert raised_db == pytest.approx(10 * np.log10(11), abs=0.7)
    assert before.images[0].get_clim() == after.images[0].get_clim()
    assert before.texts[0].get_text() == "noise source: 10 dB"


def test_without_level_0_the_picture_has_one_map_and_says_why(panels_of, caplog):
    assert "Before" not in panels_of(is_recorded=False)[0].get_title()
    assert "lacks the map before cleaning" in caplog.text
