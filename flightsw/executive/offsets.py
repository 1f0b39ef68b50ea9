"""A Gaussian estimate of the camera's offsets from the model in use, and the blocks of frames that update it.

Its terms are log focal length, axis x and y, perhaps k1 and k2, and last the focal length's drift in a second.
"""

from typing import NamedTuple, Self

import numpy as np

from flightsw.optics.rotation import Doubles
from flightsw_ext.match.evidence import Evidence

AXIS, DISTORTION = slice(1, 3), slice(3, 5)
_REFUTED_CHI2 = 14  # of two terms: once in a thousand by chance


class Block(NamedTuple):
    """Normal equations in square pixels. One block cannot see the drift, so its row is zero."""

    normal: Doubles
    gradient: Doubles
    squares: float
    freedom: int
    frames: int
    variance: float  # of a centroid

    @classmethod
    def of(cls, evidence: Evidence, noise_px: float) -> Self:
        normal, gradient = np.zeros((evidence.terms + 1,) * 2), np.zeros(evidence.terms + 1)
        normal[:-1, :-1], gradient[:-1] = evidence.equations()
        return cls(normal, gradient, evidence.squares, evidence.freedom, evidence.frames, noise_px**2)

    def gain(self, offsets: Doubles) -> float:
        """How much less the squared residuals would be."""
        return float(offsets @ (2 * self.gradient - self.normal @ offsets))

    def best_gain(self, prior: Doubles) -> float:
        return self.gain(self.covariance_after(prior) @ self.gradient / self.variance)

    def covariance_after(self, prior: Doubles) -> Doubles:
        """This form lets a term be held, with no variance."""
        return np.asarray(np.linalg.solve(np.eye(len(prior)) + prior @ self.normal / self.variance, prior), float)

    def with_axis_at(self, shift_px: Doubles, information: Doubles) -> Self:
        """With an observation of the axis added."""
        normal, gradient = self.normal.copy(), self.gradient.copy()
        normal[AXIS, AXIS] += np.diag(information * self.variance)
        gradient[AXIS] += information * self.variance * shift_px
        return self._replace(normal=normal, gradient=gradient)


class Offsets(NamedTuple):
    mean: Doubles
    covariance: Doubles

    def predicted(self, drifting_s: float, added_variances: Doubles) -> "Offsets":
        step = np.eye(len(self.mean))
        step[0, -1] = drifting_s
        return Offsets(step @ self.mean, step @ self.covariance @ step.T + np.diag(added_variances))

    def updated(self, block: Block) -> "Offsets":
        covariance = block.covariance_after(self.covariance)
        surprise = (block.gradient - block.normal @ self.mean) / block.variance
        return Offsets(self.mean + covariance @ surprise, covariance)

    def refutes(self, part: slice, value: Doubles, more_variances: Doubles | float = 0.0) -> bool:
        miss, covariance = self.mean[part] - value, self.covariance[part, part] + np.eye(2) * more_variances
        return bool(miss @ np.linalg.solve(covariance, miss) > _REFUTED_CHI2)

    def given(self, part: slice, value: Doubles) -> "Offsets":
        """The estimate if two of its terms are known to have that value."""
        gain = np.linalg.solve(self.covariance[part, part], self.covariance[part]).T
        mean, covariance = self.mean - gain @ (self.mean[part] - value), self.covariance - gain @ self.covariance[part]
        mean[part], covariance[part], covariance[:, part] = value, 0, 0  # to the last bit
        return Offsets(mean, covariance)
