"""Reads ICEBEAR's flat YAML site file as a site description. Keys that we have no use for are passed over."""

import collections
import contextlib
import difflib
import logging
import math
import re
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any

import yaml
from pydantic import BeforeValidator, ConfigDict, Field

from rxstream.config.icebear_keys import with_current_keys
from rxstream.config.schema import Table, beside, validate
from rxstream.config.site import Site
from rxstream.config.textfile import read_text
from rxstream.errors import UserError

logger = logging.getLogger(__name__)

#: ICEBEAR's files have about 300 values, three lists deep.
MAX_VALUES = 50_000
MAX_DEPTH = 20
#: ICEBEAR keeps no cell below this, whatever its file says.
LOWEST_CUTOFF_DB = 1.0
#: Fixed in ICEBEAR's code, so absent from its files.
NOISE_GATES = 100
#: ICEBEAR's, for a file whose code cannot be read.
SAMPLES_PER_CHIP = 2

#: Settings that carry over unchanged.
_SAME = {
    "radar.name": "radar_config",
    "radar.experiment": "experiment_name",
    "radar.carrier_hz": "center_freq",
    "radar.sample_rate_hz": "rx_sample_rate",
    "receiver.name": "rx_site_name",
    "receiver.heading_deg": "rx_heading",
    "transmitter.name": "tx_site_name",
    "transmitter.heading_deg": "tx_heading",
    "array.mask": "rx_ant_mask",
    "code.waveform_rate_hz": "tx_sample_rate",
    "decode.decimation": "decimation_rate",
    "decode.scans": "incoherent_averages",
    "decode.gates": "number_ranges",
    "decode.lead_gates": "timestamp_corr",
    "decode.clutter_gates": "clutter_gates",
    "decode.range_resolution_km": "range_resolution",
    "imaging.swht_degree": "lmax",
    "imaging.resolution_deg": "resolution",
}

#: For error messages, ICEBEAR's name of each setting.
_FIELD_NAMES = _SAME | {
    "code.waveform_file": "prn_code_file",
    "code.length": "code_length",
    "array.x_m": "rx_ant_coords (x)",
    "array.y_m": "rx_ant_coords (y)",
    "array.z_m": "rx_ant_coords (z)",
    "array.feed_magnitude": "rx_feed_corr (magnitude)",
    "array.feed_phase_deg": "rx_feed_corr (phase)",
    "receiver.latitude_deg": "rx_site_lat_long (latitude)",
    "receiver.longitude_deg": "rx_site_lat_long (longitude)",
    "transmitter.latitude_deg": "tx_site_lat_long (latitude)",
    "transmitter.longitude_deg": "tx_site_lat_long (longitude)",
    "decode.snr_cutoff_db": "snr_cutoff_db",
    "imaging.azimuth_deg": "fov",
    "imaging.elevation_deg": "fov",
}


def _decimal_point(value: Any) -> Any:
    # "1,500" could be a thousands separator, so it is left to fail.
    if isinstance(value, str) and re.fullmatch(r"-?(\d+,(\d{1,2}|\d{4,})|0,\d+)", value.strip()):
        return value.replace(",", ".")
    return value


Number = Annotated[float, BeforeValidator(_decimal_point)]
Pair = tuple[Number, Number]
Row = tuple[Number, ...]


class _IcebearFile(Table):
    model_config = ConfigDict(extra="ignore")

    radar_config: str = "ib3d"
    experiment_name: str = "normal"
    center_freq: Number
    rx_sample_rate: Number
    rx_site_name: str = "receiver"
    rx_site_lat_long: Pair
    rx_heading: Number
    rx_ant_coords: tuple[Row, Row, Row]
    rx_feed_corr: tuple[Row, Row]
    rx_ant_mask: tuple[str, ...] = ()
    tx_site_name: str = "transmitter"
    tx_site_lat_long: Pair
    tx_heading: Number = 0
    tx_sample_rate: Number | None = None
    prn_code_file: str | None = None
    code_length: int | None = Field(None, ge=1)
    decimation_rate: Number
    incoherent_averages: Number
    number_ranges: Number
    timestamp_corr: Number
    clutter_gates: Number = 100
    range_resolution: Number | None = None
    snr_cutoff_db: Number = LOWEST_CUTOFF_DB
    fov: tuple[Pair, Pair] | None = None
    fov_center: Pair = (270, 90)
    azimuth: Pair | None = None
    elevation: Pair | None = None
    lmax: Number = 85
    resolution: Number = 0.1


def load_icebear_site(path: Path) -> Site:
    """The site that an ICEBEAR YAML file describes, with ICEBEAR's own defaults."""
    values, own_names = with_current_keys(_read_yaml(path))
    _warn_of_misspellings(values, path)
    theirs = validate(_IcebearFile, values, path, own_names)
    site = Site.from_values(_translate(theirs, path), path, _FIELD_NAMES | own_names)
    if theirs.code_length not in (None, site.scan_samples):
        raise UserError(
            f"{path}: code_length: is {theirs.code_length}, but {theirs.prn_code_file} gives {site.scan_samples} "
            "samples at this rx_sample_rate and tx_sample_rate; correct one of them"
        )
    if not math.isclose(site.range_resolution_km, site.gate_km, rel_tol=0.01):
        logger.warning(
            "%s: range_resolution is %g km, but gates are %.4g km apart at this rate, so rf_distance will be wrong",
            *(path, site.range_resolution_km, site.gate_km),
        )
    return site


def _warn_of_misspellings(values: dict[str, Any], path: Path) -> None:
    # The first word counts for much: tx_ant_mask is ICEBEAR's own key, and no slip for rx_ant_mask.
    for key in sorted(values.keys() - _IcebearFile.model_fields.keys()):
        absent = [name for name in _IcebearFile.model_fields if name not in values and name[:2] == key[:2]]
        for meant in difflib.get_close_matches(key, absent, n=1, cutoff=0.84):
            logger.warning("%s: %s is passed over; did you mean %s?", path, key, meant)


