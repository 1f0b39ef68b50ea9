"""A Gaussian estimate of the camera's offsets from the model in use.

Its terms are log focal length, axis x and y, perhaps k1 and k2, and last the focal length's drift in a second.
"""

from typing import NamedTuple

import numpy as np

from flightsw.optics.rotation import Doubles

AXIS, DISTORTION = slice(1, 3), slice(3, 5)
_REFUTED_CHI2 = 14  # of two terms: once in a thousand by chance


class Offsets(NamedTuple):
    mean: Doubles
    covariance: Doubles

    def refutes(self, part: slice, value: Doubles, more_variances: Doubles | float = 0.0) -> bool:
        miss, covariance = self.mean[part] - value, self.covariance[part, part] + np.eye(2) * more_variances
        return bool(miss @ np.linalg.solve(covariance, miss) > _REFUTED_CHI2)

    def given(self, part: slice, value: Doubles) -> "Offsets":
        """The estimate if two of its terms are known to have that value."""
        gain = np.linalg.solve(self.covariance[part, part], self.covariance[part]).T
        mean, covariance = self.mean - gain @ (self.mean[part] - value), self.covariance - gain @ self.covariance[part]
        mean[part], covariance[part], covariance[:, part] = value, 0, 0  # to the last bit
        return Offsets(mean, covariance)
