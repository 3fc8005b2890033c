import digital_rf
import numpy as np

from rxstream import read_level2
from tests.support.commands import rxstream
from tests.support.sites import DATA, START_S, assert_same_columns, samples_of, small_site, write_channels

RATE = 50_000


def test_subchannels_in_long_padded_files_give_the_same_rows(tmp_path):
    first = (START_S + 3) * RATE - 100
    samples = samples_of(small_site(), first, 2 * RATE + 600)
    write_channels(tmp_path / "plain", RATE, first, samples)
    for name, half in (("usrp9", samples[:3]), ("usrp10", samples[3:])):
        (folder := tmp_path / "other" / name).mkdir(parents=True)
        options = {"num_subchannels": 3, "marching_periods": False, "is_continuous": True}
        with digital_rf.DigitalRFWriter(str(folder), np.int16, 600, 10_000, first, RATE, 1, **options) as writer:
            writer.rf_write(half.transpose(1, 0, 2).reshape(-1, 6))
    for name in ("plain", "other"):
        rxstream("process", tmp_path / name, "--config", DATA / "small.toml", "--out", tmp_path / f"{name}-out")
    assert_same_columns(read_level2(tmp_path / "plain-out"), read_level2(tmp_path / "other-out"))
