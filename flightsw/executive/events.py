"""Events: each kind is declared once here, with its number, its severity and the text that is made from it."""

import re
from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple, TypeAlias

import msgspec

from flightsw.executive.modes import Cause, Mode

Argument: TypeAlias = int | float | str


class Severity(StrEnum):
    """How much an event matters."""

    INFO = "info"  # part of ordinary operation
    WARNING = "warning"  # something is amiss, and the tracker is working round it
    ERROR = "error"  # there will be no valid attitude until the cause has gone


class Event(msgspec.Struct, frozen=True, omit_defaults=True, eq=False):
    """Two events are equal when their kind and text are. The number, severity and arguments follow from those."""

    kind: str  # mode, calibration, filter, time, gyro, camera, tables, file, operations or heads
    cause: str
    old_mode: Mode | None = None
    new_mode: Mode | None = None
    number: int = 0
    severity: Severity | None = None
    arguments: tuple[Argument, ...] = ()
    head: int = 0  # the head that the event is about

    def __str__(self) -> str:
        return f"{self.old_mode} -> {self.new_mode}: {self.cause}" if self.new_mode else f"{self.kind}: {self.cause}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Event) and (self.kind, str(self)) == (other.kind, str(other))

    def __hash__(self) -> int:
        return hash(str(self))


Announce: TypeAlias = Callable[[Event], None]


class EventType(NamedTuple):
    number: int  # A number is never reused, because hosts store it.
    kind: str
    severity: Severity
    text: str  # a format string, with a named field for each argument, in order

    @property
    def template(self) -> str:
        """The text as the manual shows it: prefixed by its kind, and without format specifiers."""
        return self.kind + ": " + re.sub(r":[^{} ]*}", "}", self.text)

    def __call__(self, **arguments: Argument) -> Event:
        cause, values = self.text.format(**arguments), tuple(arguments.values())
        head = int(arguments.get("head", 0))
        return Event(self.kind, cause, number=self.number, severity=self.severity, arguments=values, head=head)


EVENT_TYPES: dict[int, EventType] = {}


def _declare(number: int, kind: str, severity: Severity, text: str) -> EventType:
    return EVENT_TYPES.setdefault(number, EventType(number, kind, severity, text))


_INFO, _WARNING, _ERROR = Severity

MODE_CHANGED = _declare(1, "mode", _INFO, "{cause}")

CALIBRATION_CHANGED = _declare(
    10, "calibration", _INFO, "focal length {focal_px:.2f} px, axis ({x:.2f}, {y:.2f}) px, noise {noise_px:.2f} px"
)
CALIBRATION_DROPPED = _declare(11, "calibration", _WARNING, "dropped, since the camera file fits better")
AXIS_SHIFTED = _declare(12, "calibration", _WARNING, "the jump was a shift of the axis by ({x:.2f}, {y:.2f}) px")
AXIS_TOO_FAR = _declare(
    13, "calibration", _ERROR, "the stars fit only with the axis over {reach_px:.0f} px from the camera file's"
)
CAMERA_RESTORED = _declare(14, "calibration", _INFO, "dropped on command")
DEFECTS_CLEARED = _declare(15, "calibration", _INFO, "the defect map was cleared on command")
SHUTTER_SUSPECTED = _declare(
    16,
    "calibration",
    _WARNING,
    "the stars shear as if a rolling shutter took {microseconds:.0f} microseconds a row; run flightsw align",
)

WEAK_JUMP = _declare(20, "filter", _WARNING, "a weak fix lay outside the innovation gate")
FILTER_RESTARTED = _declare(21, "filter", _INFO, "restarted after a jump")
UNSENSED_JUMP = _declare(22, "filter", _WARNING, "the stars jumped by {arcsec:.0f} arcsec, and the gyro did not")

STAMP_REJECTED = _declare(30, "time", _WARNING, "time stamp {time_s:g} rejected: not after {latest_s:g}")
CLOCK_WENT_BACK = _declare(31, "time", _WARNING, "the camera's clock went back; starting again on the new one")
DATE_CARRIED_OVER = _declare(32, "time", _INFO, "the camera's clock stepped by {step_s:g} s; the date is carried over")
DATE_DROPPED = _declare(33, "time", _WARNING, "the date is not used: {reason}")
FRAMES_LAG = _declare(34, "time", _WARNING, "by the gyro, frames are now {lag_s:.3f} s older than their stamps")
HOST_CLOCK_STEPPED = _declare(35, "time", _WARNING, "the host's clock stepped; it is followed afresh")

