"""What a reconstruction assumes."""

from dataclasses import dataclass, fields

from rxstream.errors import UserError

_RANGES = {
    "cell_deg": (0.1, 5),
    "cell_km": (2, 50),
    "min_elevation_deg": (0, 80),
    "noise_percent": (0.01, 100),
    "offset_tecu": (0, 1000),
    "spread": (0.01, 10),
    "correlation_deg": (0.1, 100),
    "correlation_km": (5, 5000),
    "min_ratio": (0, 0.99),
    "max_ratio": (1.01, 1000),
    "max_change_per_deg": (0.01, 1000),
    "max_change_per_100_km": (0.01, 1000),
}


@dataclass(frozen=True)
class TomographySettings:
    """The options of ``rxstream tomography``. From ``spread`` on, all concern the ratio of density to prior."""

    cell_deg: float = 0.5
    cell_km: float = 10
    min_elevation_deg: float = 10
    noise_percent: float = 2.5
    offset_tecu: float = 1
    spread: float = 0.4
    correlation_deg: float = 1.5
    correlation_km: float = 80
    min_ratio: float = 0.5
    max_ratio: float = 2.5
    max_change_per_deg: float = 1
    max_change_per_100_km: float = 2

    def __post_init__(self) -> None:
        for field in fields(self):
            value, (low, high) = getattr(self, field.name), _RANGES[field.name]
            if not low <= value <= high:
                raise UserError(f"--{field.name.replace('_', '-')} is {value:g}; give a number from {low} to {high}")
