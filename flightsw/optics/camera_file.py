"""Camera files: flightsw's TOML, and OpenCV calibrations in JSON."""

import json
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.files import read_text
from flightsw import config
from flightsw.optics.field_of_view import FOV_RANGE_DEG, focal_length_for

FORMAT_VERSION = 1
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
    refines: str | None = None  # in a saved calibration: the fingerprint of the camera that it started from

    def camera_fields(self) -> dict[str, Any]:
        """The arguments of the camera that these keys describe."""
        given = msgspec.structs.asdict(self).items()
        fields = {name: value for name, value in given if value is not None and name not in _NOT_CAMERA_FIELDS}
        if self.distortion is not None:
            fields["distortion"] = self.distortion + (0.0,) * (5 - len(self.distortion))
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
            longest, shortest = (focal_length_for(self.width, fov) * pitch_mm for fov in FOV_RANGE_DEG)
            config.require_range("focal_length_mm", self.focal_length_mm, shortest, longest, " for this sensor")
            ways["focal_length_mm"] = self.focal_length_mm / pitch_mm
        if self.fov_deg is not None:
            ways["fov_deg"] = focal_length_for(self.width, self.fov_deg)
        if not ways:
            raise InputError("give focal_length_px, or fov_deg, or focal_length_mm with pixel_pitch_um")
        (first, focal), *others = ways.items()
        for name, other in others:
            if abs(other - focal) > _AGREEMENT * abs(other):
                raise InputError(f"{first} and {name} contradict each other ({focal:.1f} and {other:.1f} px); keep one")
        return focal


def _opencv_values(path: Path) -> dict[str, Any]:
    """Reads both plain lists, as NASA's COTS Star Tracker writes, and the matrices of OpenCV's FileStorage."""

    def numbers(*names: str) -> list[float]:
        value = next((document[name] for name in names if name in document), None)
        if value is None:
            raise InputError(f"missing key {names[0]}")
        values: list[float] = np.array(value["data"] if isinstance(value, dict) else value, float).ravel().tolist()
        return values

    text = read_text(path, config.SIZE_LIMIT_BYTES)
    try:
        document = {key.strip().lower(): value for key, value in json.loads(text).items()}
        focal, skew, axis_x, _, focal_y, axis_y, *_ = numbers("camera_matrix", "k")
        distortion = numbers("dist_coefs", "distortion_coefficients", "dist_coeffs", "d")
        if "resolution" in document:
            width, height = numbers("resolution")
        else:
            (width,), (height,) = numbers("image_width", "ncols", "width"), numbers("image_height", "nrows", "height")
        if skew or any(distortion[5:]):
            raise InputError("only k1, k2, p1, p2 and k3 are supported, with no skew")
        size = {"width": width, "height": height, "focal_length_px": focal, "pixel_aspect": focal_y / focal}
    except (ValueError, TypeError, KeyError, AttributeError, ZeroDivisionError, RecursionError) as error:
        raise InputError(f"{path} is not a usable OpenCV calibration: {error}") from error
    return {**size, "axis_px": [axis_x, axis_y], "distortion": distortion[:5]}


def read_keys(path: Path) -> CameraKeys:
    # An uploaded file has no name to tell its kind by. A pipe cannot be read twice.
    has_brace = path.is_file() and read_text(path, config.SIZE_LIMIT_BYTES).lstrip().startswith("{")
    is_json = has_brace or path.suffix.lower() == ".json"
    values = _opencv_values(path) if is_json else config.read_toml(path, FORMAT_VERSION)
    return config.convert(values, CameraKeys, path)


def text_of(values: dict[str, Any]) -> str:
    return config.toml_text({"format": FORMAT_VERSION, **values})
