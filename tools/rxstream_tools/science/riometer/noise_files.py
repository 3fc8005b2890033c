"""Reads the noise of each integration from one file of Level 1 or Level 2, and as little else as it can."""

import functools
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.config.icebear_yaml import in_degrees
from rxstream.config.stored import stored_site
from rxstream.errors import UserError
from rxstream.storage.checked_datasets import read_columns
from rxstream.storage.icebear_level1 import read_dataset
from rxstream.storage.kinds import kind_of
from rxstream.storage.level1 import Level1File
from rxstream.storage.level2_reader import Level2File
from rxstream.storage.metadata import Unreadable
from rxstream.storage.stored_file import StoredFile
from rxstream_tools.science.riometer.clutter import ClutterSums

_BATCH_ROWS = 250_000
#: What ICEBEAR used, for its oldest files, which do not say.
_ICEBEAR_CUTOFF_DB, _ICEBEAR_SCAN_S = 1.0, 0.1


class Station(NamedTuple):
    carrier_hz: float
    latitude_deg: float
    longitude_deg: float


class Setup(NamedTuple):
    """All that a file tells of the gain between the sky and the stored noise. Level 2 only counts the antennas."""

    antenna_count: int
    antennas: tuple[int, ...] | None
    settings: Hashable


class Levels(NamedTuple):
    """The arrays have one entry for each integration, and ``setup`` is an index into ``setups``.

    ``noise`` is NaN for an integration that is damaged, or that another file gives. ``doubtful`` is true where
    cleaning left interference or self-clutter behind.
    """

    station: Station
    time_s: np.ndarray
    noise: np.ndarray
    clutter: ClutterSums
    setup: np.ndarray
    setups: list[Setup]
    doubtful: np.ndarray | bool = False


def read_levels(path: Path, level1_every: int = 1) -> Levels:
    with kind_of(path)(path) as file:
        return levels_of(file, level1_every)


def levels_of(file: StoredFile, level1_every: int) -> Levels:
    with file.explained():
        site = _site(file.attributes["site"], file.path) if "site" in file.attributes else None
        if isinstance(file, Level1File):
            return _from_level1(file, site, level1_every)
        if not isinstance(file, Level2File):
            raise Unreadable(f"{file.path}: is a beacon station's file, with no radar noise; use rxstream tec")
        if file.layout != "rxstream" or site is None:
            raise Unreadable(f"{file.path}: is ICEBEAR's Level 2, which has no integrations/noise; give its Level 1")
        return _from_level2(file, site)


def joined(parts: Sequence[Levels]) -> Levels:
    """The pieces of an unfinished hour as one."""
    firsts = np.cumsum([0, *(len(part.setups) for part in parts)])
    return Levels(
        parts[0].station,
        np.concatenate([part.time_s for part in parts]),
        np.concatenate([part.noise for part in parts]),
        ClutterSums.joined([part.clutter for part in parts]),
        np.concatenate([part.setup + first for part, first in zip(parts, firsts, strict=False)]),
        [setup for part in parts for setup in part.setups],
        np.concatenate([np.broadcast_to(part.doubtful, part.time_s.shape) for part in parts]),
    )


@functools.lru_cache(maxsize=4)
def _checked_site(text: str) -> Site:
    return stored_site(text, Path("the attribute site"))


def _site(text: str, path: Path) -> Site:
    """Hundreds of files hold the same description, and checking it costs more than reading their noise."""
    try:
        return _checked_site(text)
    except UserError as error:
        raise Unreadable(f"{path}: {error}") from None


def _required(group: h5py.Group, name: str) -> np.ndarray:
    values = read_dataset(group, name)
    if values is None:
        raise KeyError(f"{group.name}/{name}".lstrip("/"))
    return values


def _optional(group: h5py.Group, name: str) -> np.ndarray:
    """A field that files from before cleaning lack, and that is 0 for them."""
    values = read_dataset(group, name)
    return np.zeros(()) if values is None else values


def _gain_settings(site: Site | None) -> Hashable:
    """Not ``site.clean``: cleaning keeps the noise's scale, and a setup of its own would need 18 hours of data."""
    if site is None:
        return None
    gains = tuple((radio.antennas, radio.gain_db) for radio in site.radio if radio.gain_db is not None)
    return site.sample_rate_hz, site.scan_samples, site.decode.noise, site.array.mask, gains


