"""What passes between a head and the estimator: a prediction one way, and a fix the other. Neither can be changed."""

import math
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from flightsw.executive.modes import Mode
from flightsw.imaging.frame import Window
from flightsw.optics.rotation import Doubles, Triple
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.match.evidence import AxisEvidence

FAR_AXIS_RAD = math.radians(0.25)  # half of the error that is wrong whatever sigma says


class AxisShift(NamedTuple):
    """A shift of the optical axis, as the turn about the camera's x and y that it passes for."""

    x: float
    y: float
    sigma_rad: float


class SeenRate(NamedTuple):
    """The rate that unnamed spots show by moving together."""

    rate_rad_s: Triple
    sigma_rad_s: Triple


class UsedStars(NamedTuple):
    """The stars behind a fix, one in each row."""

    numbers: NDArray[np.int64]
    spots: Doubles  # x, y and magnitude, as measured
    directions: Doubles  # in the camera's frame, at the time of the middle row
    sigmas_px: Doubles
    residuals_px: Doubles


class Sighting(msgspec.Struct, frozen=True, gc=False):
    """What a head is given of one frame."""

    spots: Doubles
    repeated: bool = False
    covariances: Doubles | None = None  # rows of xx, xy, yy, from a camera that sends them
    pixels: list[Window] | None = None  # in which stars can be measured: windows, or the whole image as one
    area_px: float = math.inf  # that the spots come from, when it is only windows


class Prediction(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    time_s: float
    estimate: Estimate | None  # None before the first fix
    unseen_turn_rad: float  # one sigma of a manoeuvre that the estimate cannot know of
    rate_rad_s: Triple
    rate_sigma_rad_s: float  # on the worst axis, with such a manoeuvre counted
    knows_rate: bool  # the stars have measured it since the filter last started
    since_fix_s: float
    period_s: float  # since the frame before
    aberration: Triple  # the observer's velocity over that of light


class Fix(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One frame's own attitude, from its stars alone."""

    estimate: Estimate
    method: str
    mode: Mode  # that answered the frame
    stars: int
    fitted_camera: bool  # the focal length and axis were fitted too
    partial: bool  # much of the frame is left unexplained
    repeated: bool  # the frame is an earlier one again, noise and all
    noise_doubt: float  # the variance factor to allow, since few stars cannot show that the noise is as assumed
    lasting_share: float  # of the estimate's variance: the part that is the same in every frame
    axis_variance_rad2: tuple[float, float]  # what the axis's own error adds about x and y
    axis_is_reference: bool  # the axis was stated or has been flown on, so that its error counts against `valid`
    axis_evidence: AxisEvidence | None  # None when the camera was fitted
    fitted_shift: AxisShift | None  # of the axis from the one in use, when the camera was fitted
    axis_is_new: bool  # the axis in use has been found afresh since the last fix
    calibration_step_rad: float  # about how far a new calibration has moved fixes since the last one
