"""Reads the noise of each integration from one file of Level 1 or Level 2, and as little else as it can."""

import functools
from collections.abc import Hashable
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.config.icebear_yaml import in_degrees
from rxstream.config.stored import stored_site
from rxstream.errors import UserError
from rxstream.storage.icebear_level1 import read_dataset
from rxstream.storage.level1 import Level1File
from rxstream.storage.level2_reader import layout_of
from rxstream.storage.metadata import open_hdf5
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

    ``doubtful`` is true where cleaning left interference or self-clutter behind.
    """

    station: Station
    time_s: np.ndarray
    noise: np.ndarray
    clutter: ClutterSums
    setup: np.ndarray
    setups: list[Setup]
    doubtful: np.ndarray | bool = False


def read_levels(path: Path, level1_every: int = 1) -> Levels:
    try:
        with open_hdf5(path) as file:
            site = _site(file.attrs["site"], path) if "site" in file.attrs else None
            layout = layout_of(file)
            if layout is None:
                return _from_level1(path, file, site, level1_every)
            if layout != "rxstream" or site is None:
                raise UserError(f"{path}: is ICEBEAR's Level 2, which has no integrations/noise; give its Level 1")
            return _from_level2(file, site)
    except (KeyError, ValueError, TypeError, IndexError, OSError, RuntimeError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise UserError(f"{path}: {problem}; is it a whole file of Level 1 or 2?") from None


@functools.lru_cache(maxsize=4)
def _checked_site(text: str) -> Site:
    return stored_site(text, Path("the attribute site"))


def _site(text: str, path: Path) -> Site:
    """Hundreds of files hold the same description, and checking it costs more than reading their noise."""
    try:
        return _checked_site(text)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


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


def _from_level2(file: h5py.File, site: Site) -> Levels:
    names = ("start_sample", "noise", "antennas_used", "calibration_from", "row_count")
    starts, noise, antennas, dates_s, row_count = columns = [_required(file["integrations"], name) for name in names]
    snr_db, edges = file["data/snr_db"], np.cumsum(row_count)
    if any(column.shape != (len(starts),) for column in columns):
        raise ValueError("the columns of integrations differ in length")
    if row_count.sum() != len(snr_db) or (row_count < 0).any():
        raise ValueError("integrations/row_count does not add up to the rows of data/snr_db")
    if snr_db.nbytes > 1000 * file.id.get_filesize():
        raise ValueError("data/snr_db claims rows that the file does not hold")

    clutter = ClutterSums(len(starts), site.decode.snr_cutoff_db, site.scan_samples)
    clutter.cleaned[:] = _optional(file["integrations"], "cleaned") > 0
    doubtful = np.zeros(len(starts), bool)
    doubtful[:] = clutter.cleaned & (_optional(file["integrations"], "doubtful_snr") > 0)
    for first in range(0, len(snr_db), _BATCH_ROWS):
        rows = slice(first, first + _BATCH_ROWS)
        in_batch = np.diff(edges.clip(rows.start, rows.stop), prepend=first)
        # A cell with several sources has its SNR in each of their rows.
        once = file["data/source"][rows] == 0 if site.imaging.max_sources > 1 else slice(None)
        integration = np.repeat(np.arange(len(starts)), in_batch)
        clutter.add(integration[once], snr_db[rows][once])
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
    return Levels(station, starts / site.sample_rate_hz, noise, clutter, np.cumsum(changes) - 1, setups, doubtful)


def _from_level1(path: Path, file: h5py.File, site: Site | None, every: int) -> Levels:
    with Level1File(path) as level1:
        rate_hz, starts = level1.sample_rate_hz, level1.starts[::every]
    data = file.get("data", {})
    cutoff_db, samples, feeds = (read_dataset(file, name) for name in ("snr_cutoff_db", "code_length", "rx_feed_corr"))
    scan_samples = round(_ICEBEAR_SCAN_S * rate_hz) if samples is None else int(samples.item())
    if scan_samples < 1:
        raise ValueError("code_length is not positive")
    clutter = ClutterSums(len(starts), _ICEBEAR_CUTOFF_DB if cutoff_db is None else cutoff_db.item(), scan_samples)
    settings, noise, setups = _gain_settings(site) or (rate_hz, scan_samples), np.zeros(len(starts)), []
    doubtful = np.zeros(len(starts), bool)
    for index, (_, name) in enumerate(zip(starts, sorted(data)[::every], strict=True)):
        group = data[name]
        # Not avg_spectra_noise: ICEBEAR's versions scale it differently, and this also shows who took part.
        powers = _required(group, "spectra_noise").real
        used = np.flatnonzero(powers > 0)
        noise[index] = powers[used].sum() / max(len(used), 1)
        magnitude = _required(group, "feed_magnitude") if site else () if feeds is None else feeds[0]
        setups.append(Setup(len(used), tuple(used.tolist()), (settings, tuple(np.nan_to_num(magnitude).tolist()))))
        if site and _optional(group, "cleaned") > 0:
            clutter.cleaned[index], doubtful[index] = True, _optional(group, "doubtful_snr") > 0
        elif (snr_db := read_dataset(group, "snr_db")) is not None:
            clutter.add(np.full(snr_db.size, index), snr_db.real.astype(float).ravel())
            if site and snr_db.size >= site.decode.max_cells:
                clutter.give_up(index)
    time_s = np.array(starts, float) / rate_hz
    return Levels(_level1_station(path, file, site), time_s, noise, clutter, np.arange(len(starts)), setups, doubtful)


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
