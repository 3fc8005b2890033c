"""The example beacon station at a lower rate, its passes, and their errors against the simulator's truth."""

import shutil

import numpy as np

from rxstream import load_site
from rxstream.beacon.stage import BeaconStage
from rxstream.config.elements import read_elements
from rxstream.geo.orbit import Orbit
from rxstream.products import Window
from rxstream.resources import bundled
from rxstream.storage.carriers import CARRIERS
from rxstream.storage.hourly import HourlyStore, finish
from rxstream_sim.sky import Sky, Synthesiser, load_sky, to_int16
from rxstream_sim.sky.pass_truth import COLUMNS, pass_truth
from tests.support.sites import START_S, saved

PASS_S = 400


def station(folder, beacon=(), **receiver):
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("beacon.toml", "beacon.tle", "beacon-sky.toml"):
        shutil.copy(bundled("configs") / name, folder)
    changes = {"radar": {"sample_rate_hz": 25_000}, "beacon": {"search_ppm": 2.5} | dict(beacon), "receiver": receiver}
    return saved(load_site(folder / "beacon.toml"), **changes)


def sky_with(ionosphere=(), **satellite):
    """The example's sky, without its faults."""
    values = load_sky(bundled("configs") / "beacon-sky.toml").model_dump(exclude={"fault"})
    values["satellite"] |= satellite
    values["ionosphere"] |= ionosphere
    return Sky.from_values(values)


def write_pass(site, sky, seconds, spoil=lambda window: None):
    """From IQ to the station's files, in the folder of its site file."""
    stage, synthesiser = BeaconStage(site, Orbit(read_elements(site.beacon.tle_file))), Synthesiser(sky, site)
    store = HourlyStore(CARRIERS, site, site.source.parent)
    store.prepare(START_S)
    for second in seconds:
        window = Window.empty(site, (START_S + second) * site.sample_rate_hz)
        window.samples[:] = to_int16(synthesiser.voltages(window.first_sample, window.present.shape[1]))
        window.present[:] = True
        spoil(window)
        if carriers := stage.run(window)[0]:
            store.append(carriers)
    store.close()
    finish(CARRIERS, store.path(START_S))
    return site.source.parent


def errors_of(columns, site, sky):
    """Measured less true, for the seconds above 20 degrees."""
    truth = dict(zip(COLUMNS, np.array(list(pass_truth(sky, site, START_S - 2, START_S + PASS_S + 2))).T, strict=True))
    high = np.array(columns["elevation_deg"]) > 20
    return {
        name: (np.array(columns[name], float) - np.interp(columns["time"], truth["time"], truth[name]))[high]
        for name in COLUMNS[1:]
    }
