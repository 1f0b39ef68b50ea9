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
from flightsw.service.session.initial_state import InitialState, joined
from flightsw.service.session.session import Input, Session
from flightsw.service.storage.recording import opening, record

_PART_S = 10.0
_PART_BYTES = 2_000_000
_PART_FRAMES = 3  # however large they are
_AFTERMATH_S = 2.0
_LEAST_INTERVAL_S = 60.0  # flash wears out, and the first anomaly of a burst tells the most
_OPERATORS_OWN = ("file", "operations")


@dataclass
class _Part:
    start: InitialState
    prelude: bytes  # records that tell a replay what the links had said before
    frames_before: int
    inputs: list[tuple[Input, float, bytes, int]] = field(default_factory=list)
    size_bytes: int = 0


class BlackBox:
    """It holds the present part and the one before, each of which knows the state that it started from."""

    def __init__(self, starts: list[InitialState], session: Session) -> None:
        self._session = session
        self._parts: deque[_Part] = deque(maxlen=2)
        self._is_armed = False  # by a valid frame, so that a bad start does not overwrite the anomaly that led to it
        self._due_s, self._kept_s = math.inf, -math.inf
        self.begin(starts, starts[0].now_s)

    def begin(self, starts: list[InitialState], now_s: float) -> None:
        """Forget all that came before: the files have changed. There is a start for each head."""
        self._starts = starts
        pixels = sum(start.camera.width * start.camera.height for start in starts)
        self._most_bytes = _PART_BYTES + 2 * (_PART_FRAMES + 1) * pixels
        self._parts.clear()
        self._begin_part(now_s)

    def add(self, kind: Input, now_s: float, data: bytes, head: int) -> None:
        """Call this before the session is given the input."""
        part = self._parts[-1]
        is_full = now_s - part.start.now_s > _PART_S or part.size_bytes > _PART_BYTES
        is_complete = is_full and self._frames() >= part.frames_before + _PART_FRAMES and self._due_s == math.inf
        if is_complete or part.size_bytes > self._most_bytes:
            part = self._begin_part(now_s)
        part.inputs.append((kind, now_s, data, head))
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

    def _frames(self) -> int:
        return sum(feed.frames for feed in self._session.feeds)

    def _begin_part(self, now_s: float) -> _Part:
        session, encoder, prelude = self._session, Encoder(), []
        for head, feed in enumerate(session.feeds):
            if hello := feed.control.hello:
                prelude.append(record(Input.CAMERA, now_s, encoder.encode(hello), head))
        if tie := session.feeds[0].calendar.tie:
            date = TimeAndVelocity(tie.time_s, tie.unix_time_s, *tie.velocity_km_s)
            prelude.append(record(Input.HOST, now_s, encoder.encode(date)))
        if session.tracker.mode is Mode.STANDBY:
            prelude.append(record(Input.HOST, now_s, encoder.encode(Standby())))
        start = joined([msgspec.structs.replace(start.resumed(session, now_s), date=None) for start in self._starts])
        self._parts.append(_Part(start, b"".join(prelude), self._frames()))
        return self._parts[-1]


def _is_anomalous(report: Report) -> bool:
    """Something is amiss, or the stars no longer fit the camera. A blinded camera alone is routine."""
    return any(
        (event.severity is not Severity.INFO and event.kind not in _OPERATORS_OWN)
        or event.new_mode is Mode.UNCALIBRATED
        for event in report.events
    )
