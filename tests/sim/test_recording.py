import json
from datetime import UTC, datetime
from types import SimpleNamespace

import digital_rf
import numpy as np
import pytest
import tomli_w
from click.testing import CliRunner

from rxstream.errors import UserError
from rxstream_sim.commands import sim
from rxstream_sim.recording import write_recording
from rxstream_sim.sky import Sky, Synthesiser, builtin_sky
from tests.sim.witness import PLACE, START_S, small_site

SITE = small_site()
START = START_S * SITE.sample_rate_hz


@pytest.mark.parametrize("sample_type", ["int16", "float32"])
def test_a_recording_holds_whole_integrations_and_no_padding(tmp_path, sample_type):
    sky, steps = builtin_sky(SITE), []
    recording = write_recording(sky, SITE, tmp_path, 1, None, sample_type, lambda *step: steps.append(step))
    first, count = START - SITE.decode.lead_gates, SITE.integration_samples + SITE.window_samples
    assert (recording.start_sample, recording.integrations, recording.clipped_values) == (START, 2, 0)
    assert steps[-1] == (count, count)
    reader = digital_rf.DigitalRFReader(str(tmp_path / "level0"))
    for antenna, voltages in enumerate(Synthesiser(sky, SITE).voltages(first, count)):
        assert reader.get_bounds(f"antenna{antenna}") == (first, first + count - 1)
        expected = voltages.round() if sample_type == "int16" else voltages
        np.testing.assert_array_equal(reader.read_vector(first, count, f"antenna{antenna}"), expected)
    assert len(recording.truth.read_text().splitlines()) == 1 + recording.truth_rows > 8
    with pytest.raises(UserError, match="already holds a recording"):
        write_recording(sky, SITE, tmp_path, 1)


def test_an_undated_sky_begins_with_the_recording(tmp_path):
    sky = Sky.from_values({"meteor": [PLACE | {"snr_db": 20, "start_s": 0.1}]})
    recording = write_recording(sky, SITE, tmp_path, 0.1, datetime(2024, 1, 1, 0, 0, 0, 1, tzinfo=UTC))
    assert recording.start_sample == recording.origin_sample == 170_406_720_050_000
    assert recording.truth_rows == 1


@pytest.mark.parametrize(
    ("changes", "seconds", "start", "message"),
    [
        ({}, 0, None, "cannot record"),
        ({}, float("nan"), None, "cannot record"),
        ({}, 10, None, "are free"),
        ({}, 1, datetime(1960, 1, 1, tzinfo=UTC), "before 1970"),
        ({"array": {"channels": ["a", "b", "c", "d/e"]}}, 1, None, "plain folder name"),
    ],
)
def test_a_refused_recording_leaves_nothing(tmp_path, monkeypatch, changes, seconds, start, message):
    monkeypatch.setattr("shutil.disk_usage", lambda _path: SimpleNamespace(free=10**7))
    with pytest.raises(UserError, match=message):
        write_recording(Sky(), small_site(**changes), tmp_path / "out", seconds, start)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("options", "first_name"), [({}, "direct"), ({"sky": "sky.toml"}, "mine")])
def test_the_command_takes_the_sites_sky_or_the_builtin_one(tmp_path, options, first_name):
    (tmp_path / "site.toml").write_text(tomli_w.dumps(small_site(acquisition={"options": options}).resolved()))
    (tmp_path / "sky.toml").write_text(tomli_w.dumps({"point": [PLACE | {"name": "mine", "snr_db": 20}]}))
    arguments = ["--config", tmp_path / "site.toml", "--out", tmp_path / "out", "--seconds", 0.5, "--seed", 4, "--json"]
    result = CliRunner().invoke(sim, ["record", *map(str, arguments)], catch_exceptions=False)
    summary = json.loads(result.stdout)
    assert (summary["start"], summary["integrations"], summary["seed"]) == ("2020-12-13T05:00:00Z", 1, 4)
    assert (tmp_path / "out/truth.csv").read_text().splitlines()[1].split(",")[2] == first_name
