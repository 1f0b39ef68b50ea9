"""The settings of `flightsw run`: the executive's, and those of the camera link."""

from pathlib import Path
from typing import ClassVar, Literal

from flightsw import config
from flightsw.executive.settings import Settings
from flightsw.links.camera_messages import WINDOW_RANGE_PX

FORMAT_VERSION = 1


class RunSettings(Settings, frozen=True, kw_only=True):
    frame_rate_hz: float = 10.0
    baud: int = 115_200
    content: Literal["auto", "spots", "windows", "frames"] = "auto"
    exposure_s: float = 0.0  # 0 leaves the camera's own
    gain: float = 0.0  # likewise
    window_px: int = 16
    backlog_frames: int = 3
    silent_frames: int = 5
    allow_repeated_frames: bool = False

    RANGES: ClassVar[dict[str, tuple[float, float]]] = {
        **Settings.RANGES,
        "frame_rate_hz": (0.001, 1000),
        "baud": (1200, 2e9),
        "exposure_s": (0, 1000),
        "gain": (0, 655),
        "window_px": WINDOW_RANGE_PX,
        "backlog_frames": (1, 1000),
        "silent_frames": (2, 1000),
    }


def load_settings(path: Path | None, overrides: dict[str, object]) -> RunSettings:
    """From a file, if any, and then those overrides that are not None."""
    values = {key.lower(): value for key, value in (config.read_toml(path, FORMAT_VERSION) if path else {}).items()}
    values.update({key: value for key, value in overrides.items() if value is not None})
    return config.convert(values, RunSettings, path or "settings")
