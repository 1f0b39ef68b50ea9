"""The reasons that a frame can have for not being valid."""

from enum import StrEnum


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
