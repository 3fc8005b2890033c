"""The digest by which a stored hour is known to have been made with a site's settings."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from rxstream.config.beacon import Band, Beacon
from rxstream.config.clean import Clean
from rxstream.config.codes import Code
from rxstream.config.places import Place
from rxstream.config.radar import Array, Decode, Geolocation, Imaging, Radar
from rxstream.config.schema import Table

#: The keys that each table had when it was first stored. Never add one: a key that is not listed counts only when
#: it differs from its default, so that hours stored before the key existed keep their fingerprint.
_FIRST_KEYS = {
    Radar: "name experiment carrier_hz sample_rate_hz",
    Place: "name latitude_deg longitude_deg altitude_m heading_deg",
    Array: "x_m y_m z_m feed_magnitude feed_phase_deg mask",
    Code: "chip_rate_hz seed length chips chips_file waveform_file waveform_rate_hz",
    Decode: "decimation scans gates lead_gates clutter_gates noise_gates noise snr_cutoff_db max_cells "
    "range_resolution_km",
    Clean: "enabled offsets carriers bursts noise_sources clutter_steps clutter_gates max_doubtful_cells",
    Imaging: "method azimuth_deg elevation_deg all_sky max_sources swht_degree suppression_first_degree "
    "suppression_degree_step resolution_deg",
    Geolocation: "elevation_model range_offset_km",
    Beacon: "satellite mount coherent search_ppm min_elevation_deg band",
    Band: "carrier_hz antennas rotation_deg",
}
#: The first three only say where the input is. The other codes are left out so that a new link spoils no stored hour.
_NEVER_COUNTED = {"array": "channels", "beacon": "tle_file", "code": "missing", "clean": "other_codes"}


def fingerprint_of(tables: Mapping[str, Table]) -> str:
    """A digest of a site's tables, by name. ``[clean]`` counts only while it is enabled."""
    values = {}
    for name, table in tables.items():
        if not isinstance(table, Clean) or table.enabled:
            # Through validation again, so that a default of 0 and a typed 0.0 count as the same.
            values[name] = _counted(type(table).model_validate(dict(table)))
            values[name].pop(_NEVER_COUNTED.get(name, ""), None)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def _counted(table: Table) -> dict[str, Any]:
    values, fields = table.model_dump(mode="json"), type(table).model_fields
    first_keys = next((keys.split() for kind, keys in _FIRST_KEYS.items() if isinstance(table, kind)), list(fields))
    for key, value in table:
        if key not in first_keys and value == fields[key].get_default(call_default_factory=True):
            del values[key]
        elif isinstance(value, tuple) and value and isinstance(value[0], Table):
            values[key] = [_counted(entry) for entry in value]
    return values
