"""What every HDF5 file says about itself: ICEBEAR's site datasets, and our own attributes."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.config.stored import stored_text
from rxstream.errors import UserError
from rxstream.version import __version__

FORMAT_VERSION = 1


def describe(site: Site, fingerprint: str) -> dict[str, Any]:
    """The root attributes of a file made now, from this site."""
    return {
        "format_version": FORMAT_VERSION,
        "software_version": f"rxstream {__version__}",
        "settings_fingerprint": fingerprint,
        "site": stored_text(site),
    }


def open_hdf5(path: Path) -> h5py.File:
    """Open a finished file for reading, or say why it cannot be."""
    if not path.is_file():
        raise UserError(f"{path}: no such file; check the path")
    try:
        # Finished files never change, and locks fail on some network file systems.
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        raise UserError(f"{path}: is not a whole HDF5 file ({error}); restore it or make it again") from None
    if file.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        file.close()
        raise UserError(f"{path}: format_version is newer than {FORMAT_VERSION}; upgrade rxstream")
    return file


def refuse_beacon_file(file: h5py.File, path: Path) -> None:
    if "carriers" in file:
        raise UserError(f"{path}: is a beacon station's file, with no radar echoes; use rxstream tec")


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
    for name, value in values.items():
        group[name] = np.bytes_(value.encode()) if isinstance(value, str) else value
