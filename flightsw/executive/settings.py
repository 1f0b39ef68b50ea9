"""The executive's thresholds. docs/architecture.md explains each."""

from typing import ClassVar

import msgspec

from flightsw.config import require_range
from flightsw.solving.ladder import MAX_CHANCE


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    max_chance: float = MAX_CHANCE
    effort: float = 1.0
    max_sigma_deg: float = 0.15
    max_rate_deg_s: float = 25.0
    failing_frames: int = 3
    recalibration_frames: int = 5
    clock_reset_frames: int = 5
    recover_min_sigma_deg: float = 2.0
    recover_max_sigma_deg: float = 10.0
    manoeuvre_deg_s2: float = 1.0
    use_filter: bool = True
    innovation_gate: float = 40.0
    unknown_rate_deg_s: float = 2.0
    quiet_rate_walk_arcsec_s: float = 0.2
    gyro_angle_walk_deg_rt_h: float = 0.3
    gyro_bias_walk_arcsec_s: float = 0.2
    gyro_timeout_s: float = 0.5

    RANGES: ClassVar[dict[str, tuple[float, float]]] = {
        "max_chance": (1e-30, 0.1),
        "effort": (1e-3, 1e4),
        "max_sigma_deg": (1e-4, 10),
        "max_rate_deg_s": (0.01, 1000),
        "failing_frames": (1, 1000),
        "recalibration_frames": (1, 1000),
        "clock_reset_frames": (2, 1_000_000),
        "recover_min_sigma_deg": (0.01, 60),
        "recover_max_sigma_deg": (0.01, 60),
        "manoeuvre_deg_s2": (0, 100),
        "innovation_gate": (5, 1e6),
        "unknown_rate_deg_s": (0.001, 100),
        "quiet_rate_walk_arcsec_s": (1e-4, 1e5),
        "gyro_angle_walk_deg_rt_h": (0, 100),
        "gyro_bias_walk_arcsec_s": (1e-4, 1e5),
        "gyro_timeout_s": (0.001, 60),
    }

    def __post_init__(self) -> None:
        for name, (low, high) in self.RANGES.items():
            require_range(name, getattr(self, name), low, high)
