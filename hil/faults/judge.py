"""Judging valid frames against the truth, and telling which wrong ones no sensor on board could have prevented.

A frame is wrong if it is out by half a degree, or by both 30 arcseconds and ten sigmas. It is counted apart only if its
attitude is right for the picture that the camera sent, and nothing on board could show that picture to be false.
"""

import math
import operator
from collections import deque
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from flightsw.executive.report import Report
from flightsw.optics import rotation
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import ARCSEC, Doubles
from hil.faults.motion import Motion
from hil.faults.plan import OPTICS_FAULTS, UPSET_GYRO, Fault, Kind, Plan
from hil.faults.view import Active, Scene, axis_shift_px, half_turn, noise_factor

_GROSS_RAD, _SMALL_RAD, _SIGMAS = math.radians(0.5), 30 * ARCSEC, 10
_NEAR_ENOUGH = math.cos(_SMALL_RAD / 2)  # the product of two quaternions
_VISIBLE_CHI2 = 100  # a frame shows a changed camera when it misfits by ten sigmas in all
STEADY_FRAMES = 15
_MEMORY_S = 10  # for which the filter may hold on to a false picture
_CALM_RAD_S2 = math.radians(0.05)
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


class Hidden(StrEnum):
    OPTICS = "a change of the optics too small for the frame's stars to show, with no jump to witness it"
    LATE = "frames older than their stamps, with no gyro to witness the start of it"
    UPSIDE_DOWN = "a picture upside down, with no gyro to witness the start of it"
    UNWITNESSED = "a head's picture or mounting changed with no sound head to witness it"


class Miss(NamedTuple):
    frame: int
    arcsec: float
    sigmas: float
    hidden: Hidden | None
    faults: tuple[Kind, ...]


class _Seen(NamedTuple):
    frame: int
    scene: Scene
    active: Active
    cameras: tuple[Camera, Camera]  # the tracker's model before and after the frame


def turn_between(start: Doubles, end: Doubles) -> Doubles:
    """The rotation vector between two attitude matrices."""
    step = start.T @ end
    sines = np.array([step[2, 1] - step[1, 2], step[0, 2] - step[2, 0], step[1, 0] - step[0, 1]]) / 2
    sine = math.hypot(*sines)
    turn: Doubles = sines * (math.atan2(sine, (step.trace() - 1) / 2) / sine if sine else 1.0)
    return turn


def in_sigmas(error: Doubles, report: Report) -> float:
    return math.sqrt(abs(error @ np.linalg.solve(np.array(report.covariance_rad2)[_SYMMETRIC], error)))


def is_wrong(error: Doubles, report: Report) -> bool:
    size = math.hypot(*error)
    return not size <= _GROSS_RAD or (size > _SMALL_RAD and in_sigmas(error, report) > _SIGMAS)


def least_jump_rad(plan: Plan) -> float:
    """That neither noise, nor a manoeuvre that no gyro watches, could account for."""
    noise_rad = (plan.camera.centroid_sigma_px or 0) / plan.camera.focal_length_px
    manoeuvre_rad = math.radians(0.01 if plan.has_gyro else 0.5 * plan.period_s) * plan.period_s
    return 30 * ARCSEC + 5 * noise_rad + 8 * manoeuvre_rad


