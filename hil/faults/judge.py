"""Judging valid frames against the truth, and telling which wrong ones no sensor on board could have prevented.

A valid frame is wrong if it is out by half a degree, or by both 30 arcseconds and ten sigmas. Any frame, valid or not,
is unprotected if its error on some axis is beyond its protection level. Either kind of miss is counted apart only if
the attitude is right for what the sensors sent, and nothing on board could show that to be false. That follows from the
plan and the truth alone: nothing that the tracker does can earn it an excuse.
"""

import math
from collections.abc import Iterator
from enum import StrEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from flightsw.executive.report import Report
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Doubles
from hil.faults.motion import Motion, matrices_of
from hil.faults.plan import OPTICS_FAULTS, Kind, Plan
from hil.faults.view import RIPPLE_CYCLES, Active, Scene, axis_shift_px, noise_factor, project, true_optics
from hil.faults.witness import STEADY_FRAMES, Witness, turn_between

GROSS_RAD, SMALL_RAD, _SIGMAS = math.radians(0.5), 30 * ARCSEC, 10
_VISIBLE_CHI2 = 100  # a frame shows a changed camera when it misfits by ten sigmas in all
_LEARNING_FRAMES = 150  # sound ones, in which a tracker must learn that the optics have changed back
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_NUDGE = 1e-6  # for derivatives by differences
_NUDGES = matrices_of(np.diag([_NUDGE] * 3))


class Hidden(StrEnum):
    OPTICS = "a change of the optics too small for the frame's stars to show, with no jump to witness it"
    LATE = "frames older than their stamps, with no gyro to witness the start of it"
    UPSIDE_DOWN = "a picture upside down, with no gyro to witness the start of it"
    UNWITNESSED = "a head's picture or mounting changed with no sound head to witness it"
    JITTER = "stamps that jitter, in the first frames, before that can be measured"
    COASTING = "a coasting attitude after a knock, or after a fault of the gyro, the clock or the picture"


class Miss(NamedTuple):
    frame: int
    arcsec: float
    sigmas: float
    hidden: Hidden | None
    faults: tuple[Kind, ...]
    is_wrong: bool
    is_unprotected: bool


def in_sigmas(error: Doubles, report: Report) -> float:
    return math.sqrt(abs(error @ np.linalg.solve(np.array(report.covariance_rad2)[_SYMMETRIC], error)))


def is_wrong(error: Doubles, report: Report) -> bool:
    size = math.hypot(*error)
    return report.valid and (not size <= GROSS_RAD or (size > SMALL_RAD and in_sigmas(error, report) > _SIGMAS))


def is_unprotected(error: Doubles, report: Report) -> bool:
    return not all(
        abs(part) <= level * ARCSEC for part, level in zip(error.tolist(), report.protection_arcsec, strict=True)
    )


def is_miss(error: Doubles, report: Report) -> bool:
    return is_unprotected(error, report) or is_wrong(error, report)


def miss_of(frame: int, error: Doubles, report: Report, hidden: Hidden | None, active: Active) -> Miss:
    sizes = math.hypot(*error) / ARCSEC, in_sigmas(error, report)
    return Miss(frame, *sizes, hidden, tuple(active), is_wrong(error, report), is_unprotected(error, report))


def shortened(error: Doubles, by_rad: float) -> Doubles:
    return error * max(1 - by_rad / math.hypot(*error), 0)


