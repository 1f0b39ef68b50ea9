"""The figures of a series of errors, in the terms of ECSS-E-ST-60-20C. Each is one sigma, in arcseconds."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from flightsw.optics.rotation import Doubles

FILTER_MEMORY = 30  # frames, after which a filtered attitude's noise is nearly independent
_FRAMES_A_LAG, _MOST_LAGS = 150, 6
_ALLAN_POINTS = 24
_LEAST_AVERAGES = 4  # The run must hold this many of the longest averaging time.


class AxisFigures(msgspec.Struct):
    total_arcsec: float
    noise_equivalent_angle_arcsec: float  # the standard's temporal noise
    low_frequency_arcsec: float  # the rest: its spatial errors, as stars cross the field, and its thermo-elastic error
    allan_deviation_arcsec: list[float]
    error_over_sigma: float  # its rms, which is 1 for an honest sigma
    within_three_sigmas_pct: float


class Accuracy(msgspec.Struct):
    x: AxisFigures
    y: AxisFigures
    roll: AxisFigures
    allan_times_s: list[float]

    @property
    def axes(self) -> dict[str, AxisFigures]:
        return {"x": self.x, "y": self.y, "roll": self.roll}


def accuracy_of(errors: NDArray[np.float32], sigmas: NDArray[np.float32], period_s: float, lag: int) -> Accuracy:
    """The noise is measured by differences between frames that are `lag` apart, which slow errors drop out of."""
    longest = max(len(errors) // _LEAST_AVERAGES, 1)
    lengths = np.unique(np.geomspace(1, longest, _ALLAN_POINTS).round().astype(int)).tolist()
    x, y, roll = (
        _figures(errors[:, axis].astype(float), sigmas[:, axis], lengths, min(lag, longest)) for axis in range(3)
    )
    return Accuracy(x, y, roll, [length * period_s for length in lengths])


def allan_deviation(values: Doubles, lengths: list[int]) -> list[float]:
    """The overlapping Allan deviation, for each averaging length in `lengths`."""
    sums = np.concatenate([[0.0], values.cumsum()])
    return [_rms(sums[2 * n :] - 2 * sums[n:-n] + sums[: -2 * n]) / n / math.sqrt(2) for n in lengths]


def _figures(errors: Doubles, sigmas: NDArray[np.float32], lengths: list[int], lag: int) -> AxisFigures:
    total = _rms(errors)
    noise = min(_rms(errors[lag:] - errors[:-lag]) / math.sqrt(2), total)
    # A long run averages several lags, which gives a steadier estimate of the low-frequency error.
    lags = range(lag, lag + min(len(errors) // _FRAMES_A_LAG + 1, _MOST_LAGS))
    slow = math.sqrt(max(total**2 - np.mean([_rms(errors[one:] - errors[:-one]) ** 2 / 2 for one in lags]), 0))
    in_sigmas = abs(errors) / np.maximum(sigmas, 1e-9)
    return AxisFigures(
        total_arcsec=total,
        noise_equivalent_angle_arcsec=noise,
        low_frequency_arcsec=slow,
        allan_deviation_arcsec=allan_deviation(errors, lengths),
        error_over_sigma=_rms(in_sigmas),
        within_three_sigmas_pct=100 * float(np.mean(in_sigmas <= 3)),
    )


def _rms(values: Doubles) -> float:
    return math.sqrt(values @ values / len(values))
