"""The last moments of input, always in hand, so that those before an anomaly can be kept as a recording."""

import math
from collections import deque
from dataclasses import dataclass, field

import msgspec

from flightsw.executive.events import Severity
from flightsw.executive.modes import Mode
from flightsw.executive.report import Report
from flightsw.links.host_messages import Standby, TimeAndVelocity
from flightsw.links.message import Encoder
from flightsw.service.recording import opening, record
from flightsw.service.session import Input, Session
from flightsw.service.start import Start

_PART_S = 10.0
_PART_BYTES = 2_000_000
_PART_FRAMES = 3  # however large they are
_AFTERMATH_S = 2.0
_LEAST_INTERVAL_S = 60.0  # flash wears out, and the first anomaly of a burst tells the most
_OPERATORS_OWN = ("file", "operations")


@dataclass
class _Part:
    start: Start
    prelude: bytes  # records that tell a replay what the links had said before
    frames_before: int
    inputs: list[tuple[Input, float, bytes]] = field(default_factory=list)
    size_bytes: int = 0


class BlackBox:
    """It holds the present part and the one before, each of which knows the state that it started from."""

    def __init__(self, start: Start, session: Session) -> None:
        self._session = session
        self._parts: deque[_Part] = deque(maxlen=2)
        self._is_armed = False  # by a valid frame, so that a bad start does not overwrite the anomaly that led to it
        self._due_s, self._kept_s = math.inf, -math.inf
        self.begin(start)

    def begin(self, start: Start) -> None:
        """Forget all that came before: the files have changed."""
        self._start = start
        self._parts.clear()
        self._begin_part(start.now_s)

    def add(self, kind: Input, now_s: float, data: bytes) -> None:
        """Call this before the session is given the input."""
        part = self._parts[-1]
        has_frames = self._session.feed.frames >= part.frames_before + _PART_FRAMES
        is_full = now_s - part.start.now_s > _PART_S or part.size_bytes > _PART_BYTES
        most_bytes = _PART_BYTES + 2 * (_PART_FRAMES + 1) * self._start.camera.width * self._start.camera.height
        if (is_full and has_frames and self._due_s == math.inf) or part.size_bytes > most_bytes:
            part = self._begin_part(now_s)
        part.inputs.append((kind, now_s, data))
        part.size_bytes += len(data) + 100  # with what the list itself takes

    def watch(self, report: Report, now_s: float) -> None:
        if self._is_armed and now_s - self._kept_s >= _LEAST_INTERVAL_S and _is_anomalous(report):
            self._due_s = min(self._due_s, now_s + _AFTERMATH_S)
        self._is_armed |= report.valid

    def is_due(self, now_s: float) -> bool:
        """True once for each anomaly, when its aftermath is in hand."""
        if now_s < self._due_s:
            return False
        self._due_s, self._kept_s, self._is_armed = math.inf, now_s, False
        return True

    @property
    def since_s(self) -> float:
        return self._parts[0].start.now_s

    def recording(self) -> bytes:
        first = self._parts[0]
        records = [record(*given) for part in self._parts for given in part.inputs]
        return b"".join([opening(first.start), first.prelude, *records])

    def _begin_part(self, now_s: float) -> _Part:
        session, encoder, prelude = self._session, Encoder(), []
        if hello := session.feed.control.hello:
            prelude.append(record(Input.CAMERA, now_s, encoder.encode(hello)))
        if tie := session.calendar.tie:
            date = TimeAndVelocity(tie.time_s, tie.unix_time_s, *tie.velocity_km_s)
            prelude.append(record(Input.HOST, now_s, encoder.encode(date)))
        if session.tracker.mode is Mode.STANDBY:
            prelude.append(record(Input.HOST, now_s, encoder.encode(Standby())))
        start = msgspec.structs.replace(self._start.resumed(session, now_s), date=None)
        self._parts.append(_Part(start, b"".join(prelude), session.feed.frames))
        return self._parts[-1]


def _is_anomalous(report: Report) -> bool:
    """Something is amiss, or the stars no longer fit the camera. A blinded camera alone is routine."""
    return any(
        (event.severity is not Severity.INFO and event.kind not in _OPERATORS_OWN)
        or event.new_mode is Mode.UNCALIBRATED
        for event in report.events
    )
