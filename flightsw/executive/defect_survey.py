"""When to survey a frame for defects: only once the sky is known to have moved across the sensor."""

from flightsw.imaging.stars import Image
from flightsw.optics.camera import Camera, lens_of
from flightsw.optics.rotation import Doubles, Triple
from flightsw_ext.detect.defects import LEAST_MOVE_PX, VIEWS, DefectMap
from flightsw_ext.track.history import Odometer


class DefectSurvey(Odometer):
    def __init__(self, camera: Camera) -> None:
        move_px = 1.2 * LEAST_MOVE_PX
        super().__init__(move_px / camera.focal_length_px, move_px / (camera.width / 8))
        self.map = DefectMap(camera.width, camera.height)
        self._turns: list[Triple] = []  # since each of the last few surveys, the oldest first

    def survey(self, camera: Camera, spots: Doubles | None = None, image: Image | None = None) -> None:
        earlier = [] if self.has_gap else self._turns[1 - VIEWS :]
        x, y, z = latest = self.take_turn()
        self._turns = [*[(x + a, y + b, z + c) for a, b, c in earlier], latest]
        self.map.describe_motion(lens_of(camera), self._turns)
        if image is not None:
            self.map.survey_image(image)
        elif spots is not None:
            self.map.survey_spots(spots)