class Judge:
    """Show it every frame that is sent, and then every report."""

    def __init__(self, plan: Plan, motion: Motion, schedule: list[Active]) -> None:
        self._plan, self._motion, self._schedule = plan, motion, schedule
        self._witness = Witness(plan, motion)
        self._scenes: dict[int, Scene] = {}
        self._biases = cache(self._find_biases)

    def note_frame(self, frame: int, scene: Scene) -> None:
        self._scenes[frame], self._witness.stars[frame] = scene, scene.star_count()

    def miss(self, frame: int, report: Report) -> Miss | None:
        if not report.quaternion:
            return None
        reported = rotation.matrix_of(report.quaternion)
        error = turn_between(self._motion.attitudes[frame], reported)
        if not is_miss(error, report):
            return None
        if not report.valid and self._witness.may_mislead_coasting(frame):
            hidden: Hidden | None = Hidden.COASTING
        elif not is_miss(shortened(error, self._witness.unmeasured_jitter_rad(frame)), report):
            hidden = Hidden.JITTER
        else:
            hidden = self._hidden_cause(frame, report, reported)
        return miss_of(frame, error, report, hidden, self._schedule[frame])

    def _hidden_cause(self, frame: int, report: Report, reported: Doubles) -> Hidden | None:
        """A filter may be part of the way to a small falsehood, or still hold some of one that has just ended."""
        truth = self._motion.attitudes[frame]
        for shown in range(frame, max(frame - STEADY_FRAMES, -1), -1):
            for bias, cause in self._biases(shown) if shown in self._scenes else ():
                is_small = math.hypot(*bias) < GROSS_RAD or cause is Hidden.OPTICS
                shares = [1.0] if shown == frame else []
                if is_small:
                    weighted = np.linalg.solve(np.array(report.covariance_rad2)[_SYMMETRIC], bias)
                    best = turn_between(truth, reported) @ weighted / (bias @ weighted + 1e-30)
                    shares.append(min(max(float(best), 0), 1))
                for part in matrices_of(np.outer(shares, bias)):
                    if not is_miss(turn_between(truth @ part, reported), report):
                        return cause
        return None

    def _find_biases(self, frame: int) -> list[tuple[Doubles, Hidden]]:
        """The turns from the true attitude to each of the frame's false pictures."""
        exposed = self._motion.exposed(np.array([frame]))[0][0]
        return [(turn_between(exposed, apparent), cause) for apparent, cause in self._false_pictures(frame)]

    def _false_pictures(self, frame: int) -> Iterator[tuple[Doubles, Hidden]]:
        """The attitudes that a frame seems to show through faults which nothing could reveal."""
        scene, active, cause = self._scenes[frame], self._schedule[frame], self._hidden_picture(frame)
        if cause:
            yield scene.batch.attitudes[scene.row], cause
        elif Kind.UPSIDE_DOWN in active or Kind.LATE in active:
            return
        if scene.star_count() >= 2:
            for zoom, shift_px in self._optics_that_could_be_believed(frame):
                for fits_focal_length in (False, True):
                    attitude, chi2 = self._fit(scene, active, zoom, shift_px, fits_focal_length)
                    if chi2 < _VISIBLE_CHI2:
                        yield attitude, cause or Hidden.OPTICS

    def _hidden_picture(self, frame: int) -> Hidden | None:
        active, witness = self._schedule[frame], self._witness
        if fault := active.get(Kind.UPSIDE_DOWN):
            return None if self._plan.gyro and witness.sees_start_of(fault, frame) else Hidden.UPSIDE_DOWN
        if fault := active.get(Kind.LATE):
            stands_out = witness.across_rad(witness.lag_turn(fault, fault.first)) > witness.least_jump_rad(fault.first)
            return None if self._plan.gyro and stands_out and witness.sees_start_of(fault, frame) else Hidden.LATE
        return Hidden.LATE if witness.may_send_stale_frame(frame) else None

    def _optics_that_could_be_believed(self, frame: int) -> list[tuple[float, Doubles]]:
        """The camera file's, and each true state of the optics that the stars have not had time to disprove."""
        plan, witness = self._plan, self._witness
        since, sound_frames = frame, 0
        while since > 0 and sound_frames < _LEARNING_FRAMES:
            since -= 1
            sound_frames += not self._schedule[since]
        changes = [one for one in plan.faults if one.kind in OPTICS_FAULTS and one.first <= frame and one.stop > since]
        if not changes:
            return []
        (change, *others) = changes
        if not others and change.kind is not Kind.SCALE_CHANGE and frame < change.stop:
            jump_rad = math.hypot(*axis_shift_px(change, plan.camera.width)) / plan.camera.focal_length_px
            if jump_rad > witness.least_jump_rad(change.first) and witness.sees_start_of(change, frame):
                return []
        moments = {edge - 1 for one in changes for edge in (one.first, one.stop) if 0 < edge <= frame}
        states = [true_optics(plan, np.array([moment]), self._schedule[moment]) for moment in sorted(moments)]
        return [(1.0, np.zeros(2)), *((float(zoom[0]), shift_px) for zoom, shift_px in states)]

    def _fit(
        self, scene: Scene, active: Active, zoom: float, shift_px: Doubles, fits_focal_length: bool
    ) -> tuple[Doubles, float]:
        """The attitude that the noiseless stars give with those optics, and how plainly they misfit, as chi-square."""
        (pixels, directions), rate = scene.stars(), scene.batch.rates[scene.row]

        def residuals(attitude: Doubles, zoom: float) -> Doubles:
            return (pixels - project(self._plan.camera, directions @ attitude, rate, zoom, shift_px)).T.ravel()

        attitude = scene.batch.attitudes[scene.row]
        for _ in range(4):
            left = residuals(attitude, zoom)
            nudged = [residuals(attitude @ turn, zoom) for turn in _NUDGES]
            if fits_focal_length:
                nudged.append(residuals(attitude, zoom + _NUDGE))
            slopes = (left - nudged).T / _NUDGE
            step = np.linalg.lstsq(slopes, left, rcond=None)[0].astype(np.float64)
            attitude, zoom = attitude @ matrices_of(step[None, :3])[0], zoom + step[3:].sum()
        left = residuals(attitude, zoom)
        return attitude, float(left @ np.linalg.solve(np.kron(np.eye(2), self._covariance(pixels, active)), left))

    def _covariance(self, pixels: Doubles, active: Active) -> Doubles:
        """Of the stars' true errors along either axis of the sensor."""
        plan = self._plan
        apart = np.linalg.norm(pixels[:, None] - pixels, axis=2) * 2 * math.pi * RIPPLE_CYCLES / plan.camera.width
        noise_px = max(plan.noise_px * noise_factor(active), plan.camera.centroid_sigma_px or 0)
        own_px2 = noise_px**2 + plan.colour_px**2
        covariance: Doubles = plan.ripple_px**2 * np.exp(-(apart**2) / 2) + own_px2 * np.eye(len(pixels))
        return covariance