class Judge:
    def __init__(self, plan: Plan, motion: Motion) -> None:
        self._plan, self._motion = plan, motion
        self._recent: deque[_Seen] = deque(maxlen=round(_MEMORY_S / min(plan.period_s, 0.2)))
        self._valid = np.zeros(plan.frames, bool)
        self._truths: list[list[float]] = motion.quaternions().tolist()

    def miss(
        self, frame: int, report: Report, scene: Scene, active: Active, cameras: tuple[Camera, Camera]
    ) -> Miss | None:
        self._recent.append(_Seen(frame, scene, active, cameras))
        if not (report.valid and report.quaternion):
            return None
        self._valid[frame] = True
        if abs(sum(map(operator.mul, self._truths[frame], report.quaternion))) > _NEAR_ENOUGH:
            return None
        reported = rotation.matrix_of(report.quaternion)
        error = turn_between(self._motion.attitudes[frame], reported)
        if not is_wrong(error, report):
            return None
        hidden = self._hidden_cause(frame, report, reported)
        return Miss(frame, math.hypot(*error) / ARCSEC, in_sigmas(error, report), hidden, tuple(active))

    def _hidden_cause(self, frame: int, report: Report, reported: Doubles) -> Hidden | None:
        now = self._motion.attitudes[frame]
        for seen in reversed(self._recent):
            for apparent, cause in self._false_pictures(seen):
                apparent = now @ self._motion.attitudes[seen.frame].T @ apparent
                error, bias = turn_between(apparent, reported), turn_between(apparent, now)
                weighted = np.linalg.solve(np.array(report.covariance_rad2)[_SYMMETRIC], bias)
                share = min(max(float(error @ weighted / (bias @ weighted + 1e-30)), 0), 1)  # a filter may be part-way
                if math.hypot(*bias) > _GROSS_RAD and cause is not Hidden.OPTICS:
                    share = 0 if seen.frame == frame else 1  # it starts again rather than carry that much over
                if not is_wrong(error - share * bias, report) or (seen.frame == frame and not is_wrong(error, report)):
                    return cause
        return None

    def _false_pictures(self, seen: _Seen) -> Iterator[tuple[Doubles, Hidden]]:
        """The attitudes that a frame seems to show through faults which nothing could reveal."""
        cause = self._hidden_picture(seen)
        if cause:
            yield self._motion.attitudes[seen.scene.batch.frames[seen.scene.row]] * half_turn(seen.active), cause
        elif Kind.UPSIDE_DOWN in seen.active or Kind.LATE in seen.active:
            return
        if self._optics_are_hidden(seen) and seen.scene.batch.seen[seen.scene.row].sum() >= 2:
            for camera in set(seen.cameras):
                attitude, chi2 = self._rigid_fit(seen, camera)
                if chi2 < _VISIBLE_CHI2:
                    yield attitude, cause or Hidden.OPTICS

    def _rigid_fit(self, seen: _Seen, camera: Camera) -> tuple[Doubles, float]:
        """The attitude that the noiseless stars give with that camera, and their chi-square."""
        pixels, directions = seen.scene.stars()
        rays = camera.unproject(pixels)
        delays_s = (pixels[:, 1:] - camera.centre[1]) * camera.line_time_s
        rays += (
            np.cross(self._motion.rate_at(int(seen.scene.batch.frames[seen.scene.row])) * half_turn(seen.active), rays)
            * delays_s
        )
        left, _, right = np.linalg.svd(directions.T @ rays)
        attitude: Doubles = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        noise_rad = (camera.centroid_sigma_px or 0) * noise_factor(seen.active) / camera.focal_length_px
        return attitude, float(np.square(directions @ attitude - rays).sum() / noise_rad**2)

    def _hidden_picture(self, seen: _Seen) -> Hidden | None:
        if fault := seen.active.get(Kind.UPSIDE_DOWN):
            return None if self._plan.has_gyro and self._is_witnessed(fault, seen.frame) else Hidden.UPSIDE_DOWN
        if fault := seen.active.get(Kind.LATE):
            step_rad = math.hypot(*self._motion.rate_at(fault.first)) * self._plan.period_s
            shows = (
                self._plan.has_gyro and step_rad > least_jump_rad(self._plan) and self._is_witnessed(fault, seen.frame)
            )
            return None if shows else Hidden.LATE
        # A camera that freezes as it changes between a list and windows sends that picture once more, and it is new.
        if (fault := seen.active.get(Kind.FROZEN)) and self._plan.content == "windows":
            is_changing = not (fault.first and self._valid[fault.first - 1 : fault.first + 1].all())
            return Hidden.LATE if seen.frame == fault.first + 1 and is_changing else None
        return None

    def _optics_are_hidden(self, seen: _Seen) -> bool:
        changes = [fault for fault in self._plan.faults if fault.kind in OPTICS_FAULTS and fault.first <= seen.frame]
        if len(changes) == 1 and changes[0].kind is Kind.AXIS_SHIFT and seen.frame < changes[0].stop:
            camera = self._plan.camera
            jump_rad = axis_shift_px(changes[0], camera.width) / camera.focal_length_px
            return not (jump_rad > least_jump_rad(self._plan) and self._is_witnessed(changes[0], seen.frame))
        return bool(changes)

    def _is_witnessed(self, fault: Fault, until: int) -> bool:
        """Whether the fault began in calm, unbroken tracking, and nothing else has since upset the tracker."""
        since = fault.first - STEADY_FRAMES
        if since < 0 or not self._valid[since : fault.first].all():
            return False
        change = self._motion.rate_at(fault.first) - self._motion.rate_at(since)
        others = (other for other in self._plan.faults if other is not fault)
        return math.hypot(*change) < _CALM_RAD_S2 * self._plan.period_s * STEADY_FRAMES and not any(
            other.first <= until and (other.stop > since or other.kind in UPSET_GYRO) for other in others
        )
