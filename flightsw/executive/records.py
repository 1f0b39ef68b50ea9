"""What passes between a head, estimation and integrity. Nothing can change any of these records."""

from typing import NamedTuple, TypeAlias

import msgspec

from flightsw.executive.modes import Mode
from flightsw.optics.observer import Displacement
from flightsw.optics.rotation import Triple
from flightsw_ext.attitude.estimate import Covariance, Estimate
from flightsw_ext.match.residuals import LensTest

PixelShift: TypeAlias = tuple[float, float]


class SeenRate(NamedTuple):
    """The rate that unnamed spots show by moving together."""

    rate_rad_s: Triple
    sigma_rad_s: Triple


class Prediction(msgspec.Struct, frozen=True, gc=False):
    """What is expected of a frame, before it is looked at."""

    time_s: float
    estimate: Estimate | None  # None before the first fix
    unseen_turn_rad: float  # one sigma of a manoeuvre that the estimate cannot know of
    rate_rad_s: Triple
    rate_sigma_rad_s: float  # on the worst axis, with such a manoeuvre counted
    knows_rate: bool  # the stars have measured it since the filter last started
    since_fix_s: float
    period_s: float  # since the frame before
    usual_period_s: float  # the shorter of that and the one before, so that one gap does not count
    displacement: Displacement


class AxisEstimate(msgspec.Struct, frozen=True, gc=False):
    """Where the residuals of many frames put the optical axis, as a shift from the one in use."""

    shift_px: PixelShift
    covariance_px2: Triple  # xx, xy and yy
    chi2: float  # against there being no shift


class Fix(msgspec.Struct, frozen=True, gc=False):
    """One frame's own attitude, from its stars alone and with the optical axis held."""

    estimate: Estimate  # its covariance is of the white error, which a filter can average out
    lasting: Covariance  # of the errors of the lens and the stars, which are the same in the next frame
    axis_error: Covariance  # what the uncertainty of the axis in use adds, with a rough lens's mean error
    freedom: float  # the degrees of freedom with which the size of these errors is known
    method: str
    mode: Mode  # in which it was found
    stars: int
    repeated: bool  # the frame is an earlier one again, noise and all
    lens: LensTest
    learnt_axis: AxisEstimate
    learning_began: bool  # with this frame, since the lens or the noise has changed
    file_axis_px: PixelShift | None  # the shift that would take the axis back to the camera file's, if it has left that
    focal_step: float  # the fraction by which this frame shows the focal length to have just changed; usually 0
    has_file_focal_length: bool  # such a step has brought the focal length back to the camera file's
    is_partial: bool = False  # much of the frame is left out, so its stars are those that agree with the camera in use


class AxisShift(NamedTuple):
    """A move of the optical axis."""

    shift_px: PixelShift
    sigma_px: float
    is_step: bool = False  # it was seen to happen, so what was learnt of the axis before it no longer holds
