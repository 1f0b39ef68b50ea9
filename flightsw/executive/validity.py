"""The one place that decides whether a frame is valid."""

import math
from enum import StrEnum

import msgspec

from flightsw.executive.settings import Settings


class Reason(StrEnum):
    """Why a frame is not valid. The first group are the reasons that there is no fix."""

    IDLE = "idle"
    NO_FRAME = "no frame"
    BAD_TIME_STAMP = "bad time stamp"
    WRONG_GEOMETRY = "wrong geometry"
    FROZEN = "frozen camera"
    OFF_SENSOR = "spots off the sensor"
    TOO_FEW_SPOTS = "too few spots"
    NO_MATCH = "no match"
    AXIS_TOO_FAR = "axis too far"

    GYRO_DISAGREES = "gyro disagrees"
    UNCONFIRMED_JUMP = "unconfirmed jump"
    TOO_FAST = "too fast"
    TOO_UNCERTAIN = "too uncertain"
    LEFT_OUT = "head left out"
    HEADS_DISAGREE = "heads disagree"


class Findings(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """What the estimator made of a fix."""

    gyro_contradicts: bool  # the picture stands still or is turned, and the gyro says that the craft is not
    fused: bool  # False for a jump that the next frame must confirm
    rate_rad_s: float
    sigma_rad: float  # on the worst axis, with every doubt counted
    left_out: bool = False  # the other heads have shown this one to be wrong
    in_dispute: bool = False  # it disagrees with another, and nothing shows which is right


def reason_against(outcome: Findings | Reason, settings: Settings) -> Reason | None:
    """The first condition of validity that the frame fails, or None if it is valid."""
    if not isinstance(outcome, Findings):  # no stars in this very frame were verified
        return outcome
    if outcome.left_out:
        return Reason.LEFT_OUT
    if outcome.in_dispute:
        return Reason.HEADS_DISAGREE
    if outcome.gyro_contradicts:
        return Reason.GYRO_DISAGREES
    if not outcome.fused:
        return Reason.UNCONFIRMED_JUMP
    if not math.degrees(outcome.rate_rad_s) <= settings.max_rate_deg_s:
        return Reason.TOO_FAST
    if not math.degrees(outcome.sigma_rad) <= settings.max_sigma_deg:
        return Reason.TOO_UNCERTAIN
    return None