def _from_level2(level2: Level2File, site: Site) -> Levels:
    file, group = level2.hdf5, level2.hdf5["integrations"]
    row_count = _required(group, "row_count")
    names = ["start_sample", "noise", "antennas_used", "calibration_from"]
    datasets = {name: group[name] for name in names + [name for name in ("cleaned", "doubtful_snr") if name in group]}
    if any(dataset.shape != row_count.shape for dataset in datasets.values()):
        raise ValueError("the columns of integrations differ in length")
    columns, whole, problem = read_columns(datasets, range(len(row_count)))
    level2.note_damage(problem)
    starts, noise, antennas, dates_s = (columns[name] for name in names)
    snr_db, edges = file["data/snr_db"], np.cumsum(row_count, dtype=np.int64)
    if row_count.sum() != len(snr_db) or (row_count < 0).any():
        raise ValueError("integrations/row_count does not add up to the rows of data/snr_db")
    if snr_db.nbytes > 1000 * file.id.get_filesize():
        raise ValueError("data/snr_db claims rows that the file does not hold")

    clutter = ClutterSums(len(starts), site.decode.snr_cutoff_db, site.scan_samples)
    clutter.cleaned[:] = columns.get("cleaned", 0) > 0
    doubtful = np.zeros(len(starts), bool)
    doubtful[:] = clutter.cleaned & (columns.get("doubtful_snr", 0) > 0)
    # A cell with several sources has its SNR in each of their rows.
    row_datasets = {"snr_db": snr_db} | ({"source": file["data/source"]} if site.imaging.max_sources > 1 else {})
    for first in range(0, len(snr_db), _BATCH_ROWS):
        rows = range(first, min(first + _BATCH_ROWS, len(snr_db)))
        integration = np.repeat(np.arange(len(starts)), np.diff(edges.clip(rows.start, rows.stop), prepend=first))
        batch = read_columns(row_datasets, rows)
        level2.note_damage(batch.problem)
        whole[integration[~batch.whole]] = False
        once = batch.values["source"] == 0 if "source" in batch.values else slice(None)
        clutter.add(integration[once], batch.values["snr_db"][once])
    clutter.give_up(row_count >= site.decode.max_cells)

    # By magnitudes and not by date, since new phases leave the noise as it was.
    magnitudes = {int(entry.valid_from.timestamp()): entry.magnitude for entry in site.calibration.entries}
    magnitudes[0] = site.array.feed_magnitude
    changes = np.ones(len(starts), bool)
    changes[1:] = (np.diff(antennas) != 0) | (np.diff(dates_s) != 0)
    setups = [
        Setup(count, None, (_gain_settings(site), magnitudes.get(date_s, date_s)))
        for count, date_s in zip(antennas[changes].tolist(), dates_s[changes].tolist(), strict=True)
    ]
    station = Station(site.radar.carrier_hz, site.receiver.latitude_deg, site.receiver.longitude_deg)
    time_s = starts / site.sample_rate_hz
    noise = np.where(whole & level2.selection.keeps(time_s, site.integration_seconds), noise, np.nan)
    return Levels(station, time_s, noise, clutter, np.cumsum(changes) - 1, setups, doubtful)


def _from_level1(level1: Level1File, site: Site | None, every: int) -> Levels:
    file, rate_hz, starts = level1.hdf5, level1.sample_rate_hz, level1.starts[::every]
    cutoff_db, samples, feeds = (read_dataset(file, name) for name in ("snr_cutoff_db", "code_length", "rx_feed_corr"))
    scan_samples = round(_ICEBEAR_SCAN_S * rate_hz) if samples is None else int(samples.item())
    if scan_samples < 1:
        raise ValueError("code_length is not positive")
    clutter = ClutterSums(len(starts), _ICEBEAR_CUTOFF_DB if cutoff_db is None else cutoff_db.item(), scan_samples)
    settings, noise = _gain_settings(site) or (rate_hz, scan_samples), np.full(len(starts), np.nan)
    setup, setups, doubtful = np.zeros(len(starts), int), list[Setup](), np.zeros(len(starts), bool)
    for index, start in enumerate(starts):
        with level1.sparing_the_rest(start):
            group = level1.group(start)
            # Not avg_spectra_noise: ICEBEAR's versions scale it differently, and this also shows who took part.
            powers = _required(group, "spectra_noise").real
            used = np.flatnonzero(powers > 0)
            magnitude = _required(group, "feed_magnitude") if site else () if feeds is None else feeds[0]
            if site and _optional(group, "cleaned") > 0:
                clutter.cleaned[index], doubtful[index] = True, _optional(group, "doubtful_snr") > 0
            elif (snr_db := read_dataset(group, "snr_db")) is not None:
                clutter.add(np.full(snr_db.size, index), snr_db.real.astype(float).ravel())
                if site and snr_db.size >= site.decode.max_cells:
                    clutter.give_up(index)
            noise[index], setup[index] = powers[used].sum() / max(len(used), 1), len(setups)
            setups.append(Setup(len(used), tuple(used.tolist()), (settings, tuple(np.nan_to_num(magnitude).tolist()))))
    time_s = np.array(starts, float) / rate_hz
    return Levels(_level1_station(level1.path, file, site), time_s, noise, clutter, setup, setups, doubtful)


def _level1_station(path: Path, file: h5py.File, site: Site | None) -> Station:
    if site:
        return Station(site.radar.carrier_hz, site.receiver.latitude_deg, site.receiver.longitude_deg)
    places = {"receiver": _required(file, "rx_site_lat_long").ravel().tolist()}
    if (transmitter := read_dataset(file, "tx_site_lat_long")) is not None:
        places["transmitter"] = transmitter.ravel().tolist()
    station = Station(float(_required(file, "center_freq").item()), *in_degrees(places, path)["receiver"][:2])
    if not (np.isfinite(station).all() and station.carrier_hz > 0):
        raise ValueError("center_freq or rx_site_lat_long is not a usable number")
    return station
