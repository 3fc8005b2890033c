"""Which hours are cleaned, and that cleaned and uncleaned data never share a file by accident."""

import dataclasses
import json
import shutil

import h5py
import pytest

from rxstream import DecodeStage, LocateStage, load_site, read_level1
from rxstream.daemons.archive import Archive
from rxstream.daemons.catch_up import Level0Backlog
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from tests.support.commands import refusal, rxstream
from tests.support.release import RELEASE, unpacked
from tests.support.sites import START_S, samples_of, saved, write_channels

RATE = 4000
#: The recording has two seconds before this hour, and two of it.
HOUR = START_S + 3600


@pytest.fixture
def site(tmp_path):
    site = load_site(shutil.copytree(RELEASE / "sites", tmp_path / "sites") / "radar.toml")
    first = (HOUR - 2) * RATE
    write_channels(tmp_path / "level0", RATE, first, samples_of(site, first, 4 * RATE))
    return site


@pytest.fixture
def process(site, tmp_path):
    return ("process", tmp_path / "level0", "--config", site.source, "--out", tmp_path / "out")


def cleaning_in(folder):
    """The stored `clean` table of each file, or None, in the order of their names."""
    tables = []
    for path in sorted(folder.glob("*/*.h5")):
        with h5py.File(path) as file:
            tables.append(json.loads(file.attrs["site"]).get("clean"))
    return tables


def cleaned_in(folder):
    return [table is not None for table in cleaning_in(folder)]


@pytest.mark.parametrize(("enabled", "flag"), [(True, None), (True, False), (False, None), (False, True)])
def test_the_flag_beats_the_site_file_for_every_link(site, process, tmp_path, caplog, enabled, flag):
    saved(site, clean={"enabled": enabled})
    rxstream(*process, *{None: [], True: ["--clean"], False: ["--no-clean"]}[flag])
    for folder in ("level1", "level2", "links/east/level1"):
        assert cleaned_in(tmp_path / "out" / folder) == [enabled if flag is None else flag] * 2
    assert "cleaning" not in caplog.text


def test_new_hours_and_new_links_follow_a_folder_begun_without_cleaning(process, tmp_path, caplog):
    rxstream(*process, "--no-clean", "--link", "tx", "--stop", HOUR)
    rxstream(*process, "--start", HOUR)
    assert cleaned_in(tmp_path / "out/level1") == [False, False]
    assert cleaned_in(tmp_path / "out/links/east/level1") == [False]
    assert caplog.text.count("was begun without cleaning") == 1


def test_each_hour_resumes_as_it_was_made(process, tmp_path):
    process = (*process, "--link", "tx")
    rxstream(*process, "--no-clean", "--start", HOUR - 1)
    rxstream(*process, "--overwrite", "--start", HOUR)
    assert "(cleaning was on)" in refusal(*process, "--no-clean")
    assert "1 integration (3 more were already done" in rxstream(*process)[0]
    assert cleaned_in(tmp_path / "out/level1") == cleaned_in(tmp_path / "out/level2") == [False, True]


def test_nothing_is_written_if_a_later_hour_is_refused(site, process, tmp_path):
    rxstream(*process, "--no-clean", "--start", HOUR - 1, "--stop", HOUR)
    rxstream(*process, "--clean", "--start", HOUR)
    saved(site, clean={"bursts": False})
    assert "was made with other settings;" in refusal(*process)
    assert len(list(read_level1(tmp_path / "out"))) == 3


def test_links_added_in_mid_hour_leave_what_is_stored_valid(site, process, monkeypatch):
    run, init = DecodeStage.run, DecodeStage.__init__

    def remembering_codes(stage, site):
        init(stage, site)
        stage.gain = 1 + len(site.other_codes)

    def with_noise_that_depends_on_them(stage, window):
        cells, faults = run(stage, window)
        return dataclasses.replace(cells, avg_spectra_noise=stage.gain * cells.avg_spectra_noise), faults

    monkeypatch.setattr(DecodeStage, "__init__", remembering_codes)
    monkeypatch.setattr(DecodeStage, "run", with_noise_that_depends_on_them)
    process = (*process, "--link", "tx", "--start", HOUR)
    rxstream(*process, "--stop", HOUR + 1)
    for seed in (20, 21):
        site = saved(site, clean={"other_codes": [*site.clean.other_codes, code_from(seed)]})
        rxstream(*process)
    assert "1 more were already done" in rxstream(*process[:-1], HOUR + 1)[0]


def code_from(seed):
    return {"seed": seed, "length": 200, "chip_rate_hz": 2000}


def test_image_stores_the_cleaning_of_its_level1(site, process, tmp_path):
    saved(site, clean={"clutter_steps": 3})
    rxstream(*process, "--no-clean", "--stop", HOUR)
    rxstream(*process, "--clean", "--start", HOUR)
    for enabled, done in ((False, 0), (True, 8)):
        saved(site, clean={"enabled": enabled, "clutter_steps": 5})
        command = ("image", tmp_path / "out", "--config", site.source, "--out", tmp_path / "again", "--json")
        assert json.loads(rxstream(*command)[0])["already_done"] == done
    for folder in ("level2", "links/east/level2"):
        assert cleaning_in(tmp_path / "again" / folder) == cleaning_in(tmp_path / "out" / folder)


def test_image_keeps_the_two_parts_of_an_upgraded_hour_apart(site, process, tmp_path):
    process = (*process[:-2], "--link", "tx")
    rxstream(*process, "--out", tmp_path / "before", "--no-clean", "--start", HOUR, "--stop", HOUR + 1)
    rxstream(*process, "--out", tmp_path / "after", "--start", HOUR + 1)
    command = ("image", tmp_path / "after", tmp_path / "before", "--config", site.source, "--out", tmp_path / "out")
    assert "2 integrations:" in rxstream(*command)[0]
    assert [path.suffixes[0] for path in sorted(tmp_path.glob("out/level2/*/*"))] == [".earlier1", ".h5"]
    assert cleaned_in(tmp_path / "out/level2") == [False, True]
    assert "2 more were already done" in rxstream(*command)[0]


def test_a_backlog_and_the_live_stream_set_an_hour_aside_only_once(site, tmp_path):
    echoes = LocateStage(site).run(next(read_level1(unpacked(tmp_path / "old") / "radar")))[0]
    with Archive(LEVEL2, site) as archive:
        for second, cleaned in enumerate([0, 1, 0, 1]):
            assert archive.add(dataclasses.replace(echoes, start_sample=(START_S + second) * RATE, cleaned=cleaned))
    assert cleaned_in(archive.store.folder) == [False, True]
    assert len(archive.store.starts(START_S)) == 3


def test_the_decoder_does_not_catch_up_on_what_was_set_aside(site, tmp_path):
    cells = next(read_level1(unpacked(tmp_path / "old") / "radar"))
    for is_on, second in ((False, 1), (True, 0)):
        with Archive(LEVEL1, site.cleaning_switched(is_on)) as archive:
            archive.add(dataclasses.replace(cells, start_sample=(START_S + second) * RATE))
    backlog = Level0Backlog(site, HourlyStore(LEVEL1, site, site.output.directory))
    backlog.live_from((START_S + 3) * RATE)
    assert backlog.ends() == [(START_S + 2) * RATE] * 2


@pytest.mark.parametrize("flag", ["--clean", "--no-clean"])
def test_a_beacon_station_refuses_the_flags(tmp_path, flag):
    config = RELEASE / "sites" / "beacon.toml"
    assert f"{flag}: is for a radar" in refusal("process", tmp_path, "--config", config, "--out", tmp_path, flag)
