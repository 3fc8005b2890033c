"""A new layout as lines to paste into the site file, in that file's own format."""

import json
from typing import Any

from rxstream_tools.design.array.study import Study

#: What an added antenna starts with.
_UNCALIBRATED = {"feed_magnitude": 1.0, "feed_phase_deg": 0.0, "mask": True}


def array_keys(study: Study) -> dict[str, list[Any]]:
    """The keys of ``[array]`` that change. Masked antennas keep their numbers and their places."""
    array, added = study.site.array, study.antennas[-1] == study.site.antenna_count
    positions_m = dict(enumerate(array.positions_m.tolist())) | dict(
        zip(study.antennas, study.positions_m.tolist(), strict=True)
    )
    keys = dict(zip(("x_m", "y_m", "z_m"), map(list, zip(*positions_m.values(), strict=True)), strict=True))
    if added:
        keys |= {key: [*getattr(array, key), value] for key, value in _UNCALIBRATED.items()}
    if added and array.channels:
        keys["channels"] = [*array.channels, f"antenna{study.antennas[-1]}"]
    return keys


def site_lines(study: Study) -> str:
    # A list in JSON is also one in TOML and in YAML.
    lists = {key: json.dumps(values, ensure_ascii=False) for key, values in array_keys(study).items()}
    if study.site.source.suffix.lower() not in (".yml", ".yaml"):
        return "\n".join(f"{key} = {values}" for key, values in lists.items())
    lines = "rx_ant_coords:\n  - {x_m}\n  - {y_m}\n  - {z_m}"
    if "mask" in lists:
        lists["mask"] = lists["mask"].replace("true", "1").replace("false", "0")
        lines += "\nrx_feed_corr:\n  - {feed_magnitude}\n  - {feed_phase_deg}\nrx_ant_mask: {mask}"
    return lines.format(**lists)
