"""When to survey a frame for defects: only once the sky is known to have moved across the sensor.

An image is surveyed a strip at a time, so that no frame takes much longer than the others.
"""

import math

from flightsw.imaging.raw import AnyImage
from flightsw.optics import rotation
from flightsw.optics.camera import Camera, lens_of
from flightsw.optics.rotation import NO_TURN, Doubles, Triple
from flightsw_ext.detect.defects import LEAST_MOVE_PX, VIEWS, DefectMap

_LEAST_INTERVAL_S = 0.5  # between two surveys of one pixel, since defects change over minutes
_LONGEST_STEP_S = 10.0  # over which one frame's rate can stand for the turn
_PIXELS_A_SECOND = 1_500_000  # that may be surveyed
_STRIP_PIXELS = 150_000  # one frame's share of those, at 10 Hz


class _Strip:
    def __init__(self, time_s: float) -> None:
        self.surveyed_s = time_s
        self.turns: list[Triple] = [NO_TURN]  # the camera's whole turn at each of its last few surveys


class DefectSurvey:
    def __init__(self, camera: Camera) -> None:
        self.map = DefectMap(camera.width, camera.height)
        move_px = 1.2 * LEAST_MOVE_PX
        self._least_tilt_rad, self._least_roll_rad = move_px / camera.focal_length_px, move_px / (camera.width / 8)
        self._strip_rows = max(_STRIP_PIXELS // camera.width, 1)
        self._strip_count, self._next = math.ceil(camera.height / self._strip_rows), 0
        self._strips: dict[int | None, _Strip] = {}  # by number; None is the whole sensor, for lists of spots
        self._turn: Triple | None = None  # since the last frame that gave no rate
        self._time_s = self._began_s = -math.inf
        self._step_s = 0.0

    def note_frame(self, time_s: float, rate_rad_s: Triple | None) -> bool:
        """Call this for each frame, with the rate if stars have just measured it. True if it may be surveyed."""
        self._step_s, self._time_s = time_s - self._time_s, time_s
        if rate_rad_s is None or not 0 < self._step_s < _LONGEST_STEP_S:
            self._turn = None
            return False
        if self._turn is None:  # in the gap the sky may have come back to where it was at an earlier survey
            self._turn, self._strips, self._began_s = NO_TURN, {}, time_s
            return False
        self._turn = rotation.moved(self._turn, rate_rad_s, self._step_s)
        return True

    def survey_spots(self, camera: Camera, spots: Doubles) -> None:
        if self._begin(camera, None):
            self.map.survey_spots(spots)

    def survey_image(self, camera: Camera, image: AnyImage) -> None:
        for _ in range(min(max(round(_PIXELS_A_SECOND * self._step_s / _STRIP_PIXELS), 1), self._strip_count)):
            if not self._begin(camera, self._next):
                return
            self.map.survey_image(image, self._next * self._strip_rows, (self._next + 1) * self._strip_rows)
            self._next = (self._next + 1) % self._strip_count

    def _begin(self, camera: Camera, number: int | None) -> bool:
        """If that strip is due, tell the map how the camera has turned since its last surveys."""
        if not (strip := self._strips.get(number)):
            strip = self._strips[number] = _Strip(self._began_s)
        if self._turn is None or self._time_s - strip.surveyed_s < _LEAST_INTERVAL_S:
            return False
        x, y, z = rotation.difference(self._turn, strip.turns[-1])
        if math.hypot(x, y) <= self._least_tilt_rad and abs(z) <= self._least_roll_rad:
            return False
        self.map.describe_motion(lens_of(camera), [rotation.difference(self._turn, turn) for turn in strip.turns])
        strip.surveyed_s, strip.turns = self._time_s, [*strip.turns[1 - VIEWS :], self._turn]
        return True
