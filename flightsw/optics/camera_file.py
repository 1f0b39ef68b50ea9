"""Camera files: flightsw's TOML, and other tools' calibrations read as if they were."""

from pathlib import Path
from typing import Any

import msgspec

from firmware_tables.errors import InputError
from flightsw import config
from flightsw.optics.field_of_view import Projection, focal_length_for, focal_range_px
from flightsw.optics.foreign_calibration import is_foreign, read_foreign

FORMAT_VERSION = 2  # which adds the fisheye and the rational terms
_NOT_CAMERA_FIELDS = ("fov_deg", "focal_length_mm", "pixel_pitch_um", "refines")
_AGREEMENT = 0.01  # between two ways of giving the focal length; a rounded field of view is that close


class CameraKeys(msgspec.Struct, kw_only=True):
    """Every key that a file may hold."""

    width: int
    height: int
    focal_length_px: float | None = None
    fov_deg: float | None = None
    focal_length_mm: float | None = None
    pixel_pitch_um: float | None = None
    pixel_aspect: float | None = None
    axis_px: tuple[float, float] | None = None
    axis_sigma_px: float | None = None
    distortion: tuple[float, ...] | None = None
    mirrored: bool | None = None
    mounting_quaternion: tuple[float, float, float, float] | None = None
    line_time_s: float | None = None
    magnitude_limit: float | None = None
    centroid_sigma_px: float | None = None
    epoch: float | None = None
    projection: Projection = "pinhole"
    refines: str | None = None  # in a saved calibration: the fingerprint of the camera that it started from

    def camera_fields(self) -> dict[str, Any]:
        """The arguments of the camera that these keys describe."""
        given = msgspec.structs.asdict(self).items()
        fields = {name: value for name, value in given if value is not None and name not in _NOT_CAMERA_FIELDS}
        if self.distortion is not None:
            count = 8 if len(self.distortion) > 5 and self.projection == "pinhole" else 5
            fields["distortion"] = self.distortion + (0.0,) * (count - len(self.distortion))
        return {**fields, "focal_length_px": self._focal_length_px()}

    def _focal_length_px(self) -> float:
        ways = {}
        if self.focal_length_px is not None:
            ways["focal_length_px"] = self.focal_length_px
        if self.focal_length_mm is not None:
            if self.pixel_pitch_um is None:
                raise InputError("focal_length_mm needs pixel_pitch_um")
            config.require_range("pixel_pitch_um", self.pixel_pitch_um, 0.3, 200, " (micrometres)")
            pitch_mm = self.pixel_pitch_um / 1000
            shortest, longest = (focal * pitch_mm for focal in focal_range_px(self.width, self.projection))
            config.require_range("focal_length_mm", self.focal_length_mm, shortest, longest, " for this sensor")
            ways["focal_length_mm"] = self.focal_length_mm / pitch_mm
        if self.fov_deg is not None:
            ways["fov_deg"] = focal_length_for(self.width, self.fov_deg, self.projection)
        if not ways:
            raise InputError("give focal_length_px, or fov_deg, or focal_length_mm with pixel_pitch_um")
        (first, focal), *others = ways.items()
        for name, other in others:
            if abs(other - focal) > _AGREEMENT * abs(other):
                raise InputError(f"{first} and {name} contradict each other ({focal:.1f} and {other:.1f} px); keep one")
        return focal


def read_keys(path: Path) -> CameraKeys:
    values = read_foreign(path) if is_foreign(path) else config.read_toml(path, FORMAT_VERSION)
    return config.convert(values, CameraKeys, path)


def text_of(values: dict[str, Any]) -> str:
    """A camera that format 1 can hold is written in it, so that every release can read it."""
    needs_latest = "projection" in values or len(values.get("distortion", ())) > 5
    return config.toml_text({"format": FORMAT_VERSION if needs_latest else 1, **values})
