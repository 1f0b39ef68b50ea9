"""Keeping the camera model right in flight.

Frames are taken in blocks. Each block's normal equations update a Kalman estimate of the camera's
offsets. An estimate that differs significantly from the camera in use is put on trial, and is
adopted only if it fits the next block better.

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
_FOCAL_DRIFT = 1.5e-5  # in a second's random walk, as a share of the focal length
_AXIS_DRIFT = 3e-6
_TRIAL_SIGMAS = 4.0  # that an offset must reach in a camera that has never moved
_RETRIAL_SIGMAS = 2.0  # and in one that has
_NOISE_MARGIN = 1.15
_LEAST_NOISE_PX = 0.05


class Recalibration:
    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self.noise_px = optics.fixed(camera).sigma_px
        self.evidence = Evidence()
        self.step_rad = 0.0  # about how far the latest adoption moved the measured attitude
        self.settle()

    @property
    def on_trial(self) -> bool:
        return self._candidate is not None

    def settle(self) -> None:
        """Trust the camera in use."""
        self._begin([_FOCAL_DRIFT] + [self.camera.axis_sigma_px] * 2 * (self.camera.axis_sigma_px > 0))

    def unsettle(self, with_distortion: bool) -> None:
        """Forget what is known of the camera, after a shock."""
        uncalibrated = self.camera.centroid_sigma_px is None
        spreads = optics.rough(self.camera).spreads
        self._begin([*spreads[:3], *(spread * (with_distortion or uncalibrated) for spread in spreads[3:])])

    def review(self, seconds: float) -> bool:
        """Close a block that took that long. True when the camera or its noise has changed."""
        normal, gradient = self.evidence.equations()
        squares, freedom = self.evidence.squares, self.evidence.freedom
        self.evidence.clear(len(gradient))

        def gain(offsets: Doubles) -> float:
            return float(offsets @ (2 * gradient - normal @ offsets))

        axis_drift_px = _AXIS_DRIFT * self.camera.focal_length_px
        drift = np.array([_FOCAL_DRIFT, axis_drift_px, axis_drift_px, 0, 0])[: len(gradient)]
        prior = self._covariance + np.diag(drift**2) * min(seconds, 3600)
        weight = self.noise_px**-2
        self._covariance = np.linalg.solve(np.eye(len(prior)) + weight * prior @ normal, prior)
        self._offsets += weight * self._covariance @ (gradient - normal @ self._offsets)
        measured_px = math.sqrt(max(squares - gain(self._offsets), 0) / freedom)
        adopted = self._candidate is not None and gain(self._candidate) > 0 and self._adopt()
        self._candidate = self._offsets.copy() if self._is_worth_a_trial() else None
        return self._follow_noise(measured_px) or adopted

    def _begin(self, spreads: list[float]) -> None:
        self._offsets, self._covariance = np.zeros(len(spreads)), np.diag(np.square(spreads))
        self._candidate: Doubles | None = None
        self.evidence.clear(len(spreads))

    def _axis_sigma_px(self) -> float:
        return math.sqrt(self._covariance.diagonal()[1:3].max(initial=0))

    def _is_worth_a_trial(self) -> bool:
        sigmas = _RETRIAL_SIGMAS if self.camera.axis_sigma_px else _TRIAL_SIGMAS
        moved = (self._offsets**2 > sigmas**2 * self._covariance.diagonal()).any()
        return bool(moved) or self._axis_sigma_px() < self.camera.axis_sigma_px / 1.5

    def _adopt(self) -> bool:
        """Take the estimate that passed its trial, refined by the trial's own frames."""
        try:
            camera = changed(shifted(self.camera, self._offsets), axis_sigma_px=self._axis_sigma_px())
        except InputError:  # no real camera is like that
            return False
        moved_px = math.dist(camera.axis, self.camera.axis) + abs(self._offsets[0]) * camera.width / 4
        self.step_rad = moved_px / camera.focal_length_px
        self.camera, self._offsets = camera, np.zeros_like(self._offsets)
        return True

    def _follow_noise(self, measured_px: float) -> bool:
        """Smear or haze can make centroids worse than the camera file says; they are never assumed better."""
        wanted = min(max(_NOISE_MARGIN * measured_px, self.camera.centroid_sigma_px or _LEAST_NOISE_PX), 10)
        if 1 / _NOISE_MARGIN < wanted / self.noise_px < _NOISE_MARGIN:
            return False
        self.noise_px = wanted
        return True
