"""The drift watch's latest verdict: written by ``rxstream calibrate watch``, and shown by the locating daemon."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from rxstream.config import Site
from rxstream.storage.files import replacing

_VERDICT = "verdict.json"
_STALE_AFTER_S = 3 * 86_400


def drift_folder(output: Path) -> Path:
    return output / "calibration"


class DriftVerdict(BaseModel):
    """``drifts_deg`` holds the antennas that are out of tolerance, measured against ``against_phase_deg``."""

    data_until_s: float | None = None
    drifts_deg: dict[int, float] = {}
    against_phase_deg: tuple[float, ...] = ()
    #: Why the last attempt gave no solution, if it did not.
    problem: str | None = None

    @classmethod
    def read(cls, output: Path) -> Self:
        """Empty if the watch has never run."""
        path = drift_folder(output) / _VERDICT
        try:
            return cls.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return cls()
        except (OSError, ValueError):
            return cls(problem=f"{path} cannot be read; run rxstream calibrate watch")

    def write(self, output: Path) -> None:
        drift_folder(output).mkdir(exist_ok=True)
        with replacing(drift_folder(output) / _VERDICT) as temporary:
            temporary.write_text(self.model_dump_json())

    def alarm(self, site: Site, now_s: float) -> str | None:
        """It ends when the site has another correction than the one found wanting."""
        if (
            not self.drifts_deg
            or site.correction_at(datetime.fromtimestamp(now_s, UTC)).phase_deg != self.against_phase_deg
        ):
            return None
        drifts = " and ".join(
            f"antenna {antenna} by {drift_deg:+.0f} deg" for antenna, drift_deg in self.drifts_deg.items()
        )
        return f"feeds have drifted past {site.calibration.tolerance_deg:g} deg: {drifts}; calibrate and restart"

    def warning(self, now_s: float) -> str | None:
        if self.problem:
            return f"the drift watch found no solution: {self.problem}"
        if self.data_until_s is not None and now_s - self.data_until_s > _STALE_AFTER_S:
            return (
                f"the drift watch has seen no data for {(now_s - self.data_until_s) / 86_400:.0f} days; check its timer"
            )
        return None
