"""The real daemons build an hour's files when it ends, and not only when they stop."""

from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from tests.support.commands import started, wait_for
from tests.support.live import Bench
from tests.support.sites import START_S, saved


def test_both_levels_are_built_while_the_daemons_run_on(site):
    site = saved(site, stream={"patience_seconds": 60}, record={"enabled": False})
    config = ("--config", site.source)
    with Bench(site) as bench, started("decode", *config) as decoder, started("locate", *config) as locator:
        bench.wait_until_listening(decoder, "decode")
        bench.wait_until_listening(locator, "locate")
        bench.play(3597, 3604)
        for layout in (LEVEL1, LEVEL2):
            store = HourlyStore(layout, site, site.output.directory)
            wait_for(lambda store=store: store.unfinished() == [store.path(START_S + 3600)], f"{layout.folder}'s file")
            assert (START_S + 3599) * site.sample_rate_hz in layout.starts(store.path(START_S))
        assert decoder.poll() is None and locator.poll() is None
