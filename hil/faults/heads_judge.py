"""Judging the body attitude of a flight with several heads.

A wrong frame is counted apart only if some head's picture had been falsified by at least about that much, and one of
the two edges of that fault came with no sound head to witness it.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flightsw.executive.report import Report
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC
from hil.faults.heads import Cluster, HeadMotion, Upset
from hil.faults.judge import STEADY_FRAMES, Hidden, Miss, in_sigmas, is_wrong, least_jump_rad, turn_between
from hil.faults.plan import Fault, Kind, Plan, log_between
from hil.faults.view import Active, axis_shift_px

_MARGIN = 1.5
_NEW_CLOCK = (Kind.REBOOT, Kind.CLOCK_STEP)


class _Falsehood(NamedTuple):
    head: int
    first: int
    stop: int
    size_rad: float  # the most that it can turn the attitude by
    step_rad: float  # the least that it does at its edges


class HeadsJudge:
    def __init__(self, cluster: Cluster, motions: list[HeadMotion]) -> None:
        self._cluster, self._motions = cluster, motions
        self._valid = np.zeros((len(motions), cluster.heads[0].frames), bool)
        self._falsehoods = list(self._list_falsehoods())

    def miss(self, frame: int, report: Report, active: Active) -> Miss | None:
        if not (report.valid and report.body_quaternion):
            return None
        self._valid[report.head, frame] = True
        motion = self._motions[report.head]
        error = turn_between(motion.bodies[frame], rotation.matrix_of(report.body_quaternion))
        if math.hypot(*error) < 30 * ARCSEC:
            return None
        assert report.quaternion
        error = error @ rotation.matrix_of(report.body_quaternion).T @ rotation.matrix_of(report.quaternion)
        if not is_wrong(error, report):
            return None
        unseen_rad = sum(one.size_rad for one in self._falsehoods if self._is_unwitnessed(one, frame))
        hidden = Hidden.UNWITNESSED if math.hypot(*error) < _MARGIN * unseen_rad else None
        return Miss(frame, math.hypot(*error) / ARCSEC, in_sigmas(error, report), hidden, tuple(active))

    def _list_falsehoods(self) -> Iterator[_Falsehood]:
        for upset in self._cluster.upsets:
            yield _Falsehood(upset.head, upset.first, upset.stop, upset.size_rad, upset.size_rad)
        for head, plan in enumerate(self._cluster.heads):
            for fault in plan.faults:
                if sizes := self._sizes_of(fault, plan, self._motions[head]):
                    yield _Falsehood(head, fault.first, fault.stop, *sizes)

    def _sizes_of(self, fault: Fault, plan: Plan, motion: HeadMotion) -> tuple[float, float] | None:
        field_rad = plan.camera.width / plan.camera.focal_length_px
        if fault.kind is Kind.UPSIDE_DOWN:
            return math.pi, math.pi
        if fault.kind is Kind.LATE:
            attitudes = motion.attitudes[max(fault.first - 1, 0) : fault.stop + 1]
            steps = [math.hypot(*turn_between(*pair)) for pair in pairwise(attitudes)] or [0.0]
            if any(one.kind in _NEW_CLOCK and one.first in (fault.first, fault.stop) for one in plan.faults):
                return max(steps), 0.0  # a lag that comes with a new clock is just another zero for that clock
            return max(steps), min(steps[0], steps[-1])
        if fault.kind is Kind.AXIS_SHIFT:
            return (axis_shift_px(fault, plan.camera.width) / plan.camera.focal_length_px,) * 2
        if fault.kind is Kind.THERMAL_SHOCK:
            shift_rad = 0.012 * field_rad * math.hypot(*fault.direction[:2])
            return shift_rad + log_between(0.003, 0.03, fault.size) * field_rad / 2, shift_rad
        if fault.kind is Kind.SCALE_CHANGE:  # which turns a lopsided field
            return log_between(0.0005, 0.08, fault.size) * field_rad / 2, math.inf
        return None

    def _is_unwitnessed(self, falsehood: _Falsehood, frame: int) -> bool:
        plans = self._cluster.heads
        for edge in (edge for edge in (falsehood.first, falsehood.stop) if edge <= frame + 1):
            since = edge - STEADY_FRAMES
            if since < 0 or not self._valid[falsehood.head, since:edge].all():
                return True
            witnesses = [
                head
                for head in range(len(plans))
                if head != falsehood.head
                and self._valid[head, since:edge].all()
                and self._is_sound(head, since, min(frame, edge + STEADY_FRAMES))
            ]
            # Across its own boresight a head is eight times as sharp as a witness is about its own.
            if not any(
                falsehood.step_rad > least_jump_rad(plans[falsehood.head]) + 8 * 5 * _noise_rad(plans[head])
                for head in witnesses
            ):
                return True
        return False

    def _is_sound(self, head: int, since: int, until: int) -> bool:
        periods: list[Fault | Upset] = [
            *self._cluster.heads[head].faults,
            *(one for one in self._cluster.upsets if one.head == head),
        ]
        return not any(one.first <= until + 1 and one.stop > since for one in periods)


def _noise_rad(plan: Plan) -> float:
    """Of a frame of about 16 stars, across the boresight."""
    return (plan.camera.centroid_sigma_px or 0) / plan.camera.focal_length_px / 4
