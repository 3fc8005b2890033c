"""What ICEBEAR's own Level 1 files call things, and what they lack."""

import contextlib
from typing import Any

import h5py
import numpy as np

from rxstream.products import Timing
from rxstream.storage.checked_datasets import HDF5_ERRORS, read_checked

#: The names of 2020, for those that have changed since.
OLD_NAMES = {
    "rx_sample_rate": "raw_recorded_sample_rate",
    "rx_site_name": "rx_name",
    "rx_site_lat_long": "rx_location_lat_lon",
    "rx_heading": "rx_pointing_dir",
    "rx_ant_coords": "rx_antenna_locations_x_y_z",
    "tx_site_name": "tx_name",
    "tx_site_lat_long": "tx_location_lat_lon",
    "tx_heading": "tx_pointing_dir",
    "decimation_rate": "software_decimation_rate",
    "snr_cutoff_db": "dB_SNR_cutoff",
    "snr_db": "snr_dB",
    "spectra": "antenna_spectra",
    "xspectra": "antenna_xspectra",
    "spectra_variance": "antenna_spectra_var",
    "xspectra_variance": "antenna_xspectra_var",
    "avg_spectra_noise": "avg_spectra_noise_value",
    "spectra_noise": "spectra_noise_value",
    "xspectra_noise": "xspectra_noise_value",
    "spectra_clutter_corr": "spectra_clutter_correction",
    "xspectra_clutter_corr": "xspectra_clutter_correction",
}
OLD_FEED_NAMES = ("rx_magnitude_corrections_applied", "rx_phase_corrections_applied")
#: Files under the old names stamp each integration with its end.
OLD_STAMP_DELAY_S = 1
#: What the names of those files have before the date.
OLD_NAME_PART = "ms_vis_"
#: One dataset. A full map of ICEBEAR's cross-spectra takes 72 MB.
MAX_DATASET_BYTES = 2**29


def dataset_named(group: h5py.Group, name: str) -> h5py.Dataset | None:
    """Under its present name or its old one. One that is there but cannot be opened raises ``KeyError``."""
    for known_as in filter(None, (name, OLD_NAMES.get(name))):
        if group.id.links.exists(known_as.encode()):
            found = group[known_as]
            return found if isinstance(found, h5py.Dataset) else None
    return None


def read_dataset(group: h5py.Group, name: str) -> np.ndarray | None:
    dataset = dataset_named(group, name)
    if dataset is None and name == "rx_feed_corr" and all(old in group for old in OLD_FEED_NAMES):
        return np.array([read_dataset(group, old) for old in OLD_FEED_NAMES])
    if dataset is not None and dataset.nbytes > MAX_DATASET_BYTES:
        raise ValueError(f"{dataset.name} is larger than the limit of {MAX_DATASET_BYTES // 2**20} MiB")
    return None if dataset is None else read_checked(dataset)


def has_old_names(file: h5py.File) -> bool:
    if OLD_NAMES["rx_sample_rate"] in file:
        return True
    with contextlib.suppress(*HDF5_ERRORS):
        first = next(iter(file.get("data", {}).values()), None)
        return isinstance(first, h5py.Group) and OLD_NAMES["spectra_noise"] in first
    return False


def completed(arrays: dict[str, np.ndarray], file: h5py.File, start_sample: int) -> dict[str, Any]:
    """One of ICEBEAR's integrations with our added fields. Missing clutter is the noise, and a missing spread NaN."""
    looks, cutoff_db, applied = (
        read_dataset(file, name) for name in ("incoherent_averages", "snr_cutoff_db", "rx_feed_corr")
    )
    if looks is None or not 1 <= looks.item() <= 1e9:
        raise ValueError("incoherent_averages must be there, and be from 1 to 1e9")
    antennas = len(arrays["spectra_noise"])
    if applied is None or applied.shape != (2, antennas):
        applied = np.full((2, antennas), np.nan)
    values: dict[str, Any] = dict(arrays)
    for name in ("spectra", "xspectra"):
        # Its converter puts a lone NaN where the oldest files have nothing.
        if not np.isfinite(arrays.get(f"{name}_clutter_corr", np.nan)).any():
            values[f"{name}_clutter_corr"] = arrays[f"{name}_noise"]
        if name in arrays and np.shape(arrays.get(f"{name}_variance", ())) != arrays[name].shape:
            values[f"{name}_variance"] = np.full(arrays[name].shape, np.nan, np.complex64)
    return values | {
        "avg_spectra_noise": arrays["avg_spectra_noise"].reshape(()),
        "start_sample": start_sample,
        "scans_used": int(looks.item()),
        "scan_mask": np.broadcast_to(True, int(looks.item())),
        "antennas_used": np.ones(antennas, bool),
        "timing_quality": Timing.UNKNOWN,
        "radio_opened_at": 0,
        "calibration_from": 0,
        "feed_magnitude": applied[0],
        "feed_phase_deg": applied[1],
        "snr_threshold_db": np.nan if cutoff_db is None else cutoff_db.item(),
        "cells_over_limit": 0,
    }
