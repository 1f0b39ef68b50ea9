"""Getting a fix out of pixels as cheaply as the mode allows.

While tracking, stars are measured straight at their predicted places. If they are not there, windows around those
places are searched; and only if that fails, the whole image.
"""

import numpy as np

from flightsw.executive.head.head import Head, Outcome
from flightsw.executive.head.sighting import Sighting
from flightsw.executive.modes import Mode
from flightsw.executive.reasons import Reason
from flightsw.executive.records import Prediction
from flightsw.imaging.frame import Regions, Window
from flightsw.imaging.passes import SpotFinder, find_faint
from flightsw.imaging.raw import AnyImage
from flightsw.imaging.stars import find_enough_stars, find_sharp_stars, find_stars_among_hits
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.detect.windows import WINDOW_LIMIT, WindowReader

_IMAGE_WINDOWS = 32  # round the brightest stars; more add little to the accuracy
_SLOW_PERIOD_S = 0.5  # with longer between frames, a board has time for every pass over one image
# The pass that leaves out particle hits can drop sharp stars too, so it is not the first.
_PASSES: tuple[SpotFinder, ...] = (find_enough_stars, find_stars_among_hits, find_faint, find_sharp_stars)
_NO_SPOTS = np.empty((0, 3))


class Reader:
    def __init__(self, head: Head) -> None:
        self._head, self._windows = head, WindowReader()
        self._passes = list(_PASSES)  # the one that last worked comes first

    def read_image(self, image: AnyImage, prediction: Prediction, repeated: bool) -> Outcome:
        outcome = self._read_image(image, prediction, repeated)
        self._head.let_go()
        return outcome

    def _read_image(self, image: AnyImage, prediction: Prediction, repeated: bool) -> Outcome:
        head, pixels = self._head, [(0, 0, image)]
        if head.mode is Mode.TRACK and prediction.estimate:
            if fix := head.observe_predicted_places(Sighting(_NO_SPOTS, repeated, pixels=pixels), prediction):
                return fix
            self._search_predicted_windows(image, prediction, prediction.estimate)
            if fix := head.observe_if_tracked(self._sighting(pixels, repeated), prediction):
                return fix
        return self._search_whole_image(image, prediction, repeated)

    def read_windows(self, windows: list[Window], prediction: Prediction, repeated: bool) -> Outcome:
        head, sighting = self._head, Sighting(_NO_SPOTS, repeated, pixels=windows)
        if head.mode is Mode.TRACK and (fix := head.observe_predicted_places(sighting, prediction)):
            return fix
        self._windows.clear()
        for left, top, pixels in windows:
            self._windows.read(pixels, 0, 0, WINDOW_LIMIT, left, top)
        return head.observe(self._sighting(windows, repeated), prediction)

    def _search_whole_image(self, image: AnyImage, prediction: Prediction, repeated: bool) -> Outcome:
        """When frames come quickly, each has one further pass, and the passes take turns."""
        head, pixels = self._head, [(0, 0, image)]
        is_slow_camera = prediction.usual_period_s > _SLOW_PERIOD_S
        first, *others = _PASSES if is_slow_camera else self._passes
        tried = [first(image)]
        outcome = head.observe(Sighting(tried[0], repeated, pixels=pixels), prediction)
        if outcome not in (Reason.NO_MATCH, Reason.TOO_FEW_SPOTS):
            return outcome
        for finder in others if is_slow_camera else others[:1]:
            spots = finder(image)
            self._passes.remove(finder)
            if not any(np.array_equal(spots, earlier) for earlier in tried):
                tried.append(spots)
                if fix := head.observe_again(Sighting(spots, repeated, pixels=pixels), prediction):
                    self._passes.insert(0, finder)
                    return fix
            self._passes.append(finder)
        return outcome

    def _sighting(self, pixels: Regions, repeated: bool) -> Sighting:
        return Sighting(self._windows.found(), repeated, pixels=pixels, area_px=self._windows.area_px)

    def _search_predicted_windows(self, image: AnyImage, prediction: Prediction, estimate: Estimate) -> None:
        camera = self._head.calibration.camera
        stars = self._head.searches.predictor.stars(
            estimate.quaternion(), prediction.rate_rad_s, _IMAGE_WINDOWS, prediction.displacement
        )
        # An exposure lasts no longer than the time between frames, which bounds the length of a trail.
        trail_px = abs(stars[:, 2:4]).max(initial=0) * min(prediction.since_fix_s, 1.0)
        sigma_px = estimate.covariance.largest_sigma() * camera.focal_length_px
        size = int(min(max(20, camera.width / 64) + trail_px + 3 * sigma_px, WINDOW_LIMIT))
        self._windows.clear()
        for left, top in np.round(stars[:, :2] - size / 2).astype(int).tolist():
            self._windows.read(image, left, top, size, 0, 0)
