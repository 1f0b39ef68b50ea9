"""Noticing a rolling shutter that the camera file does not state. It only tells the user; nothing is corrected."""

import math

import numpy as np

from flightsw.executive import events
from flightsw.executive.events import Announce
from flightsw.executive.head.searches import Searches
from flightsw.executive.records import Prediction
from flightsw.optics.camera import Camera
from flightsw.optics.shutter import shear_signature

_USUAL_READOUT_S = 0.02  # of a cheap sensor, from its first row to its last
_LEAST_SHEAR_PX = 0.5  # at the first and last rows; a rough lens could pass for less
_LEAST_STARS = 8  # so that the shear is fitted with a dozen residuals to spare
_FIRST_SPACING, _WIDEST_SPACING = 4, 64  # fixes from one look to the next; it doubles whenever nothing is found
_LOOKS = 8  # whose scatter gives the error of their mean to about a quarter
_SIGNIFICANT = 8.0  # standard errors of so many looks: by chance, once in 10,000 by Student's law


class ShutterWatch:
    def __init__(self, camera: Camera, announce: Announce) -> None:
        self._announce, self._fixes, self._spacing = announce, 0, _FIRST_SPACING
        self._line_times_s: list[float] = []
        # Below this rate no usual sensor would show a shear.
        self.least_rate_rad_s = 2 * _LEAST_SHEAR_PX / _USUAL_READOUT_S / camera.focal_length_px
        if camera.line_time_s:
            self.least_rate_rad_s = math.inf

    def look(self, searches: Searches, camera: Camera, prediction: Prediction) -> None:
        """Measure the shear in the fix just verified. Call it only when the rate is over `least_rate_rad_s`."""
        self._fixes += 1
        if self._fixes % self._spacing or searches.verifier.stars < _LEAST_STARS:
            return
        stars, rate_rad_s = searches.used_stars(), np.array(prediction.rate_rad_s)
        pixels = stars.spots[:, :2]
        rays = camera.unproject(pixels)
        residuals = rays - camera.unproject(pixels - stars.residuals_px)
        signature, _ = shear_signature(rays, pixels[:, 1] - camera.centre[1], rate_rad_s)
        self._line_times_s.append(float((signature * residuals).sum() / (signature * signature).sum()))
        if len(self._line_times_s) < _LOOKS:
            return
        self._spacing = min(2 * self._spacing, _WIDEST_SPACING)
        line_times_s, self._line_times_s = np.array(self._line_times_s), []
        line_time_s, error_s = float(line_times_s.mean()), line_times_s.std(ddof=1) / math.sqrt(_LOOKS)
        speed_px_s = math.hypot(*prediction.rate_rad_s) * camera.focal_length_px
        shear_px = abs(line_time_s) * camera.height / 2 * speed_px_s
        if abs(line_time_s) > _SIGNIFICANT * error_s and shear_px > _LEAST_SHEAR_PX:
            self._announce(events.SHUTTER_SUSPECTED(microseconds=1e6 * line_time_s))
            self.least_rate_rad_s = math.inf
