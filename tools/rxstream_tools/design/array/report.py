"""What the ``rxstream array`` commands print."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rxstream_tools.design.array.drawing import draw
from rxstream_tools.design.array.placement import Placement
from rxstream_tools.design.array.site_lines import array_keys, site_lines
from rxstream_tools.design.array.study import Study
from rxstream_tools.design.array.survey import Survey
from rxstream_tools.output import cell, deliver, table

_RULE_TITLES = {
    "spacing_wavelengths": "Least spacing (λ)",
    "uv_gap_wavelengths": "Least gap in (u, v) (λ)",
    "sidelobe_db": "Peak sidelobe (dB)",
    "off_the_land": "Antennas off the land",
}
_MOST_NAMED = 6


def show(survey: Survey, plot: Path | None, as_json: bool) -> None:
    paragraphs = [_overview(survey), _rules(survey), _sidelobes(survey)]
    deliver(survey.result, paragraphs, draw(survey), plot, "array", as_json)


def placed(before: Study, placement: Placement, plot: Path | None, as_json: bool) -> None:
    positions_m = np.vstack([before.positions_m, placement.places_m[placement.best[0]]])
    survey = Survey(replace(before, antennas=[*before.antennas, before.site.antenna_count], positions_m=positions_m))
    places = [
        {
            "along_m": placement.along_m[index],
            "x_m": placement.places_m[index, 0],
            "y_m": placement.places_m[index, 1],
            "separation_deg": placement.separation_deg[index],
            "separation_within_slack_deg": placement.score_deg[index],
        }
        for index in placement.best
    ]
    headings = [f"From antenna {placement.row[0]} (m)", "x (m)", "y (m)", "Line separation (°)", "Within the slack (°)"]
    choices = table([headings, *([cell(value, 2) for value in place.values()] for place in places)], ">>>>>")
    text = f"Best places in the row of antennas {', '.join(map(str, placement.row))}\n{choices}"
    result = survey.result | {"row": placement.row, "places": places} | _new_layout(survey)
    paragraphs = [text, _overview(survey), _rules(survey), _to_paste(survey)]
    deliver(result, paragraphs, draw(survey, before, placement), plot, "array", as_json)


def annealed(before: Study, survey: Survey, plot: Path | None, as_json: bool) -> None:
    start = Survey(before)
    kept = ("peak_sidelobe_db", "beamwidth_azimuth_deg", "beamwidth_elevation_deg")
    result = survey.result | {"before": {key: start.result[key] for key in kept}} | _new_layout(survey)
    text = f"Before: peak sidelobe {start.peak_sidelobe_db:.2f} dB, beam {_beamwidths(start)}"
    paragraphs = [text, _overview(survey), _rules(survey), _to_paste(survey)]
    deliver(result, paragraphs, draw(survey, before), plot, "array", as_json)


def _new_layout(survey: Survey) -> dict[str, Any]:
    return {"array": array_keys(survey.study), "site_lines": site_lines(survey.study)}


def _to_paste(survey: Survey) -> str:
    return f"# In place of the same keys of {survey.study.site.source.name}:\n{site_lines(survey.study)}"


def _beamwidths(survey: Survey) -> str:
    widths_deg = {angle: survey.result[f"beamwidth_{angle}_deg"] for angle in ("azimuth", "elevation")}
    return ", ".join(f"{f'{width:.2f}°' if width else 'unbounded'} in {angle}" for angle, width in widths_deg.items())


def _overview(survey: Survey) -> str:
    study, lengths = survey.study, np.linalg.norm(survey.uvw, axis=1)
    wavelength_m = study.site.wavelength_m
    rows = [
        ("Antennas", f"{len(study.antennas)}, at a wavelength of {wavelength_m:.3f} m"),
        ("Baselines", f"{lengths.size}, from {lengths.min():.2f} to {lengths.max():.2f} λ"),
        ("Test source", "azimuth {:g}°, elevation {:g}°".format(*study.field.source_deg)),
        ("Beam at half power", _beamwidths(survey)),
    ]
    for angle, tolerances_deg in zip(("azimuth", "elevation"), survey.tolerances_deg.T, strict=True):
        text = "none: no one antenna's phase sets it"
        if np.isfinite(tolerances_deg).any():
            least_deg, antenna = np.nanmin(tolerances_deg), study.antennas[np.nanargmin(tolerances_deg)]
            text = f"{least_deg:.1f}° of phase, or {100 * wavelength_m * least_deg / 360:.1f} cm, on antenna {antenna}"
        rows.append((f"Tolerance for {study.pointing_deg:g}° of {angle}", text))
    return table(rows, "<<")


def _rules(survey: Survey) -> str:
    rows = [("Rule", "Value", "Limit", "")]
    for name, rule in survey.result["rules"].items():
        culprits = ["-".join(map(str, np.atleast_1d(antennas))) for antennas in rule.get("broken_by", [])]
        more = f" and {len(culprits) - _MOST_NAMED} more" if len(culprits) > _MOST_NAMED else ""
        verdict = "met" if rule["met"] else f"BROKEN {', '.join(culprits[:_MOST_NAMED])}{more}"
        rows.append((_RULE_TITLES[name], f"{round(rule['value'], 2):g}", f"{rule['limit']:g}", verdict))
    return table(rows, "<>><")


def _sidelobes(survey: Survey) -> str:
    rows = [
        (
            cell(lobe["level_db"], 2),
            cell(lobe["azimuth_deg"]),
            cell(lobe["elevation_deg"]),
            "ambiguous" if lobe["ambiguous"] else "",
        )
        for lobe in survey.result["sidelobes"]
    ]
    return table([("Sidelobe (dB)", "Azimuth (°)", "Elevation (°)", ""), *rows], ">>><") if rows else ""
