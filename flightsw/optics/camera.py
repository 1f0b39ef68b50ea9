"""The camera model."""

import math
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from firmware_tables.errors import InputError
from firmware_tables.files import write_text
from flightsw.config import require_range
from flightsw.optics import camera_file
from flightsw.optics.field_of_view import FOV_RANGE_DEG, focal_length_for
from flightsw.optics.rotation import IDENTITY, Doubles, Quaternion
from flightsw_ext.lens import pixels_of, rays_of

if TYPE_CHECKING:
    from flightsw_ext.lens import LensValues

SIDE_RANGE_PX = (16, 32768)


class Camera(msgspec.Struct, frozen=True, kw_only=True):
    """A pinhole with OpenCV's distortion. The fields are the keys of a camera file; see docs/formats.md."""

    width: int
    height: int
    focal_length_px: float
    pixel_aspect: float = 1.0  # the focal length along y over that along x
    axis_px: tuple[float, float] | None = None  # None: the image centre
    axis_sigma_px: float = 0.0
    distortion: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, 0.0)  # k1, k2, p1, p2, k3
    mirrored: bool = False
    mounting_quaternion: Quaternion = IDENTITY  # camera to body
    line_time_s: float = 0.0  # of a rolling shutter
    magnitude_limit: float | None = None
    centroid_sigma_px: float | None = None
    epoch: float | None = None

    def __post_init__(self) -> None:
        require_range("width", self.width, *SIDE_RANGE_PX)
        require_range("height", self.height, *SIDE_RANGE_PX)
        require_range("height", self.height, self.width / 10, self.width * 10, " for this width")
        longest, shortest = (focal_length_for(self.width, fov) for fov in FOV_RANGE_DEG)
        hint = " for this width; if it is in millimetres, give focal_length_mm and pixel_pitch_um"
        require_range("focal_length_px", self.focal_length_px, shortest, longest, hint)
        require_range("pixel_aspect", self.pixel_aspect, 0.5, 2)
        require_range("axis_px x", self.axis[0], 0, self.width - 1)
        require_range("axis_px y", self.axis[1], 0, self.height - 1)
        require_range("axis_sigma_px", self.axis_sigma_px, 0, self.width / 4)
        require_range("line_time_s", self.line_time_s, -1 / self.height, 1 / self.height, " (seconds a row)")
        if not abs(math.hypot(*self.mounting_quaternion) - 1) < 1e-3:
            raise InputError("mounting_quaternion must be [x, y, z, w] of unit length")
        if self.magnitude_limit is not None:
            require_range("magnitude_limit", self.magnitude_limit, 1, 16)
        if self.centroid_sigma_px is not None:
            require_range("centroid_sigma_px", self.centroid_sigma_px, 0.001, 10)
        if self.epoch is not None:
            require_range("epoch", self.epoch, 1900, 2200, " (a year)")
        if len(self.distortion) != 5:
            raise InputError("distortion must be five numbers: k1, k2, p1, p2, k3")
        if any(self.distortion) and not (abs(self.project(self.unproject(self._corners)) - self._corners) < 0.01).all():
            raise InputError("distortion folds the image over before its corners; check the order k1, k2, p1, p2, k3")

    @classmethod
    def from_fov(cls, width: int, height: int, fov_deg: float, **others: Any) -> "Camera":
        return cls(width=width, height=height, focal_length_px=focal_length_for(width, fov_deg), **others)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Camera":
        """Read a camera file, or an OpenCV calibration in JSON."""
        return read_camera(Path(path))[0]

    def save(self, path: str | PathLike[str]) -> None:
        write_text(Path(path), camera_text(self))

    @property
    def centre(self) -> tuple[float, float]:
        return (self.width - 1) / 2, (self.height - 1) / 2

    @property
    def axis(self) -> tuple[float, float]:
        return self.axis_px or self.centre

    @property
    def fov_deg(self) -> float:
        """The angle across the middle row, edge to edge."""
        left, right = self.unproject([(-0.5, self.centre[1]), (self.width - 0.5, self.centre[1])])
        return math.degrees(2 * math.asin(math.dist(left, right) / 2))

    def project(self, rays: ArrayLike) -> Doubles:
        """Pixels of (N, 3) camera-frame directions; NaN for those that the lens cannot see."""
        return pixels_of(lens_of(self), rays)

    def unproject(self, pixels: ArrayLike) -> Doubles:
        """Unit camera-frame directions of (N, 2) pixels."""
        return rays_of(lens_of(self), pixels)

    @property
    def _corners(self) -> Doubles:
        right, bottom = self.width - 0.5, self.height - 0.5
        return np.array([(-0.5, -0.5), (right, bottom), (right, -0.5), (-0.5, bottom)])


def read_camera(path: Path) -> tuple[Camera, str | None]:
    """The camera, and the fingerprint of the one it refines, if any."""
    keys = camera_file.read_keys(path)
    try:
        return Camera(**keys.camera_fields()), keys.refines
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def camera_text(camera: Camera, refines: str | None = None) -> str:
    fields = [field for field in msgspec.structs.fields(Camera) if getattr(camera, field.name) != field.default]
    return camera_file.text_of({**{field.name: getattr(camera, field.name) for field in fields}, "refines": refines})


def lens_of(camera: Camera) -> "LensValues":
    """The camera as the kernels take it."""
    size = (camera.width, camera.height)
    return (*size, camera.focal_length_px, camera.pixel_aspect, *camera.axis, camera.distortion, camera.mirrored)


def diagonal_rad(camera: Camera) -> float:
    corners = camera.unproject(camera._corners)
    return 2 * math.asin(max(math.dist(corners[0], corners[1]), math.dist(corners[2], corners[3])) / 2)


def field_area_sr(camera: Camera) -> float:
    across = math.atan(camera.width / 2 / camera.focal_length_px)
    down = math.atan(camera.height / 2 / camera.focal_length_px / camera.pixel_aspect)
    return 4 * math.asin(math.sin(across) * math.sin(down))


def changed(camera: Camera, **values: Any) -> Camera:
    """A copy with other values, checked like a new camera."""
    return Camera(**{**msgspec.structs.asdict(camera), **values})


def shifted(camera: Camera, offsets: ArrayLike) -> Camera:
    """The camera moved by the leading terms of: log focal length, axis x, axis y, k1, k2, p1, p2."""
    terms = np.asarray(offsets, dtype=float).tolist()
    log_focal, x, y, *bends = terms + [0.0] * (8 - len(terms))
    return changed(
        camera,
        focal_length_px=camera.focal_length_px * math.exp(log_focal),
        axis_px=(camera.axis[0] + x, camera.axis[1] + y),
        distortion=tuple(old + change for old, change in zip(camera.distortion, bends, strict=True)),
    )
