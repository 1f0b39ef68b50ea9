"""What the tracker says about each frame."""

import math

import msgspec

from flightsw.executive.events import Event
from flightsw.executive.modes import Mode
from flightsw.executive.reasons import Reason
from flightsw.optics.rotation import Quaternion, Triple
from flightsw.solving.ladder import UNKNOWN_RATE_RAD_S


class GyroCalibration(msgspec.Struct, frozen=True, gc=False):
    """About the body's axes, and after the settings' own corrections. The true rate is (I + matrix)(reading - bias)."""

    bias_rad_s: Triple
    matrix: tuple[Triple, Triple, Triple]
    delay_s: float


class Report(msgspec.Struct, frozen=True, gc=False):
    """What the tracker says about one frame. Its fields are those of a line from `flightsw run`."""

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
    rate_sigma_rad_s: Triple = (UNKNOWN_RATE_RAD_S,) * 3
    reason: Reason | None = None  # why the frame is not valid
    host_time_s: float | None = None  # once a host has tied its clock to the camera's
    host_time_uncertainty_s: float | None = None  # the most that it can be out by
    head: int = 0  # whose frame this answers
    protection_arcsec: Triple = (648_000.0,) * 3  # a bound on the error, about the same axes as sigma
    explanation: dict[str, dict[str, float | Triple]] | None = None  # with the setting `explain`
    frame_quaternion: Quaternion | None = None  # a valid frame's own fit, with no filter
    frame_sigma_arcsec: Triple | None = None  # of that fit
    utc: str | None = None  # the frame's date, when that is known
    altitude_deg: float | None = None  # of the camera's +Z, given a site and a date
    azimuth_deg: float | None = None  # east of north
    local_quaternion: Quaternion | None = None  # body to north, east and down
    body_rate_rad_s: Triple = (0.0, 0.0, 0.0)  # this and the next two are about the body's axes
    body_covariance_rad2: tuple[float, ...] = (math.pi**2, 0.0, 0.0, math.pi**2, 0.0, math.pi**2)
    body_protection_arcsec: Triple = (648_000.0,) * 3
    gyro_calibration: GyroCalibration | None = None  # while a gyro is in use
