"""A picture that stands still, set against a gyro."""

import math

from flightsw.executive.settings import Settings
from flightsw.optics.rotation import ARCSEC, Triple
from flightsw_ext.attitude.mekf import Mekf

_SIGMAS = 5
_LEAST_TURN_RAD = 10 * ARCSEC
_LEAST_BIAS_ERROR_RAD_S = math.radians(0.002)  # what a bias wanders by while no stars check it
_UNLEARNT_BIAS_RAD_S = math.radians(0.05)  # when the stars have not measured it, a larger reading is taken as a turn


class Stillness:
    """Begins at the first repeat of a frame. The bias is held from then on, or the repeats would explain it away."""

    def __init__(self, mekf: Mekf, since_s: float) -> None:
        self._bias = mekf.gyro_bias()
        bias_error = _SIGMAS * max(mekf.rate_sigmas(0.0)) + _LEAST_BIAS_ERROR_RAD_S
        self._bias_error_rad_s = min(bias_error, _UNLEARNT_BIAS_RAD_S)
        self._since_s = self._time_s = since_s
        self._turn = [0.0, 0.0, 0.0]
        self._is_contradicted = False

    def is_contradicted(self, time_s: float, reading: Triple, settings: Settings) -> bool:
        """Once the gyro has seen a turn, the picture is out of date for as long as it stays the same."""
        step_s, self._time_s, seconds = time_s - self._time_s, time_s, time_s - self._since_s
        self._turn = [t + (rate - bias) * step_s for t, rate, bias in zip(self._turn, reading, self._bias, strict=True)]
        walk = math.radians(settings.gyro_angle_walk_deg_rt_h / 60) * math.sqrt(seconds)
        allowed = _LEAST_TURN_RAD + _SIGMAS * walk + self._bias_error_rad_s * seconds
        self._is_contradicted |= math.hypot(*self._turn) > allowed
        return self._is_contradicted
