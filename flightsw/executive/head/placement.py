"""Whether a camera's spots are known to be in the wrong place, and what shows them to be right again.

A list from the wrong origin, or a cropped picture, is still a true star pattern, and a cluster in it fits the camera.
"""

from flightsw.executive import events
from flightsw.executive.events import Announce
from flightsw.executive.head.sighting import Sighting
from flightsw.executive.reasons import Reason
from flightsw.optics.camera import Camera
from flightsw.solving import optics
from flightsw.solving.ladder import LEAST_STARS
from flightsw.solving.origin import could_be_centred, lies_off_sensor, off_sensor_message
from flightsw_ext.match.verifier import Verifier


class Placement:
    def __init__(self, announce: Announce) -> None:
        self.fault: Reason | None = None  # why the spots were last found to be in the wrong place
        self._stars = 0  # that were recognised there
        self._announce = announce

    def refuses_origin(self, verifier: Verifier, usable: int, sighting: Sighting, camera: Camera) -> bool:
        """Whether the frame just loaded must be refused, because its spots are measured from the wrong origin.

        Once a wrong origin has been seen, a list that mostly lies on the sensor does not clear the fault.
        """
        is_suspect = self.fault is Reason.OFF_SENSOR and not sighting.pixels
        is_still_wrong = is_suspect and (verifier.off_sensor or (usable and could_be_centred(sighting.spots, camera)))
        if not (is_still_wrong or lies_off_sensor(verifier, usable, sighting.spots, camera)):
            return False
        if self.fault is not Reason.OFF_SENSOR:
            self._announce(events.SPOTS_OFF_SENSOR(problem=off_sensor_message(camera)))
        self.fault, self._stars = Reason.OFF_SENSOR, 0
        return True

    def note_axis_too_far(self, stars: int, file_camera: Camera) -> None:
        if not self.fault:
            self._announce(events.AXIS_TOO_FAR(reach_px=optics.axis_reach_px(file_camera)))
            self.fault, self._stars = Reason.AXIS_TOO_FAR, stars

    def accepts(self, verifier: Verifier, usable: int) -> bool:
        """Whether a verified match may be used. After misplaced spots only a full match may, and it ends the fault."""
        if self.fault and verifier.stars > LEAST_STARS and not (verifier.partial or verifier.off_sensor):
            is_most_of_frame = 2 * verifier.stars >= min(usable, self._stars)
            self.fault = None if is_most_of_frame else self.fault
        return not self.fault
