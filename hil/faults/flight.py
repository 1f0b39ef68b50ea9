"""One flight through the real session, as fast as it will go."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

from firmware_tables.image import Tables
from flightsw.executive import events
from flightsw.executive.report import Report
from flightsw.optics.camera import Camera
from flightsw.service.linked_tracker import LinkedTracker
from flightsw.service.session import Input, Session
from flightsw.service.settings import RunSettings
from flightsw.solving.tables import tables_for
from hil.faults.camera import LyingCamera
from hil.faults.host import LyingHost
from hil.faults.judge import Judge, Miss
from hil.faults.motion import Motion
from hil.faults.plan import ALL_CAMERAS, UPSET_GYRO, Kind, Plan, log_between
from hil.faults.view import Active, Scene, View

_BAUD = {"spots": 115_200, "windows": 4_000_000, "frames": 100_000_000}
_LATENCY_S = 0.02


@dataclass
class FlightResult:
    seed: int
    frames: int = 0
    valid: int = 0
    misses: list[Miss] = field(default_factory=list)
    reasons: Counter[str] = field(default_factory=Counter)
    sound_gyro_rejected: bool = False


@cache
def tables_of(width: int, focal_length_px: float) -> Tables:
    camera = next(one for one in ALL_CAMERAS if (one.width, one.focal_length_px) == (width, focal_length_px))
    return tables_for(camera, "auto")


class _CameraClock:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._offset_s, self._stamp_us = plan, (100.0, 1.0, 1.77e9)[plan.seed % 3], 0

    def time_s(self, frame: int, active: Active) -> float:
        now_s = frame * self._plan.period_s
        if Kind.REBOOT in active:
            self._offset_s = 1.003 - now_s
        if fault := active.get(Kind.CLOCK_STEP):
            step_s = math.copysign(log_between(0.013, 2e9, fault.size**2), fault.direction[0])
            self._offset_s = max(self._offset_s + step_s, 1.007 - now_s)
        return now_s + self._offset_s

    def stamp_us(self, time_s: float, active: Active) -> int:
        if Kind.STAMP_STUCK not in active or not self._stamp_us:
            self._stamp_us = round(time_s * 1e6)
        if fault := active.get(Kind.STAMP_GLITCH):
            return max(self._stamp_us + round(math.copysign(log_between(1e3, 1e15, fault.size), fault.direction[0])), 1)
        return self._stamp_us


def fly(plan: Plan, watch: Callable[[int, Active, Report, Miss | None], None] | None = None) -> FlightResult:
    """`watch` is shown every frame's report."""
    motion, result, clock = Motion(plan), FlightResult(plan.seed), _CameraClock(plan)
    schedule = _schedule(plan)
    camera, host, judge = LyingCamera(plan, View(plan, motion), schedule), LyingHost(plan, motion), Judge(plan, motion)
    session = _session_for(plan, camera)
    gyro_is_sound = not any(fault.kind in UPSET_GYRO for fault in plan.faults)
    waiting: list[tuple[int, int, Scene]] = []  # frames that are sent, but not yet delivered
    for frame, active in enumerate(schedule):
        now_s, time_s = frame * plan.period_s + _LATENCY_S, clock.time_s(frame, active)
        if Kind.REBOOT in active:
            camera.reboot()
            session.handle(Input.CAMERA, now_s, camera.drain())
        if commands := host.commands(frame, time_s, active):
            session.handle(Input.HOST, now_s, commands)
        if Kind.SILENT not in active:
            stamp_us = clock.stamp_us(time_s, active)
            waiting.append((stamp_us, frame, camera.expose(frame, stamp_us, active)))
            result.frames += 1
        if Kind.STALL in active or not waiting:
            session.handle(Input.TICK, now_s)
            continue
        model: Camera = session.tracker.camera
        reports = session.handle(Input.CAMERA, now_s, camera.drain())
        # The newest frames of a backlog are the ones that are answered.
        for report, (stamp_us, number, scene) in zip(reports, waiting[len(waiting) - len(reports) :], strict=True):
            assert report.time_s == stamp_us / 1e6, f"flight {plan.seed}: a report does not answer its frame"
            miss = judge.miss(number, report, scene, schedule[number], (model, session.tracker.camera))
            _count(result, report, miss, gyro_is_sound)
            if watch:
                watch(number, schedule[number], report, miss)
        waiting.clear()
    return result


def _schedule(plan: Plan) -> list[Active]:
    """The faults of each frame. Frames in a row with the same faults share one object."""
    edges = sorted(
        {0, plan.frames, *(min(edge, plan.frames) for fault in plan.faults for edge in (fault.first, fault.stop))}
    )
    schedule: list[Active] = []
    for first, stop in pairwise(edges):
        schedule += [{fault.kind: fault for fault in plan.faults if fault.first <= first < fault.stop}] * (stop - first)
    return schedule


def _session_for(plan: Plan, camera: LyingCamera) -> Session:
    settings = RunSettings(frame_rate_hz=1 / plan.period_s, baud=_BAUD[plan.content])
    tables = tables_of(plan.camera.width, plan.camera.focal_length_px)
    session = Session(LinkedTracker(plan.camera, tables=tables, settings=settings), settings, camera.take)
    session.handle(Input.TICK, 0.0)
    for _ in ("Hello", "Ack"):
        session.handle(Input.CAMERA, 0.0, camera.drain())
    return session


def _count(result: FlightResult, report: Report, miss: Miss | None, gyro_is_sound: bool) -> None:
    result.valid += report.valid
    if report.reason:
        result.reasons[report.reason] += 1
    if miss:
        result.misses.append(miss)
    if report.events and gyro_is_sound:
        result.sound_gyro_rejected |= any(event.number == events.GYRO_REJECTED.number for event in report.events)
