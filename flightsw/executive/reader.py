"""Getting a fix out of pixels as cheaply as the mode allows.

While tracking, stars are measured straight at their predicted places. If they are not there, windows around those
places are searched; and only if that fails, the whole image.
"""

import numpy as np

from flightsw.executive.head import Head, Outcome
from flightsw.executive.modes import Mode
from flightsw.executive.sighting import Sighting
from flightsw.executive.validity import Reason
from flightsw.imaging.frame import Window
from flightsw.imaging.stars import Image, find_enough_stars, find_sharp_stars
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.detect.windows import WINDOW_LIMIT, WindowReader
from flightsw_ext.track.records import Prediction

_IMAGE_WINDOWS = 32
_CROWDED_SPOTS = 100
_NO_SPOTS = np.empty((0, 3))


class Reader:
    def __init__(self, head: Head) -> None:
        self._head, self._windows = head, WindowReader()

    def read_image(self, image: Image, prediction: Prediction, repeated: bool) -> Outcome:
        head, pixels = self._head, [Window(0, 0, image)]
        if head.mode is Mode.TRACK and prediction.estimate:
            if fix := head.observe_predicted_places(Sighting(_NO_SPOTS, repeated, pixels=pixels), prediction):
                return fix
            self._search_predicted_windows(image, prediction, prediction.estimate)
            if fix := head.observe_if_tracked(self._sighting(pixels, repeated), prediction):
                return fix
        outcome = head.observe(Sighting(spots := find_enough_stars(image), repeated, pixels=pixels), prediction)
        if outcome in (Reason.NO_MATCH, Reason.TOO_FEW_SPOTS) and len(spots) < _CROWDED_SPOTS:
            # Sharp optics put most of a star on one pixel, and then it is passed over as a hot one.
            sharp = Sighting(find_sharp_stars(image), repeated, pixels=pixels)
            if len(sharp.spots) > len(spots) and (fix := head.observe_again(sharp, prediction)):
                return fix
        return outcome

    def read_windows(self, windows: list[Window], prediction: Prediction, repeated: bool) -> Outcome:
        head, sighting = self._head, Sighting(_NO_SPOTS, repeated, pixels=windows)
        if head.mode is Mode.TRACK and (fix := head.observe_predicted_places(sighting, prediction)):
            return fix
        self._windows.clear()
        for left, top, pixels in windows:
            self._windows.read(pixels, 0, 0, WINDOW_LIMIT, left, top)
        return head.observe(self._sighting(windows, repeated), prediction)

    def _sighting(self, pixels: list[Window], repeated: bool) -> Sighting:
        return Sighting(self._windows.found(), repeated, pixels=pixels, area_px=self._windows.area_px)

    def _search_predicted_windows(self, image: Image, prediction: Prediction, estimate: Estimate) -> None:
        camera = self._head.calibration.camera
        stars = self._head.predictor.stars(estimate.quaternion(), prediction.rate_rad_s, _IMAGE_WINDOWS)
        # An exposure lasts no longer than the time between frames, which bounds the length of a trail.
        trail_px = abs(stars[:, 2:4]).max(initial=0) * min(prediction.since_fix_s, 1.0)
        doubt_px = estimate.largest_sigma_rad() * camera.focal_length_px
        size = int(min(max(20, camera.width / 64) + trail_px + 3 * doubt_px, WINDOW_LIMIT))
        self._windows.clear()
        for left, top in np.round(stars[:, :2] - size / 2).astype(int).tolist():
            self._windows.read(image, left, top, size, 0, 0)
