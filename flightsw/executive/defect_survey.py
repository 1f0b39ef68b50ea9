"""When to survey a frame for defects: only once the sky is known to have moved across the sensor."""

import math
from collections import deque

from flightsw.imaging.stars import Image
from flightsw.optics.camera import Camera, lens_of
from flightsw.optics.rotation import Doubles, Triple
from flightsw_ext.detect.defects import LEAST_MOVE_PX, VIEWS, DefectMap

_LEAST_INTERVAL_S = 0.5
_LONGEST_STEP_S = 10


class DefectSurvey:
    def __init__(self, camera: Camera) -> None:
        self.map = DefectMap(camera.width, camera.height)
        self._turn: Triple = (0.0, 0.0, 0.0)  # the sum of the camera's small turns
        self._views: deque[Triple] = deque(maxlen=VIEWS)  # that sum at each of the last surveys
        self._time_s = self._surveyed_s = -math.inf

    def is_due(self, time_s: float, rate_rad_s: Triple | None, camera: Camera) -> bool:
        """Call this for each frame, with the rate if stars have just measured it."""
        step_s, self._time_s = time_s - self._time_s, time_s
        if rate_rad_s is None or not 0 < step_s < _LONGEST_STEP_S:
            self._views.clear()  # the sky may have come back to where it was
            return False
        (x, y, z), (rate_x, rate_y, rate_z) = self._turn, rate_rad_s
        self._turn = turn = (x + rate_x * step_s, y + rate_y * step_s, z + rate_z * step_s)
        if not self._views:
            self._views.append(turn)
            self._surveyed_s = time_s
        if time_s - self._surveyed_s < _LEAST_INTERVAL_S:
            return False
        x, y, z = self._views[-1]
        moved_px = max(
            math.hypot(turn[0] - x, turn[1] - y) * camera.focal_length_px, abs(turn[2] - z) * camera.width / 8
        )
        return moved_px > 1.2 * LEAST_MOVE_PX

    def survey(self, camera: Camera, spots: Doubles | None = None, image: Image | None = None) -> None:
        turns = [[now - then for now, then in zip(self._turn, view, strict=True)] for view in self._views]
        self.map.describe_motion(lens_of(camera), turns)
        if image is not None:
            self.map.survey_image(image)
        elif spots is not None:
            self.map.survey_spots(spots)
        self._views.append(self._turn)
        self._surveyed_s = self._time_s
