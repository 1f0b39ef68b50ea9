"""One flight through the real session, as fast as it will go."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise

from firmware_tables.image import Tables
from flightsw.executive import events
from flightsw.executive.report import Report
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.session import Input, Session
from flightsw.service.session.settings import RunSettings
from flightsw.solving.tables import tables_for
from hil.faults.camera import LyingCamera
from hil.faults.heads import Cluster
from hil.faults.heads_judge import HeadsJudge
from hil.faults.host import LyingHost
from hil.faults.judge import Judge, Miss
from hil.faults.motion import Craft, Motion
from hil.faults.plan import ALL_CAMERAS, UPSET_GYRO, Kind, Plan
from hil.faults.view import Active, Scene, View

_BAUD = {"spots": 115_200, "windows": 4_000_000, "frames": 100_000_000}
_LATENCY_S = 0.02
_FURTHER_LATENCY_S = 0.004  # of each head after the first, so that the link does not give their clocks exactly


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
            step_s = math.copysign(fault.size, fault.direction[0])
            self._offset_s = max(self._offset_s + step_s, 1.007 - now_s)
        return now_s + self._offset_s

    def stamp_us(self, time_s: float, active: Active) -> int:
        if Kind.STAMP_STUCK not in active or not self._stamp_us:
            self._stamp_us = round(time_s * 1e6)
        if fault := active.get(Kind.STAMP_GLITCH):
            return max(self._stamp_us + round(math.copysign(1e6 * fault.size, fault.direction[0])), 1)
        return self._stamp_us


Watch = Callable[[int, Active, Report, Miss | None], None]


class _Head:
    """One lying camera, its clock, and its frames on their way to the session."""

    def __init__(self, number: int, plan: Plan, motion: Motion) -> None:
        self.number, self.plan, self.clock, self.schedule = number, plan, _CameraClock(plan), schedule_of(plan)
        self.camera, self._jitters_s = LyingCamera(plan, View(plan, motion), self.schedule), motion.jitters_s.tolist()
        self._waiting: list[tuple[int, int]] = []  # the stamp and number of each frame that is not yet delivered

    def send(
        self, session: Session, frame: int, time_s: float, now_s: float, note: Callable[[int, Scene], None]
    ) -> list[tuple[Report, int]]:
        """Expose a frame and `note` what it shows. Returns each report that comes of it, and its frame's number."""
        active = self.schedule[frame]
        if Kind.SILENT not in active:
            stamp_us = self.clock.stamp_us(time_s + self._jitters_s[frame], active)
            note(frame, self.camera.expose(frame, stamp_us, active))
            self._waiting.append((stamp_us, frame))
        if Kind.STALL in active or not self._waiting:
            session.handle(Input.TICK, now_s)
            return []
        reports, waiting = session.handle(Input.CAMERA, now_s, self.camera.drain(), self.number), self._waiting
        # The newest frames of a backlog are the ones that are answered.
        answered, self._waiting = list(zip(reports, waiting[len(waiting) - len(reports) :], strict=True)), []
        assert all(report.time_s == stamp_us / 1e6 for report, (stamp_us, _) in answered), "a report is out of turn"
        return [(report, number) for report, (_, number) in answered]

    def reboot_if_due(self, session: Session, frame: int, now_s: float) -> None:
        if Kind.REBOOT in self.schedule[frame]:
            self.camera.reboot()
            session.handle(Input.CAMERA, now_s, self.camera.drain(), self.number)


