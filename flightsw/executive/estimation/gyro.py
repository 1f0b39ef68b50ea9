"""The gyro: its samples, and the filter that they drive.

The filter runs whenever there are samples, beside the bank of motion models. Integrity watches how well it predicts the
stars, and says whether its estimate may be used.
"""

import math
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto

from flightsw.executive.settings import Settings
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Quaternion, Triple
from flightsw_ext.attitude.estimate import Estimate, rotated
from flightsw_ext.attitude.gyro_filter import GyroFilter

_QUEUE = 4096  # samples: four seconds at a kilohertz
_STAMP_RESOLUTION_S = 1e-6  # so that a sample taken with a frame is not left for the next by rounding
_MATRIX_SIGMA = 0.02  # of the scale and the alignment: MEMS data sheets allow 3%, and a board is mounted to a degree
_MATRIX_WALK = 1e-5  # in a second: 0.02% a degree, as the board warms by a degree in a few minutes
_DELAY_SIGMA_S = 0.03  # of a gyro's own low-pass filter and its bus
_SMOOTHING_S = 0.02  # of the rate: as long as that delay, so it adds little more
_STEADY_SIGMAS = 5.5  # on three axes, noise is beyond this once in a million frames
_MOST_NOISE_FACTOR = 25  # the most that vibration may multiply the setting's angle random walk variance by
_NOISE_MEMORY = 30  # frames, which give that variance to 15%


class GyroState(Enum):
    ABSENT = auto()
    IN_USE = auto()
    REJECTED = auto()


class Gyro:
    def __init__(self, mounting: Quaternion, settings: Settings) -> None:
        self.filter = GyroFilter(_SMOOTHING_S, _STEADY_SIGMAS)
        self.time_s = -math.inf  # of the latest sample taken from the queue
        self.newest_s: float | None = None  # the stamp of a sample that has come since the last frame
        self.is_heard = False  # the latest sample is recent, at the present frame's time
        self.is_seated = False  # the filter has an attitude
        self.is_rejected = False  # set by integrity
        self.is_trusted = True  # set by integrity: the gyro can be relied on to see every manoeuvre
        self._samples: deque[tuple[float, Triple]] = deque(maxlen=_QUEUE)
        self._noise_factor = 1.0
        self._mounting = mounting
        self.configure(settings)
        self.forget_calibration()

    @property
    def state(self) -> GyroState:
        if self.is_rejected:
            return GyroState.REJECTED
        return GyroState.IN_USE if self.is_heard else GyroState.ABSENT

    def configure(self, settings: Settings) -> None:
        self._settings, self._angle_density = settings, math.radians(settings.gyro_angle_walk_deg_rt_h / 60) ** 2
        self.filter.angle_density = self._noise_factor * self._angle_density
        self.filter.bias_density = (settings.gyro_bias_walk_arcsec_s * ARCSEC) ** 2
        self.filter.matrix_density = _MATRIX_WALK**2
        self._scales = (settings.gyro_scale_x, settings.gyro_scale_y, settings.gyro_scale_z)
        alignment_deg = (settings.gyro_alignment_x_deg, settings.gyro_alignment_y_deg, settings.gyro_alignment_z_deg)
        self._to_camera = rotation.turned(rotation.inverse(self._mounting), list(map(math.radians, alignment_deg)))

    def forget_calibration(self) -> None:
        self.filter.forget_calibration(math.radians(self._settings.unknown_rate_deg_s), _MATRIX_SIGMA, _DELAY_SIGMA_S)
        self.filter.begin(self.filter.reading())
        self.filter.angle_density, self._noise_factor, self.is_seated = self._angle_density, 1.0, False

    def forget_clock(self) -> None:
        self.time_s, self.is_heard, self.is_seated = -math.inf, False, False
        self._samples.clear()

    def add_sample(self, time_s: float, reading: Sequence[float]) -> None:
        time_s -= self._settings.gyro_delay_s
        rate = [part / scale for part, scale in zip(reading, self._scales, strict=True)]
        # A sample out of order means that those before it had wrong times.
        while self._samples and self._samples[-1][0] >= time_s:
            self._samples.pop()
        self._samples.append((time_s, rotated(self._to_camera, rate)))
        self.newest_s = time_s

    def advance(self, frame_s: float) -> None:
        """Run the filter through the samples up to a frame's time."""
        samples, timeout_s = self._samples, self._settings.gyro_timeout_s
        while samples and samples[0][0] <= frame_s + _STAMP_RESOLUTION_S:
            time_s, reading = samples.popleft()
            if 0 < time_s - self.time_s <= timeout_s:
                self.filter.integrate(time_s - self.time_s, reading)
            else:
                self.filter.begin(reading)
                self.is_seated = False
            self.time_s = time_s
        self.is_heard = frame_s - self.time_s <= timeout_s

    def seat(self, time_s: float, fix: Estimate) -> None:
        self.filter.seat(time_s - self.time_s, fix)
        self.is_seated = True

    def update(self, time_s: float, fix: Estimate, nis: float) -> Estimate:
        """`nis` is the fix's normalised innovation squared, which is 3 on average if the gyro is as quiet as stated."""
        self._noise_factor = min(max(self._noise_factor * (1 + (nis / 3 - 1) / _NOISE_MEMORY), 1.0), _MOST_NOISE_FACTOR)
        self.filter.angle_density = self._noise_factor * self._angle_density
        return self.filter.update(time_s - self.time_s, fix)
