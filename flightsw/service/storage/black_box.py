"""The last moments of input, always in hand, so that those before an anomaly can be kept as a recording.

It keeps what the tracker used: spots, windows, gyro samples and commands. A whole frame is kept as the spots that were
found or measured in it. So the recording reaches well back, and is small enough for a radio.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from flightsw.executive import events
from flightsw.executive.events import Severity
from flightsw.executive.modes import Mode
from flightsw.executive.reasons import Reason
from flightsw.executive.report import Report
from flightsw.links.framing import Packet, frame
from flightsw.service.session.session import Input, Session
from flightsw.service.storage.recording import HEADER, Checkpoint, record

_PARTS = 4
_PART_S = 10.0
_PART_BYTES = 400_000
_PART_FRAMES = 10  # A part is not closed for its age until it holds this many frames.
_OVERHEAD_BYTES = 40  # the bytes of a packet's framing and record header
_AFTERMATH_S = 2.0
# The least time between recordings of one kind of anomaly. It spares the flash memory, and keeps the first of a burst.
_LEAST_INTERVAL_S = 60.0
_NON_ANOMALY_EVENT_KINDS = ("file", "operations")
_NO_STARS = (Reason.TOO_FEW_SPOTS, Reason.NO_MATCH)


class Anomaly(IntEnum):
    """In order of severity."""

    WARNING = 1  # something is amiss, and the tracker is working round it
    OUTAGE = 2  # the stars were lost
    FAULT = 3  # an error, or a change of the optics


@dataclass
class _Part:
    checkpoint: Checkpoint
    frames_before: int
    inputs: list[tuple[Input, float, bytes | list[Packet], int]] = field(default_factory=list)
    size_bytes: int = 0


class BlackBox:
    """It holds a few parts, each of which knows the state that it started from."""

    def __init__(self, session: Session, now: Callable[[], Checkpoint]) -> None:
        """`now` gives a checkpoint of the running session."""
        self._session, self._checkpoint_now = session, now
        self._parts: deque[_Part] = deque(maxlen=_PARTS)
        # Only a valid frame arms the triggers, so a bad start cannot overwrite the recording of its cause.
        self._armed: set[Anomaly] = set()
        self._kept_s = dict.fromkeys(Anomaly, -math.inf)
        self._anomaly: Anomaly | None = None  # the anomaly whose aftermath is being recorded
        self._due_s = math.inf
        for feed in session.feeds:
            feed.keeps_image_spots = True
        self.begin()

    @property
    def since_s(self) -> float:
        return self._parts[0].checkpoint.start.now_s

    def begin(self) -> None:
        """Forget all that came before: the files have changed."""
        self._parts.clear()
        self._parts.append(_Part(self._checkpoint_now(), self._frames()))

    def make_room(self, now_s: float) -> None:
        """Call this before the session is given an input."""
        part = self._parts[-1]
        is_old = now_s - part.checkpoint.start.now_s > _PART_S and self._frames() >= part.frames_before + _PART_FRAMES
        if is_old or part.size_bytes > _PART_BYTES:
            self._parts.append(_Part(self._checkpoint_now(), self._frames()))
            if self._anomaly and not is_old:  # a flood of input must not push the onset out
                self._due_s = now_s

    def add(self, kind: Input, now_s: float, data: bytes, head: int) -> None:
        """Call this after the session has handled the input."""
        part, feed = self._parts[-1], self._session.feeds[head]
        if kind not in (Input.CAMERA, Input.FRAME):
            part.inputs.append((kind, now_s, data, head))
            part.size_bytes += len(data) + _OVERHEAD_BYTES
            return
        if kind is Input.CAMERA and (packets := feed.control.small_packets):
            part.inputs.append((kind, now_s, packets, head))
            part.size_bytes += sum(len(packet.payload) + _OVERHEAD_BYTES for packet in packets)
        for spots in feed.image_spots:
            part.inputs.append((Input.IMAGE_SPOTS, now_s, spots, head))
            part.size_bytes += len(spots) + _OVERHEAD_BYTES

    def watch(self, report: Report, now_s: float) -> None:
        anomaly = _anomaly_in(report)
        if anomaly and anomaly in self._armed and now_s - self._kept_s[anomaly] >= _LEAST_INTERVAL_S:
            self.note(anomaly, now_s)
        if report.valid and not anomaly:
            self._armed.update(Anomaly)

    def note(self, anomaly: Anomaly, now_s: float) -> None:
        self._anomaly, self._due_s = max(self._anomaly or anomaly, anomaly), min(self._due_s, now_s + _AFTERMATH_S)

    def due_anomaly(self, now_s: float) -> Anomaly | None:
        """Return an anomaly once, when its aftermath has been recorded. Lesser ones that follow count as part of it."""
        if not (anomaly := self._anomaly) or now_s < self._due_s:
            return None
        self._anomaly, self._due_s, self._kept_s[anomaly] = None, math.inf, now_s
        self._armed = {graver for graver in self._armed if graver > anomaly}
        return anomaly

    def recording(self) -> bytes:
        records = [HEADER, self._parts[0].checkpoint.records()]
        for part in self._parts:
            for kind, now_s, data, head in part.inputs:
                records.append(
                    record(kind, now_s, data if isinstance(data, bytes) else b"".join(map(frame, data)), head)
                )
        return b"".join(records)

    def _frames(self) -> int:
        return sum(feed.frames for feed in self._session.feeds)


def _anomaly_in(report: Report) -> Anomaly | None:
    has_error = has_warning = False
    for event in report.events:
        has_error |= event.severity is Severity.ERROR or event.number == events.AXIS_SHIFTED.number
        has_warning |= event.severity is Severity.WARNING and event.kind not in _NON_ANOMALY_EVENT_KINDS
    if has_error or report.method == "ndsia" or report.mode is Mode.RECALIBRATE:
        return Anomaly.FAULT
    if report.reason in _NO_STARS:
        return Anomaly.OUTAGE
    return Anomaly.WARNING if has_warning else None
