"""Gauss-Newton for a few parameters and a long series of residuals, whose noise need not be white."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flightsw.optics.rotation import Doubles

_ITERATIONS = 8
_DIFFERENCE_STEP = 1e-5  # in units of each parameter's prior sigma
_BLOCKS = 40  # Blocks of rows, each long enough to be independent of the rest. This many give a sigma to 11%.
_OUTLIER_SIGMAS = 6
_MAD_TO_SIGMA = 1.4826


class Fit(NamedTuple):
    parameters: Doubles
    covariance: Doubles
    scatter: Doubles  # of each column of the residuals

    @property
    def sigmas(self) -> Doubles:
        return np.sqrt(self.covariance.diagonal())


def robust_sigma(values: Doubles) -> Doubles:
    """The sigma of each column, estimated from its median absolute value."""
    return np.asarray(np.maximum(_MAD_TO_SIGMA * np.median(abs(values), axis=0), 1e-12), float)


def fit(residuals_of: Callable[[Doubles], Doubles], start: Doubles, priors: Doubles) -> Fit:
    """`residuals_of` gives one row for each time. A parameter that the data leave open keeps its prior's sigma.

    The covariance comes from how much blocks of rows disagree, so it also holds for correlated errors.
    """
    state, identity = np.zeros(len(start)), np.eye(len(start))
    for iteration in range(_ITERATIONS):
        residuals = residuals_of(start + state * priors)
        scatter = robust_sigma(residuals)
        is_kept = (abs(residuals) < _OUTLIER_SIGMAS * scatter).all(axis=1, keepdims=True) | (iteration == 0)
        nudged = [residuals_of(start + (state + _DIFFERENCE_STEP * step) * priors) for step in identity]
        jacobian = np.stack([(one - residuals) * is_kept / scatter / _DIFFERENCE_STEP for one in nudged], axis=2)
        scores = np.einsum("nij,ni->nj", jacobian, residuals / scatter)
        inverse = np.linalg.inv(np.einsum("nij,nik->jk", jacobian, jacobian) + identity)
        state = state - inverse @ (scores.sum(axis=0) + state)
    blocks = np.array([part.sum(axis=0) for part in np.array_split(scores, min(_BLOCKS, len(scores)))])
    spread = blocks.T @ blocks * len(blocks) / max(len(blocks) - len(start) / 3, 1)
    return Fit(start + state * priors, inverse @ (spread + identity) @ inverse * np.outer(priors, priors), scatter)
