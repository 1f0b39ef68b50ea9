"""Judging the body attitude of a flight with several heads.

A wrong frame is counted apart only if some head's picture has been falsified by at least about that much, and no sound
head could yet have shown it. Each excuse ends once the heads have seen stars side by side for long enough,
except for a fault of the first head before any comparison, which misplaces the body itself.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flightsw.executive.report import Report
from flightsw.optics import rotation
from hil.faults.heads import Cluster
from hil.faults.judge import Hidden, Miss, is_miss, miss_of, shortened
from hil.faults.motion import Motion
from hil.faults.plan import Fault, Kind
from hil.faults.view import Active, Flags, Scene, axis_shift_px
from hil.faults.witness import ENOUGH_STARS, STEADY_FRAMES, Witness, turn_between

_MARGIN = 1.5  # on a fault's size, for what a wide field and the fusion make of it
_ROLL_NOISE = 2  # a head's error in roll, in errors of one star: eight times its error across, with 16 stars
_UNLEARNING_FRAMES = 100  # side by side, in which a mounting that was learnt from a false picture must be put right
_NEW_CLOCK = (Kind.REBOOT, Kind.CLOCK_STEP, Kind.RESET)


class _Falsehood(NamedTuple):
    head: int
    first: int
    stop: int
    size_rad: float  # the most that it can turn the attitude by
    least_rad: float  # the least that it does while it lasts
    fault: Fault | None = None


class HeadsJudge:
    """Show it every frame that is sent, and then every report."""

    def __init__(self, cluster: Cluster, motions: list[Motion]) -> None:
        self._cluster = cluster
        self._witnesses = [Witness(plan, motion) for plan, motion in zip(cluster.heads, motions, strict=True)]
        self._first_to_body = rotation.matrix_of(cluster.heads[0].camera.mounting_quaternion)
        self._falsehoods = list(self._list_falsehoods())

    def note_frame(self, head: int, frame: int, scene: Scene) -> None:
        self._witnesses[head].stars[frame] = scene.star_count()

    def miss(self, frame: int, report: Report, active: Active) -> Miss | None:
        if not (report.valid and report.body_quaternion and report.quaternion):
            return None
        truth = self._witnesses[report.head].motion.first_camera_attitudes[frame] @ self._first_to_body.T
        body = rotation.matrix_of(report.body_quaternion)
        error = turn_between(truth, body) @ body.T @ rotation.matrix_of(report.quaternion)
        if not is_miss(error, report):
            return None
        jitter_rad = sum(witness.unmeasured_jitter_rad(frame) for witness in self._witnesses)
        unseen_rad = _MARGIN * sum(one.size_rad for one in self._falsehoods if self._is_excuse(one, frame))
        excuses = ((Hidden.JITTER, jitter_rad), (Hidden.UNWITNESSED, jitter_rad + unseen_rad))
        hidden = next((cause for cause, size_rad in excuses if not is_miss(shortened(error, size_rad), report)), None)
        return miss_of(frame, error, report, hidden, active)

    def _list_falsehoods(self) -> Iterator[_Falsehood]:
        for upset in self._cluster.upsets:
            yield _Falsehood(upset.head, upset.first, upset.stop, upset.size_rad, upset.size_rad)
        for head, witness in enumerate(self._witnesses):
            for fault in witness.plan.faults:
                if sizes := _sizes_of(fault, witness):
                    yield _Falsehood(head, fault.first, fault.stop, *sizes, fault)

    def _is_excuse(self, falsehood: _Falsehood, frame: int) -> bool:
        if frame + 1 < falsehood.first:
            return False
        if self._compared_at(falsehood.head, 0, falsehood.first, STEADY_FRAMES) is None:
            # The heads were first aligned on a false picture. If it was the first head's, the body itself is misplaced.
            learnt_at = self._compared_at(falsehood.head, falsehood.stop, frame, _UNLEARNING_FRAMES)
            return falsehood.head == 0 or learnt_at is None
        if self._stands_out(falsehood):
            if self._is_seen_to_begin(falsehood, frame):
                return False
            if self._compared_at(falsehood.head, falsehood.first, frame, STEADY_FRAMES, falsehood) is not None:
                return False
        return self._compared_at(falsehood.head, falsehood.stop, frame, _UNLEARNING_FRAMES) is None

    def _stands_out(self, falsehood: _Falsehood) -> bool:
        """Whether it is more than the heads differ by anyway. Each sees the other's tilt only as well as its roll."""
        usual_rad = max(
            witness.least_jump_rad(falsehood.first) + 5 * _ROLL_NOISE * witness.star_error_rad
            for witness in self._witnesses
        )
        return falsehood.least_rad > usual_rad

    def _is_seen_to_begin(self, falsehood: _Falsehood, frame: int) -> bool:
        """Whether this head and another were both in steady tracking when it began, and for a moment after."""
        since, until = falsehood.first - STEADY_FRAMES, min(frame, falsehood.first + STEADY_FRAMES)
        tracking = [
            head
            for head, witness in enumerate(self._witnesses)
            if witness.was_tracking(falsehood.first) and self._sound_frames(head, falsehood)[since : until + 1].all()
        ]
        return falsehood.head in tracking and len(tracking) > 1

    def _compared_at(self, head: int, since: int, until: int, frames: int, but: _Falsehood | None = None) -> int | None:
        """The frame by which this head and another had both been sound for that many in a row, if one has come."""
        witnesses = enumerate(self._witnesses)
        sound = [self._sound_frames(one, but) & (witness.stars >= ENOUGH_STARS) for one, witness in witnesses]
        together = sound.pop(head) & np.any(sound, axis=0)
        run = 0
        for frame in range(since, min(until, len(together))):
            run = run + 1 if together[frame] else 0
            if run == frames:
                return frame
        return None

    def _sound_frames(self, head: int, but: _Falsehood | None) -> Flags:
        """Those in which the plan has nothing wrong with the head or the craft, but for that falsehood."""
        plans = self._cluster.heads
        sound = np.ones(plans[head].frames, bool)
        spells = [(fault.first, fault.stop) for fault in plans[head].faults if not (but and fault is but.fault)]
        spells += [(fault.first, fault.stop) for fault in plans[0].faults if fault.kind in (Kind.KNOCK, Kind.RESET)]
        spells += [(one.first, one.stop) for one in self._falsehoods if one.head == head and one is not but]
        for first, stop in spells:
            sound[first:stop] = False
        return sound


