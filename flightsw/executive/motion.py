"""The filter's clock: frame times, gyro samples, and how far the craft may have turned unseen."""

import math
from collections import deque
from collections.abc import Callable

from flightsw.executive.report import Event
from flightsw.executive.settings import Settings
from flightsw.optics.rotation import ARCSEC
from flightsw_ext.attitude.mekf import Mekf

_GYRO_QUEUE = 4096
_LONGEST_STEP_S = 1e7  # keeps the covariance finite after any jump of the clock


class Motion:
    def __init__(self, announce: Callable[[Event], None]) -> None:
        self.filter = Mekf()
        self.time_s = -math.inf  # of the latest frame
        self.fix_time_s = -math.inf
        self._announce = announce
        self._samples: deque[tuple[float, float, float, float]] = deque(maxlen=_GYRO_QUEUE)
        self._sample_time_s = -math.inf
        self._behind, self._behind_time_s = 0, -math.inf

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        self._half_manoeuvre = math.radians(settings.manoeuvre_deg_s2) / 2
        self.filter.smoothing, self.filter.gate = settings.use_filter, settings.innovation_gate
        self.filter.unknown_rate = math.radians(settings.unknown_rate_deg_s)
        self.filter.noise_floor = (settings.quiet_rate_walk_arcsec_s * ARCSEC) ** 2
        self.filter.gyro_drift = (settings.gyro_bias_walk_arcsec_s * ARCSEC) ** 2
        self.filter.gyro_noise = math.radians(settings.gyro_angle_walk_deg_rt_h / 60) ** 2

    def forget_clock(self) -> None:
        """The next frame's time is taken whatever it is, and the filter begins again."""
        self.time_s = self.fix_time_s = self._sample_time_s = -math.inf
        self._samples.clear()
        self.filter.reset()

    def add_gyro_sample(self, time_s: float, x: float, y: float, z: float) -> None:
        # A sample out of order means that those before it had wrong times.
        while self._samples and self._samples[-1][0] >= time_s:
            self._samples.pop()
        self._samples.append((time_s, x, y, z))

    def advance(self, time_s: float) -> bool:
        """Predict to a frame's time. False when that is not after the last frame's."""
        if not self.time_s < time_s < math.inf and not self._is_new_clock(time_s):
            self._announce(Event("time", f"time stamp {time_s:g} rejected: not after {self.time_s:g}"))
            return False
        now, self.time_s, self._behind = self.time_s, time_s, 0
        if self._samples or self.filter.has_gyro:
            now = self._integrate_gyro(now)
        self.filter.predict(min(time_s - now, _LONGEST_STEP_S))
        return True

    def unseen_turn_rad(self, time_s: float) -> float:
        """One sigma of a manoeuvre begun since the last fix, which the filter cannot know of without a gyro."""
        return 0.0 if self.filter.has_gyro else self.manoeuvre_rad(time_s - self.fix_time_s)

    def manoeuvre_rad(self, seconds: float) -> float:
        return self._half_manoeuvre * seconds * seconds if seconds < _LONGEST_STEP_S else math.pi

    def _is_new_clock(self, time_s: float) -> bool:
        """Stamps that are behind ours but keep rising mean that the camera's clock was set back."""
        if not math.isfinite(time_s):
            return False
        self._behind = self._behind + 1 if time_s > self._behind_time_s else 1
        self._behind_time_s = time_s
        if self._behind < self._settings.clock_reset_frames or time_s == self.time_s:
            return False
        self._announce(Event("time", "the camera's clock went back; starting again on the new one"))
        self.forget_clock()
        return True

    def _integrate_gyro(self, now: float) -> float:
        timeout_s, had_gyro = self._settings.gyro_timeout_s, self.filter.has_gyro
        while self._samples and self._samples[0][0] <= self.time_s:
            self._sample_time_s, *rate = self._samples.popleft()
            if self.filter.has_gyro or self.time_s - self._sample_time_s <= timeout_s:
                self.filter.predict_with_gyro(min(self._sample_time_s - now, _LONGEST_STEP_S), *rate)
                now = max(now, self._sample_time_s)
        if self.filter.has_gyro and self.time_s - self._sample_time_s > timeout_s:
            self.filter.drop_gyro()
        if self.filter.has_gyro != had_gyro:
            self._announce(Event("gyro", "samples stopped" if had_gyro else "samples in use"))
        return now
