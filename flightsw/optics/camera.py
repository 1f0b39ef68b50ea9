"""The camera model."""

import math
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from firmware_tables.errors import InputError
from firmware_tables.files import write_text
from flightsw.config import require_numbers, require_range, require_type, unknown_name
from flightsw.optics import camera_file
from flightsw.optics.field_of_view import FOV_RANGES_DEG, Projection, focal_length_for, focal_range_px
from flightsw.optics.rotation import IDENTITY, Doubles, Quaternion
from flightsw_ext.lens import pixels_of, rays_of

if TYPE_CHECKING:
    from flightsw_ext.lens import LensValues

SIDE_RANGE_PX = (16, 32768)
# In OpenCV's order. Its fisheye has no tangential terms, so ours come last.
DISTORTION_TERMS = {
    "pinhole": ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"),
    "fisheye": ("k1", "k2", "k3", "k4", "p1", "p2"),
}
_PLAIN_TERMS = 5  # of a pinhole with no rational terms
_EASINGS, _EASING = 40, 0.9
_AREA_CELLS = 48  # along each side of the sensor


class Camera(msgspec.Struct, frozen=True, kw_only=True):
    """A pinhole or a fisheye, with OpenCV's distortion. The fields are the keys of a camera file."""

    width: int
    height: int
    focal_length_px: float
    pixel_aspect: float = 1.0  # the focal length along y over that along x
    axis_px: tuple[float, float] | None = None  # None: the image centre
    axis_sigma_px: float = 0.0
    distortion: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, 0.0)  # in the order of DISTORTION_TERMS
    mirrored: bool = False
    mounting_quaternion: Quaternion = IDENTITY  # camera to body
    line_time_s: float = 0.0  # of a rolling shutter
    magnitude_limit: float | None = None
    centroid_sigma_px: float | None = None
    epoch: float | None = None
    projection: Projection = "pinhole"

    def __post_init__(self) -> None:
        require_range("width", self.width, *SIDE_RANGE_PX)
        require_range("height", self.height, *SIDE_RANGE_PX)
        require_range("height", self.height, self.width / 10, self.width * 10, " for this width")
        if self.projection not in FOV_RANGES_DEG:
            raise InputError(unknown_name("projection", str(self.projection), list(FOV_RANGES_DEG)))
        shortest, longest = focal_range_px(self.width, self.projection)
        hint = " for this width; if it is in millimetres, give focal_length_mm and pixel_pitch_um"
        require_range("focal_length_px", self.focal_length_px, shortest, longest, hint)
        require_range("pixel_aspect", self.pixel_aspect, 0.5, 2)
        require_numbers("axis_px", self.axis, 2)
        require_numbers("mounting_quaternion", self.mounting_quaternion, 4)
        require_range("axis_px x", self.axis[0], -self.width, 2 * self.width)  # a crop's may lie outside it
        require_range("axis_px y", self.axis[1], -self.height, 2 * self.height)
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
        self._check_distortion()

    def _check_distortion(self) -> None:
        names, given = DISTORTION_TERMS[self.projection], tuple(self.distortion)
        if self.projection == "fisheye" and len(given) < len(names):
            msgspec.structs.force_setattr(self, "distortion", given + (0.0,) * (len(names) - len(given)))
        elif len(given) != len(names) and (self.projection, len(given)) != ("pinhole", _PLAIN_TERMS):
            counts = "five numbers, or eight" if self.projection == "pinhole" else "up to six numbers"
            raise InputError(f"distortion must be {counts}: {', '.join(names)}")
        if any(given):
            # A fisheye's corners may lie outside its circle, so it is held only to the nearer edges.
            edges = np.array(self.centre) + np.eye(2) * min(self.centre)
            pixels = edges if self.projection == "fisheye" else self._corners
            if not (abs(self.project(self.unproject(pixels)) - pixels) < 0.01).all():
                raise InputError(f"distortion folds the image over before its edge; check the order {', '.join(names)}")

    @classmethod
    def from_fov(cls, width: int, height: int, fov_deg: float, **others: Any) -> "Camera":
        """A camera whose undistorted lens spans that angle across the width."""
        focal_length_px = focal_length_for(width, fov_deg, others.get("projection", "pinhole"))
        return cls(width=width, height=height, focal_length_px=focal_length_px, **others)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Camera":
        """Read a camera file, or a calibration from OpenCV or ROS."""
        require_type("the path", path, (str, PathLike), "text or a path")
        return read_camera(Path(path))[0]

    def save(self, path: str | PathLike[str]) -> None:
        """Write a camera file."""
        require_type("the path", path, (str, PathLike), "text or a path")
        write_text(Path(path), camera_text(self))

    @property
    def centre(self) -> tuple[float, float]:
        """The pixel in the middle of the image."""
        return (self.width - 1) / 2, (self.height - 1) / 2

    @property
    def axis(self) -> tuple[float, float]:
        """The pixel on the optical axis."""
        return self.axis_px or self.centre

    @property
    def fov_deg(self) -> float:
        """The angle across the middle row, edge to edge."""
        left, middle, right = self.unproject([(x, self.centre[1]) for x in (-0.5, self.centre[0], self.width - 0.5)])
        if self.projection == "fisheye":  # which may pass half a turn
            return math.degrees(_angle(left, middle) + _angle(middle, right))
        return math.degrees(_angle(left, right))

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


