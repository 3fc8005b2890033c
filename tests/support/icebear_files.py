"""Files as ICEBEAR's software lays them out, made from ours by hand."""

import h5py
import numpy as np

OLD = {
    "spectra": "antenna_spectra",
    "xspectra": "antenna_xspectra",
    "snr_db": "snr_dB",
    "avg_spectra_noise": "avg_spectra_noise_value",
    "spectra_noise": "spectra_noise_value",
    "xspectra_noise": "xspectra_noise_value",
    "spectra_clutter_corr": "spectra_clutter_correction",
    "xspectra_clutter_corr": "xspectra_clutter_correction",
    "doppler_shift": "doppler_shift",
    "rf_distance": "rf_distance",
    "data_flag": "data_flag",
}


def write_old_level1(ours, path):
    """The names of 2020, complex SNRs, no spreads, one-element settings, and stamps a second late."""
    with h5py.File(ours) as source, h5py.File(path, "w") as file:
        file["date"] = [*source["date"], 5]
        file["raw_recorded_sample_rate"] = [source["rx_sample_rate"][()]]
        file["incoherent_averages"], file["center_freq"] = [10], [source["center_freq"][()]]
        file["rx_location_lat_lon"], file["rx_pointing_dir"] = source["rx_site_lat_long"][()], [3]
        file["rx_magnitude_corrections_applied"], file["rx_phase_corrections_applied"] = source["rx_feed_corr"][()]
        for stamp, group in source["data"].items():
            for name, old_name in OLD.items():
                values = group[name][()]
                file[f"data/{int(stamp) + 1000:09d}/{old_name}"] = (
                    values.astype(complex) if name == "snr_db" else values
                )


def write_hourly_level2(ours, path):
    """Directions from boresight in a group for each second, and the sites in radians."""
    with h5py.File(ours) as source, h5py.File(path, "w") as file:
        for name in (
            "date",
            "rx_heading",
            "center_freq",
            "rx_sample_rate",
            "rx_ant_coords",
            "range_resolution",
            "code_length",
            "decimation_rate",
            "number_ranges",
        ):
            file[name] = source["info"][name][()]
        file["image_method"], file["rx_site_name"] = np.bytes_("swht"), np.array([b"bakker"])
        for name in ("rx_site_lat_long", "tx_site_lat_long"):
            file[name] = np.radians(source["info"][name])
        data, times = source["data"], source["data/time"][()]
        for time in np.unique(times):
            rows, group = times == time, file.create_group(f"data/0500{int(time % 60):02d}000")
            group["azimuth"] = (data["azimuth"][rows] - source["info/rx_heading"][()] + 180) % 360 - 180
            group["elevation"], group["snr_db"] = (
                source["dev/raw_elevation"][rows],
                data["snr_db"][rows].astype(complex),
            )
            group["rf_distance"], group["doppler_shift"] = data["rf_distance"][rows], data["doppler_shift"][rows]
