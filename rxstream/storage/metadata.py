"""What every HDF5 file says about itself: ICEBEAR's site datasets, and our own attributes."""

import itertools
import re
import zlib
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.config.stored import stored_text
from rxstream.errors import UserError
from rxstream.storage.attributes import check_text_heaps, root_attributes
from rxstream.storage.checked_datasets import HDF5_ERRORS
from rxstream.storage.small_datasets import GroupWriter
from rxstream.version import __version__

FORMAT_VERSION = 1


class Unreadable(UserError):
    """A file that is damaged or of another kind. A reader of many files names it, and goes on with the others."""


def describe(site: Site, fingerprint: str) -> dict[str, Any]:
    """The root attributes of a file made now, from this site."""
    text = stored_text(site)
    return {
        "format_version": FORMAT_VERSION,
        "software_version": f"rxstream {__version__}",
        "created": datetime.now(UTC).isoformat(timespec="microseconds"),
        "settings_fingerprint": fingerprint,
        "site": text,
        "site_crc32": crc32_of(text),
    }


def crc32_of(text: str) -> str:
    """In hexadecimal. HDF5 has no checksum for the text of an attribute."""
    return f"{zlib.crc32(text.encode(errors='replace')):08x}"


def open_hdf5(path: Path) -> h5py.File:
    """Open a finished file for reading, or say why it cannot be."""
    if not path.is_file():
        raise Unreadable(f"{path}: no such file; check the path")
    try:
        file = _open_as_held(path)
    except HDF5_ERRORS as error:
        raise Unreadable(f"{path}: {_why_not_opened(error)}") from None
    try:
        if len(file.attrs):
            check_text_heaps(path)
        is_newer = root_attributes(file).get("format_version", FORMAT_VERSION) > FORMAT_VERSION
        problem = f"format_version is newer than {FORMAT_VERSION}; upgrade rxstream" if is_newer else ""
    except HDF5_ERRORS as error:
        problem = f"its attributes cannot be read ({error}); restore it or make it again"
    if problem:
        file.close()
        raise Unreadable(f"{path}: {problem}")
    return file


def _open_as_held(path: Path) -> h5py.File:
    """HDF5 opens a file that this process already holds only with the same flags, and does not tell what those are."""
    # Finished files never change, and locks fail on some network file systems. So the first try takes no lock.
    for swmr, locking in itertools.product((False, True), (False, None, True, "best-effort")):
        try:
            return h5py.File(path, "r", locking=locking, swmr=swmr)
        except OSError as error:
            if not re.search(r"locking.*match|SWMR.*flag", str(error)):
                raise
    raise OSError("this process has it already open")


def _why_not_opened(error: Exception) -> str:
    if isinstance(error, PermissionError):
        return "may not be read by this user; ask its owner for read access"
    if "already open" in str(error):
        return "is held open by a program that bars readers; close it there, or run h5clear -s if that has ended"
    return f"is not a whole HDF5 file ({error}); restore it or make it again"


def refuse_beacon_file(file: h5py.File, path: Path) -> None:
    if "carriers" in file:
        raise Unreadable(f"{path}: is a beacon station's file, with no radar echoes; use rxstream tec")


def write_site_datasets(group: h5py.Group, site: Site, day: datetime) -> None:
    """ICEBEAR's scripts look for all of these names. Those that a site file has no value for are empty."""
    today, own = datetime.now(UTC), np.arange(site.antenna_count)
    correction = site.correction_at(day)
    values: dict[str, Any] = {
        "version": f"rxstream {__version__}",
        "date": [day.year, day.month, day.day],
        "date_created": [today.year, today.month, today.day],
        "experiment_name": site.radar.experiment,
        "radar_config": site.radar.name,
        "center_freq": site.radar.carrier_hz,
        "rx_ant_coords": site.array.positions_m.T,
        "rx_feed_corr": [correction.magnitude, correction.phase_deg],
        "rx_ant_mask": np.array(site.array.mask, int),
        "rx_sample_rate": site.sample_rate_hz,
        "tx_ant_coords": np.zeros((3, 0)),
        "tx_feed_corr": np.zeros((2, 0)),
        "tx_ant_mask": np.zeros(0, int),
        "tx_sample_rate": site.code.waveform_rate_hz or site.sample_rate_hz,
        "tx_cw_code": site.chips,
        "code_length": site.scan_samples,
        "decimation_rate": site.decode.decimation,
        # These two read as if swapped, and are as ICEBEAR has them.
        "time_resolution": site.scan_samples / site.sample_rate_hz,
        "coherent_integration_time": site.integration_seconds,
        "incoherent_averages": site.decode.scans,
        "number_ranges": site.decode.gates,
        "range_resolution": site.range_resolution_km,
        "timestamp_corr": site.decode.lead_gates,
        "clutter_gates": site.decode.clutter_gates,
        "snr_cutoff_db": site.decode.snr_cutoff_db,
        "spectra_descriptors": [own, own],
        "xspectra_descriptors": np.triu_indices(site.antenna_count, 1),
    }
    for prefix, place in (("rx", site.receiver), ("tx", site.transmitter)):
        values |= {
            f"{prefix}_site_name": place.name,
            f"{prefix}_site_lat_long": [place.latitude_deg, place.longitude_deg],
            f"{prefix}_heading": place.heading_deg,
            f"{prefix}_updated": np.zeros(0, int),
            f"{prefix}_rf_path": "",
            f"{prefix}_ant_type": "",
            f"{prefix}_feed_corr_type": "",
            # The trailing space is ICEBEAR's.
            f"{prefix}_feed_corr_date ": np.zeros(0),
        }
    encoded = {name: value.encode() if isinstance(value, str) else value for name, value in values.items()}
    GroupWriter(group).add_datasets({name: np.asarray(value, order="C") for name, value in encoded.items()})
