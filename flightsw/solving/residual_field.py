"""What the lens model leaves: a smooth field over the picture, as behind an all-sky camera's dome.

It is a Gaussian process, whose length and share of the residuals are those that explain them best.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from flightsw.optics.rotation import Doubles

_LENGTHS = (0.1, 0.2)  # of the picture's longer side
_SHARES = (0.5, 0.9, 0.98)  # of the residuals' variance
_LOG_ODDS = 15  # by which it must beat plain noise
_MOST_STARS = 200


class ResidualField(NamedTuple):
    pixels: Doubles  # of the stars
    weights: Doubles
    length_px: float

    def at(self, pixels: Doubles) -> Doubles:
        """From where the lens model puts a star to where it is seen."""
        return _correlations(pixels, self.pixels, self.length_px) @ self.weights


def fit_residual_field(pixels: Doubles, residuals: Doubles, side_px: int) -> ResidualField | None:
    """None if the residuals look like noise."""
    step = math.ceil(len(pixels) / _MOST_STARS)
    pixels, residuals, field = pixels[::step], residuals[::step], None
    best = _LOG_ODDS - len(pixels) * math.log(np.square(residuals).sum() + 1e-12)
    for length, share in product(_LENGTHS, _SHARES):
        covariance = share * _correlations(pixels, pixels, length * side_px) + (1 - share) * np.eye(len(pixels))
        weights = np.linalg.solve(covariance, residuals)
        likelihood = -len(pixels) * math.log((weights * residuals).sum() + 1e-12) - np.linalg.slogdet(covariance)[1]
        if likelihood > best:
            best, field = likelihood, ResidualField(pixels, np.asarray(share * weights, float), length * side_px)
    return field


def _correlations(pixels: Doubles, others: Doubles, length_px: float) -> Doubles:
    x, y = (np.subtract.outer(pixels[:, axis], others[:, axis]) / length_px for axis in (0, 1))
    return np.asarray(np.exp(-(x * x + y * y) / 2))
