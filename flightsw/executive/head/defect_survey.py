"""When to survey a frame for defects: only once the sky is known to have moved across the sensor."""

import math

from flightsw.imaging.stars import Image
from flightsw.optics.camera import Camera, lens_of
from flightsw.optics.rotation import NO_TURN, Doubles, Triple
from flightsw_ext.detect.defects import LEAST_MOVE_PX, VIEWS, DefectMap

_LEAST_INTERVAL_S = 0.5  # a survey reads every pixel, and defects change over minutes
_LONGEST_STEP_S = 10.0  # over which one frame's rate can stand for the turn


class DefectSurvey:
    def __init__(self, camera: Camera) -> None:
        self.map = DefectMap(camera.width, camera.height)
        move_px = 1.2 * LEAST_MOVE_PX
        self._least_tilt_rad, self._least_roll_rad = move_px / camera.focal_length_px, move_px / (camera.width / 8)
        self._turns: list[Triple] = []  # since each of the last few surveys, the oldest first
        self._turn: Triple | None = None  # since the last survey; None after a frame that gave no rate
        self._time_s = self._surveyed_s = -math.inf

    def is_due(self, time_s: float, rate_rad_s: Triple | None) -> bool:
        """Call this for each frame, with the rate if stars have just measured it."""
        step_s, self._time_s = time_s - self._time_s, time_s
        if rate_rad_s is None or not 0 < step_s < _LONGEST_STEP_S:
            self._turn = None
            return False
        if self._turn is None:  # in the gap the sky may have come back to where it was at an earlier survey
            self._turn, self._turns, self._surveyed_s = NO_TURN, [], time_s
            return False
        (x, y, z), (rate_x, rate_y, rate_z) = self._turn, rate_rad_s
        self._turn = x, y, z = x + rate_x * step_s, y + rate_y * step_s, z + rate_z * step_s
        has_moved = math.hypot(x, y) > self._least_tilt_rad or abs(z) > self._least_roll_rad
        return has_moved and time_s - self._surveyed_s >= _LEAST_INTERVAL_S

    def survey(self, camera: Camera, spots: Doubles | None = None, image: Image | None = None) -> None:
        x, y, z = latest = self._turn or NO_TURN
        self._turns = [*[(x + a, y + b, z + c) for a, b, c in self._turns[1 - VIEWS :]], latest]
        self._turn, self._surveyed_s = NO_TURN, self._time_s
        self.map.describe_motion(lens_of(camera), self._turns)
        if image is not None:
            self.map.survey_image(image)
        elif spots is not None:
            self.map.survey_spots(spots)
