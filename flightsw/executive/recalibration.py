"""Keeping the camera model right in flight.

Frames are taken in blocks. Each block's normal equations update a Kalman estimate of the camera's
offsets, and of the focal length's drift, which carries it through fields with few stars. An estimate
that differs significantly from the camera in use is put on trial, and is adopted only if it fits the
next block better.

The optical axis is nearly the same thing as a turn, so small lens errors would drag it, and the
attitude with it. It is therefore held until a shock has forced a recalibration; until then only the
focal length may be trimmed.
"""

import math

import numpy as np

from firmware_tables.errors import InputError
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
_LOOSELY = 1e4
_NOISE_MARGIN = 1.1
_NOISE_STEP = 1.3  # smaller changes are chance
_LEAST_NOISE_PX = 0.05


class Recalibration:
    _state: Doubles  # the offsets from the camera in use, and last the drift
    _covariance: Doubles
    _candidate: Doubles | None  # the state on trial
    axis_variance_rad2: tuple[float, float]  # what the axis's error adds to the attitude's, about x and y

    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self.noise_px = optics.fixed(camera).sigma_px
        self.evidence = Evidence()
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
        evidence, terms = self.evidence, self.evidence.terms
        normal, gradient = np.zeros_like(self._covariance), np.zeros_like(self._state)  # one block cannot see the drift
        normal[:terms, :terms], gradient[:terms] = evidence.equations()
        squares, freedom, frames = evidence.squares, evidence.freedom, evidence.frames
        evidence.clear(terms)

        def gain(offsets: Doubles) -> float:
            return float(offsets @ (2 * gradient - normal @ offsets))

        def spread_after(prior: Doubles) -> Doubles:
            """The posterior covariance over the noise's variance. This form lets a term be held, with no variance."""
            return np.asarray(np.linalg.solve(self.noise_px**2 * np.eye(len(prior)) + prior @ normal, prior), float)

        self._predict(min(max(seconds, 0), 3600))
        prior = self._covariance
        # Noise is what this block's own best camera leaves, or a camera that had moved would pass for it.
        explained = gain(spread_after(_LOOSELY * prior) @ gradient)
        free = np.diag(np.square([*optics.rough(self.camera).spreads[:terms], 0]))
        by_axis = gain(spread_after(free) @ gradient) - explained
        self.axis_has_moved = by_axis > max(_AXIS_CHI2 * frames * self.noise_px**2, _AXIS_SHARE * squares)
        if self.axis_has_moved:
            return
        self._follow_noise(math.sqrt(max(squares - explained, 0) / freedom))
        spread = spread_after(prior)
        self._state += spread @ (gradient - normal @ self._state)
        self._covariance = spread * self.noise_px**2
        if self._candidate is not None and gain(self._candidate) > 0:
            self._adopt(min(max(seconds, 0), _DRIFT_LASTS_S))
        self._candidate = self._state.copy() if self._is_worth_a_trial() else None
        if self._is_settled:  # until then each fix fits the axis, and its covariance holds the doubt
            self._note_axis_error()

    def _begin(self, spreads: list[float]) -> None:
        self._state, self._covariance = np.zeros(len(spreads)), np.diag(np.square(spreads))
        self._candidate = None
        self.axis_has_moved = False  # by the latest block, further than trimming can follow
        self.evidence.clear(len(spreads) - 1)

    def _predict(self, seconds: float) -> None:
        step, walk = np.eye(len(self._state)), np.zeros(len(self._state))
        step[0, -1] = min(seconds, _DRIFT_LASTS_S)
        walk[0], walk[-1] = _FOCAL_WALK, _DRIFT_WALK
        if self._axis_sigma_px():  # or it is held
            walk[1:3] = _AXIS_WALK * self.camera.focal_length_px
        self._state = step @ self._state
        self._covariance = step @ self._covariance @ step.T + np.diag(walk**2 * seconds)

    def _note_axis_error(self) -> None:
        """The axis in use is out by the estimate's error, and by what of the estimate is not yet adopted."""
        x, y = ((self._covariance.diagonal()[1:3] + self._state[1:3] ** 2) / self.camera.focal_length_px**2).tolist()
        self.axis_variance_rad2 = (y, x)

    def _axis_sigma_px(self) -> float:
        return math.sqrt(self._covariance.diagonal()[1:3].max(initial=0))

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
