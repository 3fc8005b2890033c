"""The recording daemon's own part: its alarms, and listening for strong events."""

import numpy as np

from rxstream.products import Echoes
from rxstream.stream.publisher import Publisher
from tests.support.commands import PATIENCE_S, started, wait_for
from tests.support.live import Bench
from tests.support.recorder import RATE, block
from tests.support.sites import START_S, saved


def test_the_daemon_keeps_strong_events_and_alarms_until_its_disk_works(site):
    site = saved(site, record={"min_free_gb": 0, "max_gb": 1, "keep_snr_db": 10})
    level0 = site.output.directory / "level0"
    ones = {name: np.ones([1] * len(spec.dims)) for name, spec in Echoes.specs().items()}
    echoes = Echoes.from_arrays(ones | {"snr_db": [11], "start_sample": (START_S + 30) * RATE})
    with (
        Bench(site) as bench,
        Publisher(site, "locate", 16) as imager,
        started("record", "--config", site.source) as child,
    ):
        seconds = iter(range(10**6))

        def alarms_after_a_second():
            bench.radios[0].publish("iq", block(next(seconds) * RATE, RATE))
            return bench.status(child, "record")["alarms"]

        def is_kept():
            imager.publish("level2", echoes)
            return (level0 / "kept-seconds.txt").exists() and (level0 / "kept-seconds.txt").read_text()

        wait_for(lambda: bench.status(child, "record")["state"] == "running", "the recorder to start")
        (level0 / "antenna0").write_text("a file where a folder should be")
        wait_for(is_kept, "the event to be kept")
        assert is_kept() == f"{START_S - 120} {START_S + 180}\n"
        wait_for(lambda: {"disk", "loss"} <= set(alarms_after_a_second()), "the alarms")
        assert not bench.status(child, "record")["healthy"]
        (level0 / "antenna0").unlink()
        wait_for(lambda: "disk" not in alarms_after_a_second(), "the disk alarm to clear")
        assert "loss" in alarms_after_a_second() and list(level0.glob("antenna0/*/rf@*.h5"))
        child.terminate()
        assert child.wait(PATIENCE_S) == 0