def _sizes_of(fault: Fault, witness: Witness) -> tuple[float, float] | None:
    """The most and the least that a fault turns the attitude by, if it falsifies the picture."""
    plan = witness.plan
    focal_px, half_field_rad = plan.camera.focal_length_px, plan.camera.width / plan.camera.focal_length_px / 2
    match fault.kind:
        case Kind.UPSIDE_DOWN:
            return math.pi, math.pi
        case Kind.LATE:
            frames = range(fault.first, min(fault.stop, plan.frames) + 1)
            turns_rad = [math.hypot(*witness.lag_turn(fault, frame)) for frame in frames]
            # A lag that comes with a new clock is just another zero for that clock.
            has_new_clock = any(
                one.kind in _NEW_CLOCK and fault.first <= one.first <= fault.stop for one in plan.faults
            )
            return max(turns_rad), 0.0 if has_new_clock else min(turns_rad)
        case Kind.AXIS_SHIFT | Kind.THERMAL_SHOCK:
            shift_rad = math.hypot(*axis_shift_px(fault, plan.camera.width)) / focal_px
            return shift_rad + (fault.size * half_field_rad if fault.kind is Kind.THERMAL_SHOCK else 0), shift_rad
        case Kind.SCALE_CHANGE:  # which turns a lopsided field
            return fault.size * half_field_rad, 0.0
    return None