GYRO_IN_USE = _declare(40, "gyro", _INFO, "samples in use")
GYRO_STOPPED = _declare(41, "gyro", _WARNING, "samples stopped")
GYRO_REJECTED = _declare(42, "gyro", _WARNING, "rejected: {likely_cause}")
GYRO_TAKEN_BACK = _declare(43, "gyro", _INFO, "taken back, since it agrees with the stars")

CAMERA_RESTARTED = _declare(50, "camera", _WARNING, "restarted")
CAMERA_SILENT = _declare(51, "camera", _ERROR, "silent")
FRAMES_RESUMED = _declare(52, "camera", _INFO, "frames resumed")
FELL_BEHIND = _declare(53, "camera", _WARNING, "fell behind: {frames} old frames dropped")
CAMERA_REFUSED = _declare(54, "camera", _WARNING, "refused its settings: {reason}")
WRONG_SIZE = _declare(
    55, "camera", _ERROR, "the camera is {width} x {height} pixels, and its file {file_width} x {file_height}"
)
RIGHT_SIZE = _declare(56, "camera", _INFO, "its size agrees with its file again")
CAMERA_FROZEN = _declare(57, "camera", _ERROR, "frozen: it repeats an earlier frame")
CAMERA_THAWED = _declare(58, "camera", _INFO, "its frames are fresh again")
SPOTS_OFF_SENSOR = _declare(59, "camera", _ERROR, "{problem}")
PICTURE_TURNED = _declare(60, "camera", _WARNING, "by the gyro, its picture is now turned by {degrees} degrees")

TABLES_LOST = _declare(70, "tables", _ERROR, "{cause}")
TABLES_SOUND = _declare(71, "tables", _WARNING, "{cause}")

FILE_IN_USE = _declare(80, "file", _INFO, "{name} is now the one with checksum {checksum:08x}")
FILE_REFUSED = _declare(81, "file", _WARNING, "{name} was refused: {reason}")
FILE_UNUSABLE = _declare(82, "file", _WARNING, "an earlier file is used, since the uploaded one cannot be: {reason}")
RECORDING_KEPT = _declare(83, "file", _INFO, "a recording of the last {seconds:.0f} s was kept")
FILE_DAMAGED = _declare(84, "file", _WARNING, "{name}: {problem}")

STARTED = _declare(90, "operations", _INFO, "flightsw {version} started")
SELF_TEST_PASSED = _declare(91, "operations", _INFO, "the self-test passed")
SELF_TEST_FAILED = _declare(92, "operations", _WARNING, "the self-test failed: {findings}")
EARLY_DEATHS = _declare(
    93, "operations", _WARNING, "{count} runs in a row died soon after starting, so this one starts on {files}"
)
INTERNAL_ERROR = _declare(94, "operations", _WARNING, "internal error in {part}: {error}")
LINK_FULL = _declare(
    95,
    "operations",
    _WARNING,
    "commands fill {percent:.0f}% of the host link; send gyro samples in bulk, with GyroSamples",
)

HEAD_LEFT_OUT = _declare(100, "heads", _WARNING, "head {head} is left out: {likely_cause}")
HEAD_TAKEN_BACK = _declare(101, "heads", _INFO, "head {head} is taken back, since it agrees")
HEADS_DISAGREE = _declare(
    102, "heads", _ERROR, "heads {head} and {other} disagree by {arcsec:.0f} arcsec, and nothing shows which is right"
)
HEADS_AGREE = _declare(103, "heads", _INFO, "heads {head} and {other} agree again")
HEAD_ALIGNED = _declare(104, "heads", _INFO, "head {head} is aligned, {arcsec:.0f} arcsec from its file's mounting")


def mode_change(cause: Cause, old: Mode, new: Mode) -> Event:
    return msgspec.structs.replace(MODE_CHANGED(cause=cause.value), cause=cause, old_mode=old, new_mode=new)