def _angle(one: Doubles, other: Doubles) -> float:
    return 2 * math.asin(min(math.dist(one, other) / 2, 1))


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
    kind = (camera.mirrored, camera.projection == "fisheye")
    return (*size, camera.focal_length_px, camera.pixel_aspect, *camera.axis, camera.distortion, *kind)


def corner_rad(camera: Camera) -> float:
    """The largest angle from the axis that the sensor sees."""
    return math.acos(camera.unproject(camera._corners)[:, 2].min())


def diagonal_rad(camera: Camera) -> float:
    if camera.projection == "fisheye":
        return 2 * corner_rad(camera)
    corners = camera.unproject(camera._corners)
    return max(_angle(corners[0], corners[1]), _angle(corners[2], corners[3]))


def field_area_sr(camera: Camera) -> float:
    if camera.projection == "fisheye":
        x, y = np.meshgrid(*(np.linspace(0, side, _AREA_CELLS + 1) for side in (camera.width, camera.height)))
        rays = camera.unproject(np.column_stack([x.ravel(), y.ravel()])).reshape(*x.shape, 3)
        diagonals = rays[1:, 1:] - rays[:-1, :-1], rays[1:, :-1] - rays[:-1, 1:]
        return float(np.linalg.norm(np.cross(*diagonals), axis=2).sum() / 2)
    across = math.atan(camera.width / 2 / camera.focal_length_px)
    down = math.atan(camera.height / 2 / camera.focal_length_px / camera.pixel_aspect)
    return 4 * math.asin(math.sin(across) * math.sin(down))


def changed(camera: Camera, **values: Any) -> Camera:
    """A copy with other values, checked like a new camera."""
    return Camera(**{**msgspec.structs.asdict(camera), **values})


def shifted(camera: Camera, offsets: ArrayLike) -> Camera:
    """The camera moved by the leading terms of: log focal length, axis x, axis y, k1, k2, p1, p2, k3, log aspect."""
    _, _, focal, aspect, x, y, distortion, _, _ = shifted_lens(camera, offsets)
    return changed(camera, focal_length_px=focal, pixel_aspect=aspect, axis_px=(x, y), distortion=distortion)


def nearest_possible(camera: Camera, offsets: ArrayLike) -> Camera:
    """As `shifted`, but a fitted distortion that would fold the image over where no star fell is eased off."""
    terms = np.array(offsets, float)
    for _ in range(_EASINGS):
        with suppress(InputError):
            return shifted(camera, terms)
        terms[3:8] *= _EASING
    return camera


def shifted_lens(camera: Camera, offsets: ArrayLike) -> "LensValues":
    """As `shifted`, but in the kernels' form, and unchecked since a fit may pass through impossible cameras."""
    terms = np.asarray(offsets, dtype=float).tolist()
    log_focal, right, down, *bends, log_aspect = terms + [0.0] * (9 - len(terms))
    changes, names = dict(zip(DISTORTION_TERMS["pinhole"], bends, strict=False)), DISTORTION_TERMS[camera.projection]
    width, height, focal, aspect, x, y, distortion, mirrored, is_fisheye = lens_of(camera)
    distortion = tuple(old + changes.get(name, 0.0) for name, old in zip(names, distortion, strict=False))
    focal, aspect = focal * math.exp(log_focal), aspect * math.exp(log_aspect)
    return width, height, focal, aspect, x + right, y + down, distortion, mirrored, is_fisheye
