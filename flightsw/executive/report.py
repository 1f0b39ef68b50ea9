"""What the executive says about each frame."""

import msgspec

from flightsw.executive.modes import Mode
from flightsw.optics.rotation import Quaternion, Triple


class Event(msgspec.Struct, frozen=True, omit_defaults=True):
    kind: str  # mode, calibration, filter, time, gyro, camera or tables
    cause: str
    old_mode: Mode | None = None
    new_mode: Mode | None = None

    def __str__(self) -> str:
        return f"{self.old_mode} -> {self.new_mode}: {self.cause}" if self.new_mode else f"{self.kind}: {self.cause}"


class Report(msgspec.Struct, frozen=True, gc=False):
    time_s: float
    mode: Mode  # in which this frame was answered
    valid: bool  # stars in this very frame back the attitude
    quaternion: Quaternion | None  # [x, y, z, w], camera to ICRS; None before the first fix
    rate_rad_s: Triple  # about the camera's axes
    sigma_arcsec: Triple
    covariance_rad2: tuple[float, ...]  # xx, xy, xz, yy, yz, zz
    focal_length_px: float
    axis_px: tuple[float, float]  # the pixel that +Z passes through
    body_quaternion: Quaternion | None  # body to ICRS
    gyro_bias_rad_s: Triple | None  # about the camera's axes
    method: str | None  # that named the stars
    stars: int
    spots: int
    dropped_spots: int  # the faintest, past the kernels' capacity
    events: tuple[Event, ...]