def _translate(theirs: _IcebearFile, path: Path) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {"geolocation": {"elevation_model": "geocentral"}, "clean": {"enabled": False}}
    for field, key in _SAME.items():
        table, name = field.split(".")
        if getattr(theirs, key) is not None:
            tables.setdefault(table, {})[name] = getattr(theirs, key)
    places = {"receiver": theirs.rx_site_lat_long, "transmitter": theirs.tx_site_lat_long}
    for table, place in in_degrees(places, path).items():
        tables[table]["latitude_deg"], tables[table]["longitude_deg"] = place
    rows = (*theirs.rx_ant_coords, *theirs.rx_feed_corr)
    tables["array"] |= dict(zip(("x_m", "y_m", "z_m", "feed_magnitude", "feed_phase_deg"), rows, strict=True))
    tables["array"]["mask"] = [re.sub(r"\.0*$", "", flag) for flag in theirs.rx_ant_mask]
    tables["decode"]["snr_cutoff_db"] = max(LOWEST_CUTOFF_DB, theirs.snr_cutoff_db)
    tables["decode"]["noise_gates"] = int(min(NOISE_GATES, max(2, theirs.number_ranges)))
    tables["code"] = tables.get("code", {}) | _code(theirs, path)
    tables["imaging"] |= _field_of_view(theirs, path)
    return tables


def _code(theirs: _IcebearFile, path: Path) -> dict[str, Any]:
    """The waveform file, or else the code's size alone, which is all that imaging needs."""
    if not (named := theirs.prn_code_file):
        missing = "prn_code_file is not given; add it, with the path of the transmitter's waveform file"
    else:
        # ICEBEAR's paths are those of its own computer, or count from wherever its scripts were started.
        file_name = PureWindowsPath(named).name
        for place in (named, file_name):
            with contextlib.suppress(ValueError, OSError):
                if beside(path.parent, Path(place)).is_file():
                    if place != named:
                        logger.info("%s: %s is not there, so the %s beside this file is used", path, named, file_name)
                    return {"waveform_file": place}
        missing = f"prn_code_file names {named}, which is not there; correct it, or put {file_name} beside this file"
    if theirs.code_length is None:
        raise UserError(f"{path}: code_length is missing, and {missing}")
    samples_per_chip = math.gcd(theirs.code_length, SAMPLES_PER_CHIP)
    chip_rate_hz = theirs.rx_sample_rate / samples_per_chip
    return {"missing": missing, "length": theirs.code_length // samples_per_chip, "chip_rate_hz": chip_rate_hz}


def _field_of_view(theirs: _IcebearFile, path: Path) -> dict[str, list[float]]:
    """Empty for our default, which is ICEBEAR's too."""
    if theirs.fov and any(theirs.fov_center):
        # ICEBEAR's image is inverted: its angles run backwards from the centre.
        pairs = zip(theirs.fov_center, theirs.fov, strict=True)
        azimuth_deg, elevation_deg = (sorted(centre - edge for edge in edges) for centre, edges in pairs)
    elif theirs.fov:
        azimuth_deg, elevation_deg = map(sorted, theirs.fov)
    elif theirs.azimuth and theirs.elevation:
        azimuth_deg, elevation_deg = sorted(theirs.azimuth), sorted(theirs.elevation)
        if azimuth_deg[1] > 180 or elevation_deg[1] > 90:
            logger.warning("%s: azimuth and elevation do not count from boresight, and are passed over", path)
            return {}
    else:
        return {}
    return {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}


def in_degrees(places: dict[str, tuple[float, float]], path: Path) -> dict[str, tuple[float, float]]:
    """Some of ICEBEAR's files hold radians. Read as degrees, such a link would lie in the open Atlantic."""
    if not all(abs(latitude) <= math.pi / 2 and abs(longitude) <= math.pi for latitude, longitude in places.values()):
        return places
    logger.warning("%s: rx_site_lat_long and tx_site_lat_long are taken to be in radians", path)
    return {name: (math.degrees(latitude), math.degrees(longitude)) for name, (latitude, longitude) in places.items()}


def _read_yaml(path: Path) -> dict[str, Any]:
    text = read_text(path).expandtabs(4)
    try:
        _refuse_bombs(text, path)
        # Every scalar stays text until its type is known: YAML 1.1 would read a heading of 010 as 8.
        values = yaml.load(text, Loader=yaml.BaseLoader)  # noqa: S506
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise UserError(f"{path}: is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(root, yaml.MappingNode):
        raise UserError(f"{path}: holds no 'key: value' lines; is it an ICEBEAR site file?")
    keys = collections.Counter(key.value.strip().lower() for key, _ in root.value)
    for key in sorted(key for key, count in keys.items() if count > 1):
        logger.warning("%s: %s is given %d times, and the last is used, as ICEBEAR does", path, key, keys[key])
    return {key.strip().lower(): value for key, value in values.items() if value not in ("", "~", "null", "None", [])}


def _refuse_bombs(text: str, path: Path) -> None:
    """Count the values that aliases would expand to, without expanding them."""
    count = 0
    anchor_sizes: dict[str | None, int] = {}
    open_lists: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, Loader=yaml.BaseLoader):
        count += anchor_sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            open_lists.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, count_before = open_lists.pop()
            anchor_sizes[anchor] = count - count_before
        if count > MAX_VALUES or len(open_lists) > MAX_DEPTH:
            raise UserError(
                f"{path}: expands to over {MAX_VALUES} values or {MAX_DEPTH} levels; remove its nested aliases or lists"
            )
