"""The names that ICEBEAR's YAML has had for each setting. The files of 2020 use the older ones."""

from typing import Any

_OLDER_NAMES = {
    "radar_config": "radar_name",
    "center_freq": "center_frequency",
    "rx_sample_rate": "raw_sample_rate",
    "prn_code_file": "tx_cw_code",
    "rx_ant_mask": "rx_mask",
    "timestamp_corr": "timestamp_correction",
    "snr_cutoff_db": "snr_cutoff",
} | {
    f"{end}_{name}": f"{end}_{older_name}"
    for end in ("rx", "tx")
    for name, older_name in (("site_name", "name"), ("site_lat_long", "coordinates"), ("heading", "pointing"))
}
#: These tables were once a key for each row.
_OLDER_ROWS = {
    "rx_ant_coords": {"x": "rx_x", "y": "rx_y", "z": "rx_z"},
    "rx_feed_corr": {"magnitude": "rx_magnitude", "phase": "rx_phase"},
}
#: The first files lack this key. It only moves the window of gates, and all later files have this value.
_OLDEST_TIMESTAMP_CORR = "30"


def with_current_keys(values: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The values under today's names, and for error messages the file's own name of each that was renamed."""
    values, own_names = dict(values), {}
    # The older files leave this at 0, and give the rate as raw_sample_rate.
    if values.get("rx_sample_rate") == "0":
        del values["rx_sample_rate"]
    for key, older_key in _OLDER_NAMES.items():
        if key not in values and older_key in values:
            values[key], own_names[key] = values.pop(older_key), older_key
    for key, rows in _OLDER_ROWS.items():
        if key not in values and values.keys() & rows.values():
            values[key] = [values.pop(older_key, None) for older_key in rows.values()]
            for index, (row, older_key) in enumerate(rows.items()):
                own_names[f"{key} ({row})"] = own_names[f"{key}[{index}]"] = older_key
    if "rx_ant_coords (x)" in own_names:
        values.setdefault("timestamp_corr", _OLDEST_TIMESTAMP_CORR)
    return values, own_names
