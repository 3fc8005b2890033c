"""What happens to the site, and when. Times are seconds from the sky's start.

Random faults fill the first and the last part of the run, and kills the first. In the calm part between them, each
kind of trouble strikes a healthy site on its own, so that no other alarm can stand in for the right one.
"""

import random
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from benchmarks.common import SITE

PLACE = (55.8, -104.0, 100)
DOPPLER_HZ = 70
#: The calm part, as shares of the run.
CALM = (0.42, 0.9)
DISK_TROUBLES = {"slow": 30, "hung": 30, "full": 20, "read-only": 20}
#: By how many seconds the stamps of all the radios are wrong, for ten seconds.
STAMP_ERRORS = {"stamps ahead": 20, "stamps behind": -20, "stamps a year ahead": 365 * 86_400}
_WRONG_STAMPS_S = 10
_SECONDS_BETWEEN_FAULTS, _SECONDS_BETWEEN_KILLS = 4, 30
#: Alarms stand for a minute after a loss.
_RECOVERY_S = 80


@dataclass(frozen=True)
class Trouble:
    kind: str
    start_s: int
    stop_s: int
    is_alone: bool


@dataclass(frozen=True)
class Script:
    seconds: float
    faults: list[dict]
    troubles: list[Trouble]
    kill_times_s: list[float]
    interference: dict[str, list[dict]]


def write_script(seconds: float, rng: random.Random) -> Script:
    calm_from_s, calm_until_s = (share * seconds for share in CALM)
    faults = [
        _random_fault(rng, rng.uniform(first_s, last_s))
        for first_s, last_s in ((30, calm_from_s - 6), (calm_until_s, seconds - 20))
        for _ in range(int((last_s - first_s) / _SECONDS_BETWEEN_FAULTS))
    ]
    troubles = _spread(rng, 40, calm_from_s, False) + _spread(rng, calm_from_s + _RECOVERY_S, calm_until_s, True)
    faults += [
        {"kind": "wrong_stamps", "start_s": own.start_s, "end_s": own.stop_s, "seconds": STAMP_ERRORS[own.kind]}
        for own in troubles
        if own.kind in STAMP_ERRORS
    ]
    kill_times_s = sorted(rng.uniform(30, calm_from_s) for _ in range(int(calm_from_s / _SECONDS_BETWEEN_KILLS) + 1))
    kinds = {
        "carrier": {"offset_hz": 12_345, "power_db": 10, "bearing_deg": 60},
        "power_line": {"power_db": 25, "bearing_deg": 300},
        "lightning": {"power_db": 35, "bearing_deg": 200},
        "dc_offset": {"power_db": 10, "antennas": [3]},
    }
    interference = {
        kind: [
            table
            | {"start_s": (start_s := rng.uniform(own / 3, own / 3 + 0.25) * seconds), "end_s": start_s + seconds / 15}
            for own in range(3)
        ]
        for kind, table in kinds.items()
    }
    return Script(seconds, faults, troubles, kill_times_s, interference)


def _spread(rng: random.Random, first_s: float, last_s: float, is_alone: bool) -> list[Trouble]:
    lengths_s = DISK_TROUBLES | dict.fromkeys(STAMP_ERRORS, _WRONG_STAMPS_S)
    kinds, spacing_s = rng.sample(sorted(lengths_s), len(lengths_s)), (last_s - first_s) / len(lengths_s)
    starts_s = [round(first_s + index * spacing_s) for index in range(len(kinds))]
    return [Trouble(kind, at_s, at_s + lengths_s[kind], is_alone) for kind, at_s in zip(kinds, starts_s, strict=True)]


def _random_fault(rng: random.Random, start_s: float) -> dict:
    brief, lasting = {"samples": rng.randint(30, 60_000)}, {"end_s": start_s + rng.uniform(1, 6)}
    kinds = dict.fromkeys(("overflow", "bad_packet", "alignment", "clock_reset"), {})  # noqa: RUF024
    kinds |= dict.fromkeys(("gap", "packet_loss", "time_jump", "clip"), brief)
    kinds |= dict.fromkeys(
        ("dead", "stall", "reopen_fails", "reference_unlock", "gps_silent", "gps_no_fix", "gps_wrong_date"), lasting
    )
    kinds["fill"] = brief | {"value": [rng.choice([0, 1, 32767]), 0]}
    kind = rng.choice(sorted(kinds))
    return {"kind": kind, "start_s": start_s, "radio": rng.choice(SITE.radio).name} | kinds[kind]


def lay_out(script: Script, start_s: int, folder: Path, output: Path) -> Path:
    """Write the sky file and the site file, and return the latter."""
    point = dict(zip(("latitude_deg", "longitude_deg", "altitude_km"), PLACE, strict=True))
    point |= {"snr_db": 22, "doppler_hz": DOPPLER_HZ}
    sky = {"start": start_s, "direct": {"snr_db": 18}, "point": [point], "fault": script.faults}
    (folder / "sky.toml").write_text(tomli_w.dumps(sky | script.interference))
    site = SITE.with_changes(acquisition={"options": {"sky": "sky.toml"}}, output={"directory": str(output)})
    (folder / "site.toml").write_text(tomli_w.dumps(site.resolved()))
    return folder / "site.toml"
