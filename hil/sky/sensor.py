"""From light to counts: point spread, smear, shot and read noise, hot pixels and radiation."""

import math

import numpy as np
from numpy.typing import NDArray

from flightsw.imaging.stars import Image
from flightsw.optics.rotation import Doubles
from hil.scenario import Sensor

Electrons = NDArray[np.float32]

_BIAS_COUNTS = 10
_KNOTS = np.linspace(-6, 6, 1201)
_NORMAL_CDF = np.array([(1 + math.erf(knot / math.sqrt(2))) / 2 for knot in _KNOTS])
_NOISE_SLACK = 1 << 18
_LONGEST_TRAIL_PX = 400
_BLINK_E_S = 1e4
_SKY_RED_AND_BLUE = (0.8, 0.45)  # over green
_STAR_RED_OR_BLUE, _COLOUR_SPREAD = 0.6, 0.7  # over green; and the most that its logarithm differs among stars


class Detector:
    def __init__(self, sensor: Sensor, width: int, height: int, rng: np.random.Generator) -> None:
        self.exposure_s, self.gain = sensor.exposure_s, 1.0
        self._sensor, self._shape, self._rng = sensor, (height, width), rng
        # Drawing a megapixel of noise takes longer than a frame allows, so frames take random slices of one stock.
        self._noise = rng.standard_normal(width * height + _NOISE_SLACK, dtype=np.float32)
        self._hot = rng.integers(0, width * height, sensor.hot_pixels)
        self._hot_e_s = rng.uniform(2e3, 2e4, sensor.hot_pixels)
        corners = rng.integers(0, width * (height - 1) - 1, (sensor.hot_clumps, 1))
        self._clumped = corners + np.array([0, 1, width, width + 1])
        self._clumped_e_s = rng.uniform(2e3, 2e4, self._clumped.shape) * (
            rng.random(self._clumped.shape) < (1, 1, 0.5, 0.5)
        )
        self._blinking = rng.integers(0, width * height, sensor.blinking_pixels)

    def blank(self, glow_e_s: Electrons | None = None) -> Electrons:
        """The sky background, and any other extended light, with their noise."""
        start = self._rng.integers(_NOISE_SLACK)
        noise = self._noise[start : start + self._shape[0] * self._shape[1]].reshape(self._shape)
        level = np.float32(self._sensor.sky_e_s * self.exposure_s)
        light = level if glow_e_s is None else level + glow_e_s * np.float32(self.exposure_s)
        frame: Electrons = noise * np.sqrt(light + np.float32(self._sensor.read_noise_e**2))
        frame += light
        if self._sensor.bayer:
            frame[::2, ::2] -= (1 - _SKY_RED_AND_BLUE[0]) * level
            frame[1::2, 1::2] -= (1 - _SKY_RED_AND_BLUE[1]) * level
        return frame

    def add_star(self, frame: Electrons, pixel: Doubles, speed_px_s: Doubles, magnitude: float) -> None:
        sigma = self._sensor.psf_sigma_px
        trail = np.clip(speed_px_s * self.exposure_s, -_LONGEST_TRAIL_PX, _LONGEST_TRAIL_PX)
        count = int(math.hypot(*trail) / sigma * 2) + 1
        path = pixel + ((np.arange(count) + 0.5) / count - 0.5)[:, None] * trail
        if radius := self._sensor.defocus_px:
            angles = np.linspace(0, 2 * math.pi, int(2 * math.pi * radius / sigma) + 4, endpoint=False)
            path = (path[:, None] + radius * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2)
        low = np.maximum(np.floor(path.min(axis=0) - 5 * sigma), 0).astype(int)
        high = np.minimum(np.ceil(path.max(axis=0) + 5 * sigma) + 1, frame.shape[::-1]).astype(int)
        if (high <= low).any():
            return
        across, down = (
            np.diff(np.interp((np.arange(low[i], high[i] + 1) - 0.5 - path[:, i, None]) / sigma, _KNOTS, _NORMAL_CDF))
            for i in range(2)
        )
        electrons = self._sensor.zero_magnitude_e_s * self.exposure_s * 10 ** (-0.4 * magnitude)
        light = electrons / len(path) * down.T @ across
        if self._sensor.bayer:  # a star's colour follows from the last digits of its magnitude
            redness, (x, y) = math.exp(_COLOUR_SPREAD * math.sin(1e4 * magnitude)), low % 2
            light[y::2, x::2] *= _STAR_RED_OR_BLUE * redness
            light[1 - y :: 2, 1 - x :: 2] *= _STAR_RED_OR_BLUE / redness
        frame[low[1] : high[1], low[0] : high[0]] += self._rng.poisson(light)

    def add_radiation(self, frame: Electrons, hits: int) -> None:
        """Particles leave sharp straight tracks, mostly short, that no optics have blurred."""
        lengths = self._rng.exponential(2, hits).astype(int) + 1
        hit = np.repeat(np.arange(hits), lengths)
        steps, angles = (
            np.arange(len(hit)) - (lengths.cumsum() - lengths)[hit],
            self._rng.uniform(0, math.pi, hits)[hit],
        )
        y, x = (self._rng.random((hits, 2)) * self._shape)[hit].T + steps * np.array([np.sin(angles), np.cos(angles)])
        places = (y.astype(int) % self._shape[0], x.astype(int) % self._shape[1])
        np.add.at(frame, places, self._rng.uniform(200, 3000, hits)[hit])

    def read_out(self, frame: Electrons) -> Image:
        frame.reshape(-1)[self._hot] += self._hot_e_s * self.exposure_s
        frame.reshape(-1)[self._clumped] += self._clumped_e_s * self.exposure_s
        frame.reshape(-1)[self._blinking[self._rng.random(len(self._blinking)) < 0.5]] += _BLINK_E_S * self.exposure_s
        frame *= np.float32(self.gain / self._sensor.e_per_count)
        frame += np.float32(_BIAS_COUNTS + 0.5)
        bits = min(self._sensor.converter_bits or 16, self._sensor.bits)
        return np.clip(frame, 0, 2**bits - 1, out=frame).astype(f"u{self._sensor.bits // 8}")
