"""Gathering views for a calibration, while someone points the camera around the sky."""

import math
from contextlib import suppress

import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.optics import rotation
from flightsw.optics.camera import Camera
from flightsw.optics.observer import EARTH_RATE_RAD_S
from flightsw.solving.calibrate import SkyCalibration, calibrate
from flightsw.solving.solution import Solution

PARTS = 4  # along each side of the sensor
COVERING_STARS = 3  # in each part
_LEAST_VIEWS, _MOST_VIEWS = 5, 40
_LEAST_TURN = 0.2  # of the field of view, between any two views
_LEAST_SWEEP = 0.03  # the same, when it is only the sky that has turned: then nobody is waiting to move on
_SKY_RATE_RAD_S = 1.5 * EARTH_RATE_RAD_S
_FOCAL_SIGMA, _AXIS_SIGMA = 3e-4, 2e-3  # that a good fit reaches, of the focal length and of the width


class Survey:
    def __init__(self, start: Camera | None) -> None:
        self.solutions: list[Solution] = []
        self.calibration: SkyCalibration | None = None
        self.coverage = np.zeros((PARTS, PARTS), int)  # stars in each part
        self._start, self._kept_s = start, math.inf

    @property
    def is_done(self) -> bool:
        return self.lack() is None or len(self.solutions) >= _MOST_VIEWS

    def lack(self) -> str | None:
        """What the fit still needs, or None when it is good."""
        if not (fit := self.calibration) or len(self.solutions) < _LEAST_VIEWS:
            return f"{max(_LEAST_VIEWS - len(self.solutions), 1)} more views"
        if bare := int((self.coverage < COVERING_STARS).sum()):
            return f"stars in {bare} more of the sensor's {PARTS * PARTS} parts"
        camera = fit.camera
        if fit.sigmas[0] > _FOCAL_SIGMA * camera.focal_length_px or max(fit.sigmas[1:3]) > _AXIS_SIGMA * camera.width:
            return "more views, to fix the focal length and the axis"
        return None

    def offer(self, solution: Solution, tables: Tables, time_s: float) -> bool:
        """Returns whether the view was new enough to be kept."""
        camera = solution.camera
        sky_turn_rad = _SKY_RATE_RAD_S * (time_s - self._kept_s)
        is_fixed = self.solutions and angle_between(solution, self.solutions[-1]) < sky_turn_rad
        least_rad = (_LEAST_SWEEP if is_fixed else _LEAST_TURN) * math.radians(camera.fov_deg)
        if any(
            angle_between(solution, kept) < least_rad or kept.camera.mirrored != camera.mirrored
            for kept in self.solutions
        ):
            return False
        self.solutions.append(solution)
        self._kept_s = time_s
        with suppress(InputError):  # so few views may not give a lens that could exist
            self.calibration = calibrate(self._start, self.solutions, tables)
        if not self.calibration:
            return True
        x, y = np.vstack([view.matches.pixels for view in self.calibration.views]).T
        self.coverage = np.histogram2d(y, x, PARTS, [(0, camera.height), (0, camera.width)])[0].astype(int)
        return True


def angle_between(one: Solution, other: Solution) -> float:
    assert one.quaternion is not None and other.quaternion is not None
    return math.hypot(*rotation.turn_between(one.quaternion, other.quaternion))
