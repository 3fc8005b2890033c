"""The beacon daemon: align and screen both radios' blocks, follow the satellite's carriers, store and publish them."""

import time

import numpy as np

from rxstream.beacon.stage import BeaconStage
from rxstream.config import Site
from rxstream.config.elements import STALE_DAYS, read_elements
from rxstream.daemons.daemon import Daemon, require_radios
from rxstream.daemons.storing import Storing
from rxstream.daemons.windows import WindowFeed
from rxstream.errors import UserError
from rxstream.geo.orbit import Orbit
from rxstream.products import Carriers, Window
from rxstream.storage.carriers import CARRIERS
from rxstream.stream.subscriber import INTEGRATION_QUEUE

_REREAD_S = 60
#: Above this, a beacon that is switched on should be heard.
_AUDIBLE_DEG = 20


def run_beacon(site: Site) -> None:
    stage = BeaconStage(site, _orbit(site))
    require_radios(site)
    with (
        Daemon(site, "beacon", 3 * INTEGRATION_QUEUE) as daemon,
        Storing(CARRIERS, site, daemon) as storing,
    ):
        _BeaconLoop(site, stage, daemon, storing).run()


def _orbit(site: Site) -> Orbit:
    beacon = site.require_beacon()
    return Orbit(read_elements(beacon.tle_file, beacon.satellite))


class _BeaconLoop:
    def __init__(self, site: Site, stage: BeaconStage, daemon: Daemon, storing: Storing[Carriers]) -> None:
        self._site, self._stage, self._daemon, self._storing = site, stage, daemon, storing
        self._feed, self._read_at_s = WindowFeed(site, daemon, storing.fault_log), time.monotonic()

    def run(self) -> None:
        # Compiles the screen now, so that the first live second is not late.
        noise = Window.empty(self._site, 0)
        noise.samples[:], noise.present[:] = np.random.default_rng(0).integers(-20, 20, noise.samples.shape), True
        self._stage.run(noise)
        for window in self._feed.windows(when_idle=self._storing.show):
            self._follow(window)

    def _follow(self, window: Window) -> None:
        daemon, archive = self._daemon, self._storing.archive
        carriers, faults = self._stage.run(window)
        self._feed.account(window, faults)
        if window.present.any():
            self._storing.housekeeping.see(window.stop_sample, int(window.timing_quality.max()))
        if carriers:
            self._storing.add(carriers)
            daemon.publisher.publish("beacon", carriers)
            daemon.counters.update(integrations=1)
            archive.finish_all_but(archive.store.hour_of(window.start_sample))
        else:
            # A pass is whole in its file as soon as the satellite has set, and new elements cannot break one.
            archive.finish_all_but()
            self._reread_elements()
        is_unheard = carriers and not faults and carriers.elevation > _AUDIBLE_DEG and np.isnan(carriers.residual).any()
        unheard = "the satellite is up, but a carrier is not found; check that it is on, its elements and the antennas"
        daemon.warn("carrier", unheard if is_unheard else None)
        second = window.start_sample // self._site.sample_rate_hz
        age_days = abs(second - self._stage.orbit.epoch_s(second)) / 86_400
        stale = f"the orbital elements are {age_days:.0f} days off; put newer ones in beacon.tle_file"
        daemon.warn("stale", stale if age_days > STALE_DAYS else None)

    def _reread_elements(self) -> None:
        if time.monotonic() - self._read_at_s < _REREAD_S:
            return
        self._read_at_s, problem = time.monotonic(), None
        try:
            self._stage.orbit = _orbit(self._site)
        except UserError as error:
            problem = f"the earlier elements stay in use: {error}"
        self._daemon.warn("elements", problem)
