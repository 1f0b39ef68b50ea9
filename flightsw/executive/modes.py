"""The modes, and every transition between them."""

from enum import StrEnum


class Mode(StrEnum):
    """What the executive is doing."""

    LOST = "LOST"  # no prior: Pyramid, or the chosen method
    TRACK = "TRACK"  # stars are gated about the filter's prediction
    RECOVER = "RECOVER"  # a coarse attitude: Kosik
    UNCALIBRATED = "UNCALIBRATED"  # the camera model may be wrong: NDSIA
    RECALIBRATE = "RECALIBRATE"  # NDSIA, while a new camera model is fitted and tried
    STANDBY = "STANDBY"
    SAFE = "SAFE"


class Cause(StrEnum):
    VERIFIED = "verified"
    TOO_FEW_MATCHES = "too few matches"
    TASTE_KEEPS_FAILING = "TASTE keeps failing"
    KOSIK_FAILED = "Kosik failed"
    PRIOR_TOO_WIDE = "prior too wide"
    NO_FIT = "no fit with this camera"
    OPTICS_SHIFTED = "optics shifted"
    ACCEPTED = "calibration accepted"
    REJECTED = "calibration rejected"
    HINT = "attitude hint"
    RESET = "reset"
    STANDBY = "standby"
    FAULT = "fault"
    NO_FRAMES = "no usable frames"


TRANSITIONS: dict[tuple[Mode, Cause], Mode] = {
    (Mode.LOST, Cause.VERIFIED): Mode.TRACK,
    (Mode.LOST, Cause.NO_FIT): Mode.UNCALIBRATED,
    (Mode.LOST, Cause.HINT): Mode.RECOVER,
    (Mode.TRACK, Cause.TOO_FEW_MATCHES): Mode.RECOVER,
    (Mode.TRACK, Cause.NO_FRAMES): Mode.RECOVER,
    (Mode.TRACK, Cause.TASTE_KEEPS_FAILING): Mode.RECALIBRATE,
    (Mode.RECOVER, Cause.VERIFIED): Mode.TRACK,
    (Mode.RECOVER, Cause.KOSIK_FAILED): Mode.LOST,
    (Mode.RECOVER, Cause.PRIOR_TOO_WIDE): Mode.LOST,
    (Mode.UNCALIBRATED, Cause.VERIFIED): Mode.TRACK,
    (Mode.UNCALIBRATED, Cause.OPTICS_SHIFTED): Mode.RECALIBRATE,
    (Mode.UNCALIBRATED, Cause.HINT): Mode.RECOVER,
    (Mode.RECALIBRATE, Cause.ACCEPTED): Mode.TRACK,
    (Mode.RECALIBRATE, Cause.REJECTED): Mode.LOST,
    (Mode.RECALIBRATE, Cause.NO_FRAMES): Mode.LOST,
    **{(mode, Cause.RESET): Mode.LOST for mode in Mode if mode is not Mode.LOST},
    **{(mode, Cause.STANDBY): Mode.STANDBY for mode in Mode if mode not in (Mode.STANDBY, Mode.SAFE)},
    **{(mode, Cause.FAULT): Mode.SAFE for mode in Mode if mode is not Mode.SAFE},
}