def fly(plan: Plan, watch: Watch | None = None) -> FlightResult:
    """`watch` is shown every frame's report."""
    motion, result = Motion(plan, Craft(plan)), FlightResult(plan.seed)
    head, host = _Head(0, plan, motion), LyingHost(plan, motion.craft)
    judge, session = Judge(plan, motion, head.schedule), _session_for([head])
    gyro_is_sound = not any(fault.kind in UPSET_GYRO for fault in plan.faults)
    for frame, active in enumerate(head.schedule):
        now_s, time_s = frame * plan.period_s + _LATENCY_S, head.clock.time_s(frame, active)
        head.reboot_if_due(session, frame, now_s)
        if commands := host.commands(frame, time_s, active):
            session.handle(Input.HOST, now_s, commands)
        result.frames += Kind.SILENT not in active
        for report, number in head.send(session, frame, time_s, now_s, judge.note_frame):
            _count(result, report, miss := judge.miss(number, report), gyro_is_sound)
            if watch:
                watch(number, head.schedule[number], report, miss)
    return result


def fly_cluster(cluster: Cluster, watch: Watch | None = None) -> FlightResult:
    whole, count = cluster.craft, len(cluster.heads)
    craft, result = Craft(whole), FlightResult(whole.seed)
    motions = cluster.motions(craft)
    heads = [_Head(number, plan, motions[number]) for number, plan in enumerate(cluster.heads)]
    host, judge, session = LyingHost(whole, craft), HeadsJudge(cluster, motions), _session_for(heads)
    faults = [fault for plan in cluster.heads for fault in plan.faults]
    upsets_gyro = UPSET_GYRO | {Kind.REBOOT, Kind.STALL}  # which also shift one head's clock against another's
    gyro_is_sound = not (cluster.upsets or any(fault.kind in upsets_gyro for fault in faults))
    first_clock_s = 0.0
    for turn, of_craft in enumerate(schedule_of(whole)):
        frame, head = turn // count, heads[turn % count]
        delay_s = head.number * whole.period_s
        now_s = turn * whole.period_s + _LATENCY_S + head.number * _FURTHER_LATENCY_S
        time_s = head.clock.time_s(frame, head.schedule[frame])
        first_clock_s = first_clock_s if head.number else time_s
        head.reboot_if_due(session, frame, now_s)
        if commands := host.commands(turn, first_clock_s + delay_s, of_craft):
            session.handle(Input.HOST, now_s, commands)
        result.frames += Kind.SILENT not in head.schedule[frame]
        for report, number in head.send(session, frame, time_s, now_s, partial(judge.note_frame, head.number)):
            active = head.schedule[number] | of_craft
            _count(result, report, miss := judge.miss(number, report, active), gyro_is_sound)
            if watch:
                watch(number, active, report, miss)
    return result


def schedule_of(plan: Plan) -> list[Active]:
    """The faults of each frame. Frames in a row with the same faults share one object."""
    edges = sorted(
        {0, plan.frames, *(min(edge, plan.frames) for fault in plan.faults for edge in (fault.first, fault.stop))}
    )
    schedule: list[Active] = []
    for first, stop in pairwise(edges):
        schedule += [{fault.kind: fault for fault in plan.faults if fault.first <= first < fault.stop}] * (stop - first)
    return schedule


def _session_for(heads: list[_Head]) -> Session:
    bauds = {f"baud_{head.number}" if head.number else "baud": _BAUD[head.plan.content] for head in heads}
    settings = RunSettings(frame_rate_hz=1 / heads[0].plan.period_s, **bauds)  # type: ignore[arg-type]
    links = []
    for head in heads:
        tables = tables_of(head.plan.camera.width, head.plan.camera.focal_length_px)
        links.append((LinkedTracker(head.plan.camera, tables=tables, settings=settings), head.camera.take))
    session = Session(links[0][0], settings, links[0][1], others=links[1:])
    session.handle(Input.TICK, 0.0)
    for _ in ("Hello", "Ack"):
        for head in heads:
            session.handle(Input.CAMERA, 0.0, head.camera.drain(), head.number)
    return session


def _count(result: FlightResult, report: Report, miss: Miss | None, gyro_is_sound: bool) -> None:
    result.valid += report.valid
    if report.reason:
        result.reasons[report.reason] += 1
    if miss:
        result.misses.append(miss)
    if report.events and gyro_is_sound:
        result.sound_gyro_rejected |= any(event.number == events.GYRO_REJECTED.number for event in report.events)
