"""The noise model that `Solver`, `solve_image` and the heads share.

A spot's variance is its own, if it was measured with one, plus the square of a level that is learnt from the residuals.
Each frame's residuals then scale that frame's covariance up or down (`variance_factor`). A head, which sees the same
stars again, also learns how much of the error lasts (executive/head/lens_learner.py).
"""

import math

from flightsw_ext.match.verifier import EXPECTED_NOISE_FREEDOM

# Between two levels that are tried. Gates that are too tight by less than this still hold one star in two.
LEVEL_STEP = 2.5
_MEMORY = 100  # degrees of freedom, which give the level to 7%


class RunningVariance:
    """A variance that is learnt from chi-squares, upward or downward, and that forgets the older ones."""

    def __init__(self, expected: float, memory: float = _MEMORY) -> None:
        self.variance, self.freedom, self._memory = expected, EXPECTED_NOISE_FREEDOM, memory

    @property
    def sigma(self) -> float:
        return math.sqrt(self.variance)

    def learn(self, variance: float, freedom: float) -> None:
        """Take a measurement that has so many degrees of freedom."""
        total = self.freedom + freedom
        self.variance += (variance - self.variance) * freedom / total
        self.freedom = total if total < self._memory else self._memory

    def start_again(self, expected: float) -> None:
        self.variance, self.freedom = expected, EXPECTED_NOISE_FREEDOM


def bound_in_sigmas(gaussian_sigmas: float, freedom: float) -> float:
    """How many estimated sigmas are as safe as that many known ones: Student's quantile, by Wallace's approximation."""
    return math.sqrt(freedom * math.expm1(gaussian_sigmas * gaussian_sigmas / (freedom - 0.5)))
