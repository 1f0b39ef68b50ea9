"""The numbers that stand for names on the host link. None is ever reused, since hosts store them."""

from enum import IntEnum

from flightsw.executive import events
from flightsw.executive.estimation.alignment import MOST_HEADS
from flightsw.executive.estimation.gyro import GyroState
from flightsw.executive.events import EventType, Severity
from flightsw.executive.integrity.cross_check import Standing
from flightsw.executive.modes import Mode
from flightsw.executive.reasons import Reason
from flightsw.links.fields import Enumeration, Field

UNKNOWN_TIME_S = 1e9  # the uncertainty of a host time while the clocks are not tied

MODE_CODES = {
    None: 0,
    Mode.LOST: 1,
    Mode.TRACK: 2,
    Mode.RECOVER: 3,
    Mode.UNCALIBRATED: 4,
    Mode.RECALIBRATE: 5,
    Mode.STANDBY: 6,
    Mode.SAFE: 7,
}
REASON_CODES = {
    None: 0,
    Reason.IDLE: 1,
    Reason.NO_FRAME: 2,
    Reason.BAD_TIME_STAMP: 3,
    Reason.WRONG_GEOMETRY: 4,
    Reason.FROZEN: 5,
    Reason.OFF_SENSOR: 6,
    Reason.TOO_FEW_SPOTS: 7,
    Reason.NO_MATCH: 8,
    Reason.AXIS_TOO_FAR: 9,
    Reason.GYRO_DISAGREES: 10,
    Reason.UNCONFIRMED_JUMP: 11,
    Reason.TOO_FAST: 12,
    Reason.TOO_UNCERTAIN: 13,
    Reason.LEFT_OUT: 14,
    Reason.HEADS_DISAGREE: 15,
}
SEVERITY_CODES = {Severity.INFO: 0, Severity.WARNING: 1, Severity.ERROR: 2}
GYRO_CODES = {GyroState.ABSENT: 0, GyroState.IN_USE: 1, GyroState.REJECTED: 2}
STANDING_CODES = {Standing.UNALIGNED: 0, Standing.ALIGNED: 1, Standing.LEFT_OUT: 2, Standing.IN_DISPUTE: 3}


class Slot(IntEnum):
    """The files that the link can name."""

    TABLES = 1
    CAMERA = 2
    SETTINGS = 3
    DARK = 4
    CALIBRATION = 5
    DEFECTS = 6
    EVENTS = 7
    FRAME = 8
    RECORDING = 9
    ALIGNMENT = 10
    FAULT_RECORDING = 11
    OUTAGE_RECORDING = 12
    WARNING_RECORDING = 13


RECORDING_SLOTS = (Slot.RECORDING, Slot.FAULT_RECORDING, Slot.OUTAGE_RECORDING, Slot.WARNING_RECORDING)


class FileState(IntEnum):
    ABSENT = 0
    READY = 1  # The file can be downloaded.
    RECEIVING = 2
    CHECKING = 3
    IN_USE = 4
    REFUSED = 5


MODES = Enumeration("mode", {code: mode.name if mode else "NONE" for mode, code in MODE_CODES.items()})
REASONS = Enumeration("reason", {code: reason.name if reason else "VALID" for reason, code in REASON_CODES.items()})
SEVERITIES = Enumeration("severity", {code: severity.name for severity, code in SEVERITY_CODES.items()})
GYRO_STATES = Enumeration("gyro", {code: state.name for state, code in GYRO_CODES.items()})
STANDINGS = Enumeration("standing", {code: standing.name for standing, code in STANDING_CODES.items()})
SLOTS = Enumeration("slot", {slot.value: slot.name for slot in Slot})
FILE_STATES = Enumeration("file", {state.value: state.name for state in FileState})
EVENTS = Enumeration("event", {kind.number: name for name, kind in vars(events).items() if isinstance(kind, EventType)})

HEAD = Field("u8", "The head's number, from 0.", limits=(0, MOST_HEADS - 1))
SPARE = Field("u8", "Ignored.")
FRAME_TIME = Field("f64", "The frame's time on the camera's clock.", "s")
HOST_TIME = Field("f64", "The frame's time on the host's clock, or 0 until TimeSync has tied the clocks.", "s")
