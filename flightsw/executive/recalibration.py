"""Keeping the camera model right in flight.

Frames are taken in blocks. Each block's normal equations update a Kalman estimate of the camera's
offsets, and of the focal length's drift, which carries it through fields with few stars. An estimate
that differs significantly from the camera in use is put on trial, and is adopted only if it fits the
next block better.

The optical axis is nearly the same thing as a turn, so small lens errors would drag it, and the
attitude with it. It is therefore held until a shock has forced a recalibration; until then only the
focal length may be trimmed. Errors that persist would drag it too, if each frame counted as new
evidence. So the prior on the axis is counted again for each frame, in proportion to them.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_tables.errors import InputError
from flightsw.executive.persistence import Persistence
from flightsw.optics.camera import Camera, changed, shifted
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw_ext.match.evidence import Evidence

TRIM_FRAMES = 15
_FOCAL_WALK = 1e-5  # in a second, as a share of the focal length
_AXIS_WALK = 3e-6
_DRIFT_WALK = 1e-6  # the same, of the focal length's drift in a second
_SHOCK_DRIFT = 3e-5  # one sigma of that drift after a shock
_DRIFT_LASTS_S = 60  # it is not carried further across a gap
_TRIAL_SIGMAS = 4.0  # that an offset must reach in a camera that has never moved
_RETRIAL_SIGMAS = 1.2  # and in one that has
# A moved axis must show in each frame alone, since errors fixed on the sensor do not average out.
_AXIS_CHI2 = 14
_AXIS_SHARE = 0.2  # of the squared residuals
_AXIS = slice(1, 3)  # of the state
_LOOSELY = 1e4
_NOISE_MARGIN = 1.1
_NOISE_STEP = 1.3  # smaller changes are chance
_LEAST_NOISE_PX = 0.05


class _Block(NamedTuple):
    """Normal equations for the state, in square pixels. One block cannot see the drift, so its row is zero."""

    normal: Doubles
    gradient: Doubles
    squares: float
    freedom: int
    frames: int
    variance: float  # of a centroid

    @classmethod
    def of(cls, evidence: Evidence, noise_px: float) -> "_Block":
        normal, gradient = np.zeros((evidence.terms + 1,) * 2), np.zeros(evidence.terms + 1)
        normal[:-1, :-1], gradient[:-1] = evidence.equations()
        return cls(normal, gradient, evidence.squares, evidence.freedom, evidence.frames, noise_px**2)

    def gain(self, state: Doubles) -> float:
        """How much less the squared residuals would be."""
        return float(state @ (2 * self.gradient - self.normal @ state))

    def best_gain(self, prior: Doubles) -> float:
        return self.gain(self.spread_after(prior) @ self.gradient)

    def spread_after(self, prior: Doubles) -> Doubles:
        """The posterior covariance over the noise's variance. This form lets a term be held, with no variance."""
        return np.asarray(np.linalg.solve(self.variance * np.eye(len(prior)) + prior @ self.normal, prior), float)


