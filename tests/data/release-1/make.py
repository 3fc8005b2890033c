"""Writes this folder's files into a new folder, with the rxstream that is on the path. See README.md."""

import collections
import dataclasses
import json
import shutil
import struct
import subprocess
import sys
import tarfile
import zlib
from pathlib import Path

import numpy as np

import rxstream
from rxstream.beacon.stage import BeaconStage
from rxstream.config.calibration import Correction, format_corrections
from rxstream.config.elements import read_elements
from rxstream.geo.orbit import Orbit
from rxstream.resources import bundled
from rxstream.screen.channel_levels import channel_levels
from rxstream.storage.carriers import CARRIERS
from rxstream.storage.fault_log import read_faults
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level0.recorder import Recorder
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from rxstream.stream import wire
from rxstream_sim.sky import Synthesiser, load_sky, site_sky, to_int16

START_S = 1_607_835_600
GIVEN = ("radar.toml", "sky.toml", "icebear.yml", "beacon.toml", "beacon.tle")


def command(*arguments):
    subprocess.run([sys.executable, "-P", "-m", "rxstream", *map(str, arguments)], check=True)


def write_sites(folder):
    folder.mkdir(parents=True)
    for name in GIVEN:
        shutil.copy(Path(__file__).parent / "sites" / name, folder)
    feeds = Correction(valid_from="2020-12-01", magnitude=[1, 1.1, 0.9, 1], phase_deg=[0, 26, -41, 108], method="tone")
    offset = Correction(valid_from="2020-12-05", range_offset_km=1.5, method="direct")
    (folder / "radar.calibration.csv").write_text(format_corrections([feeds, offset]))
    command("keys", "--config", folder / "radar.toml")
    site = rxstream.load_site(folder / "radar.toml")
    np.repeat(site.chips, site.samples_per_chip).astype("<c8").tofile(folder / "waveform.bin")


def record(site):
    """Three seconds, with a gap on one radio in the second of them. Gives a short block."""
    rate, synthesiser = site.sample_rate_hz, Synthesiser(site_sky(site), site)
    with Recorder(site, collections.Counter()) as recorder:
        for start in range(START_S * rate, (START_S + 3) * rate, 100):
            samples = to_int16(synthesiser.voltages(start, 100))
            for radio in site.radio:
                antennas = np.array(radio.antennas)
                block = rxstream.IqBlock(start, rate, 0, antennas, samples[antennas], 0, START_S - 60, 40e6, 40e6, 1, 1)
                if (radio.name, start) != ("b", (START_S + 1) * rate + 1000):
                    recorder.write(block, "overflow", 0)
    return block


def journalled(layout, site, products):
    """Leaves the journal open, as a kill does."""
    store = HourlyStore(layout, site, site.output.directory)
    store.prepare(START_S)
    for product in products:
        store.append(product)
    store.close()
    return store


def carriers_at(site, second):
    window = rxstream.Window.empty(site, (START_S + second) * site.sample_rate_hz)
    synthesiser = Synthesiser(load_sky(bundled("configs") / "beacon-sky.toml"), site)
    window.samples[:] = to_int16(synthesiser.voltages(window.first_sample, window.present.shape[1]))
    window.present[:] = True
    return BeaconStage(site, Orbit(read_elements(site.beacon.tle_file))).run(window)[0]


def without_owner(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main(top):
    write_sites(top / "sites")
    sites = {name: rxstream.load_site(top / "sites" / name) for name in ("radar.toml", "icebear.yml", "beacon.toml")}
    radar, beacon = sites["radar.toml"], sites["beacon.toml"]
    block = record(radar)
    for name, out in (("radar.toml", "radar"), ("icebear.yml", "icebear")):
        command("process", top / "radar", "--config", sites[name].source, "--out", top / out, "--stop", START_S + 1)

    windows, decode = list(rxstream.read_level0(top / "radar", radar)), rxstream.DecodeStage(radar)
    cells = decode.run(windows[1])[0]
    echoes = rxstream.LocateStage(radar).run(cells)[0]
    carriers = [carriers_at(beacon, second) for second in (200, 201, 202)]
    finish(CARRIERS, journalled(CARRIERS, beacon, carriers[:2]).path(START_S))
    stores = [journalled(LEVEL1, radar, [cells]), journalled(LEVEL2, radar, [echoes])]
    stores.append(journalled(CARRIERS, beacon, carriers[2:]))
    products = {
        f"{store.layout.folder}/{index}": product
        for store in stores
        for index, product in enumerate(store.read(START_S))
    }

    bodies = {"iq": block, "level1": cells, "level2": echoes, "beacon": carriers[2], "status": {"state": "running"}}
    bodies |= {"map": decode.decoder.last_map(cells.start_sample), "levels": channel_levels(windows[1])}
    (top / "wire").mkdir()
    for topic, body in bodies.items():
        frames = wire.encode(wire.Message(topic, "sender", "run", 7, body))
        (top / "wire" / f"{topic}.bin").write_bytes(b"".join(struct.pack("<I", len(f)) + bytes(f) for f in frames))
        products |= {} if topic == "status" else {f"wire/{topic}": body}

    arrays = {f"{key}/{name}": array for key, own in products.items() for name, array in own.to_arrays().items()}
    arrays |= {f"columns/{name}": column for name, column in rxstream.read_level2(top / "radar").items()}
    np.savez_compressed(top / "expected.npz", **arrays)
    expected = {
        "sites": {name: site.resolved() for name, site in sites.items()},
        "faults": [dataclasses.asdict(fault) for fault in read_faults(top / "radar")],
        "windows": [
            {
                "start_sample": window.start_sample,
                "present": window.present.sum(axis=1).tolist(),
                "crc32": zlib.crc32(window.samples[window.present].tobytes()),
                "timing_quality": window.timing_quality.tolist(),
            }
            for window in windows
        ],
    }
    (top / "expected.json").write_text(json.dumps(expected) + "\n")
    # A Level 2 file is mostly the zeros of its first chunks, and would take a megabyte unpacked.
    with tarfile.open(top / "data.tar.xz", "w:xz", format=tarfile.GNU_FORMAT) as archive:
        for name in ("radar", "icebear", "beacon", "wire"):
            archive.add(top / name, name, filter=without_owner)
            shutil.rmtree(top / name)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