class Recalibration:
    _state: Doubles  # the offsets from the camera in use, and last the drift
    _covariance: Doubles
    _candidate: Doubles | None  # the state on trial
    axis_variance_rad2: tuple[float, float]  # what the axis's error adds to the attitude's, about x and y

    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self.noise_px = optics.fixed(camera).sigma_px
        self.evidence, self.persistence = Evidence(), Persistence()
        self.step_rad = 0.0  # about how far the latest adoption moved the measured attitude
        self.settle()

    @property
    def on_trial(self) -> bool:
        return self._candidate is not None

    def summary(self) -> str:
        focal, (x, y) = self.camera.focal_length_px, self.camera.axis
        return f"focal length {focal:.2f} px, axis ({x:.2f}, {y:.2f}) px, noise {self.noise_px:.2f} px"

    def settle(self) -> None:
        """Trust the camera in use."""
        self._begin([_FOCAL_WALK, self.camera.axis_sigma_px, self.camera.axis_sigma_px, _DRIFT_WALK])
        self._is_settled = True
        self._note_axis_error()

    def unsettle(self) -> None:
        """Forget what is known of the camera, after a shock."""
        self._begin([*optics.rough(self.camera).spreads, _SHOCK_DRIFT])
        self._is_settled = False

    def review(self, seconds: float) -> None:
        """Close a block that took that long. The camera, or its noise, may change."""
        block, terms = _Block.of(self.evidence, self.noise_px), self.evidence.terms
        self.persistence.take(self.evidence)
        self.evidence.clear(terms)
        seconds = min(max(seconds, 0), 3600)
        self._predict(seconds)
        # Noise is what this block's own best camera leaves, or a camera that had moved would pass for it.
        explained = block.best_gain(_LOOSELY * self._covariance)
        by_axis = block.best_gain(np.diag(np.square([*optics.rough(self.camera).spreads[:terms], 0]))) - explained
        self.axis_has_moved = by_axis > max(_AXIS_CHI2 * block.frames * block.variance, _AXIS_SHARE * block.squares)
        if self.axis_has_moved:
            return
        self._follow_noise(math.sqrt(max(block.squares - explained, 0) / block.freedom))
        self._update(block._replace(variance=self.noise_px**2))
        if self._candidate is not None and block.gain(self._candidate) > 0:
            self._adopt(min(seconds, _DRIFT_LASTS_S))
        self._candidate = self._state.copy() if self._is_worth_a_trial() else None
        if self._is_settled:  # until then each fix fits the axis, and its covariance holds the doubt
            self._note_axis_error()

    def _begin(self, spreads: list[float]) -> None:
        self._state, self._covariance = np.zeros(len(spreads)), np.diag(np.square(spreads))
        self._first_axis, self._first_covariance = self.camera.axis, self._covariance
        self._one_frame_px2 = self._covariance.diagonal()[_AXIS]  # the axis's variances from the best field, seen once
        self._candidate = None
        self.axis_has_moved = False  # by the latest block, further than trimming can follow
        self.evidence.clear(len(spreads) - 1)

    def _predict(self, seconds: float) -> None:
        step, walk = np.eye(len(self._state)), np.zeros(len(self._state))
        step[0, -1] = min(seconds, _DRIFT_LASTS_S)
        walk[0], walk[-1] = _FOCAL_WALK, _DRIFT_WALK
        if self._axis_sigma_px():  # or it is held
            walk[_AXIS] = _AXIS_WALK * self.camera.focal_length_px
        self._state = step @ self._state
        self._covariance = step @ self._covariance @ step.T + np.diag(walk**2 * seconds)

    def _update(self, block: _Block) -> None:
        if self._axis_sigma_px():
            one_frame = block.frames * block.variance * block.spread_after(self._first_covariance / block.frames)
            self._one_frame_px2 = np.minimum(self._one_frame_px2, one_frame.diagonal()[_AXIS])
            pull = self.persistence.share * block.frames * block.variance / self._first_covariance.diagonal()[_AXIS]
            block.normal[_AXIS, _AXIS] += np.diag(pull)
            block.gradient[_AXIS] += pull * np.subtract(self._first_axis, self.camera.axis)
        spread = block.spread_after(self._covariance)
        self._state += spread @ (block.gradient - block.normal @ self._state)
        self._covariance = spread * block.variance

    def _note_axis_error(self) -> None:
        """The axis in use is out by the estimate's error, and by what of the estimate is not yet adopted."""
        x, y = ((self._axis_variances_px2() + self._state[_AXIS] ** 2) / self.camera.focal_length_px**2).tolist()
        self.axis_variance_rad2 = (y, x)

    def _axis_variances_px2(self) -> Doubles:
        return self._covariance.diagonal()[_AXIS] + self.persistence.share * self._one_frame_px2

    def _axis_sigma_px(self) -> float:
        return math.sqrt(self._axis_variances_px2().max())

    def _is_worth_a_trial(self) -> bool:
        sigmas = _RETRIAL_SIGMAS if self.camera.axis_sigma_px else _TRIAL_SIGMAS
        moved = (self._state**2 > sigmas**2 * self._covariance.diagonal())[:-1].any()
        return bool(moved) or self._axis_sigma_px() < self.camera.axis_sigma_px / 1.5

    def _adopt(self, block_s: float) -> None:
        """Take the estimate that passed its trial, refined by the trial's own frames, as of the next block."""
        offsets = self._state[:-1].copy()
        offsets[0] += self._state[-1] * block_s
        try:
            camera = changed(shifted(self.camera, offsets), axis_sigma_px=self._axis_sigma_px())
        except InputError:  # no real camera is like that
            return
        moved_px = math.dist(camera.axis, self.camera.axis) + abs(offsets[0]) * camera.width / 4
        self.step_rad = moved_px / camera.focal_length_px
        self.camera, self._is_settled = camera, True
        self._state[:-1] -= offsets

    def _follow_noise(self, measured_px: float) -> None:
        """Smear or haze can make centroids worse than the camera file says; they are never assumed better."""
        wanted = min(max(_NOISE_MARGIN * measured_px, self.camera.centroid_sigma_px or _LEAST_NOISE_PX), 10)
        if not 1 / _NOISE_STEP < wanted / self.noise_px < _NOISE_STEP:
            self.noise_px = wanted
