"""Jumps: fixes that lie outside the innovation gate, and whether each was a step of the attitude or a manoeuvre.

A craft cannot step, so a step means a knock or a fault. In a manoeuvre, or with a faulty gyro, the fixes go on drawing
away from the prediction that they left. After a step they run beside it.
"""

import math

from flightsw.executive.estimation.estimator import Innovation
from flightsw.executive.integrity.faults import DECISIVE
from flightsw.optics import rotation
from flightsw.optics.rotation import NO_TURN, Triple
from flightsw_ext.attitude.estimate import Covariance, Estimate, isotropic

_WATCHED_FRAMES = 3  # after which even the smallest manoeuvre that makes a jump has drawn away by ten sigmas
_UNSTEADY = 0.15  # of a step: how far the fixes may then stray, since what caused it may also shake the craft
_LINEAR = 0.05  # of a step: how far its effect may be from a plain turn, as the stars move across the field


class Jump:
    def __init__(
        self, seen: Innovation, by_gyro: bool, fix: Estimate, time_s: float, rate: Triple, acceleration: Triple
    ) -> None:
        """The rate and the acceleration are those that were predicted."""
        self.turn, self.by_gyro = seen.turn, by_gyro
        self.size_rad = math.hypot(*seen.turn)
        self.spread = seen.covariance + isotropic((_LINEAR * self.size_rad) ** 2)
        self.noise = seen.covariance
        self.frames = 0  # that have followed it
        self.has_come_back = False
        self._fix, self._time_s, self._rate, self._acceleration = fix, time_s, rate, acceleration
        self._growth, self._growth_noise = NO_TURN, isotropic(0.0)
        self._by_witness = self._by_growth = 0.0

    @property
    def step_evidence(self) -> float:
        """The log likelihood ratio for a step over a manoeuvre, capped at zero.

        Evidence for a step is no evidence for a fault, since a knock of the whole craft is a step too.
        """
        return min(self._by_witness + self._by_growth, 0.0)

    @property
    def is_watched(self) -> bool:
        return self.frames < _WATCHED_FRAMES

    def is_nothing(self, turn: Triple) -> bool:
        """Whether the turn is likelier to be the errors of two jumps like this than a sum of two unrelated jumps."""
        size_rad, variance = math.hypot(*self.turn[:2]), sum(sigma**2 for sigma in self.spread.sigmas()[:2])
        is_likelier = size_rad**2 / variance > math.exp(min(self.spread.chi2(turn) / 4, DECISIVE))
        return is_likelier and math.hypot(*turn[:2]) < size_rad / 2

    def is_undone_by(self, turn: Triple) -> bool:
        return self.is_nothing(rotation.moved(turn, self.turn))

    def hear_witness(self, other: Innovation) -> None:
        """Weigh the fix's innovation against the other prediction. A true step would be the same against both."""
        covariance = other.covariance + self.spread
        chi2 = covariance.chi2(rotation.difference(other.turn, self.turn))
        self._by_witness = min((covariance.chi2(other.turn) - chi2) / 2, 0.0)

    def follow(self, fix: Estimate, time_s: float, by_gyro: Innovation | None, gate: float) -> None:
        self.frames += 1
        if self.by_gyro and by_gyro:
            self._growth = rotation.moved(self._growth, by_gyro.turn)
            self._growth_noise += by_gyro.covariance
        else:
            seconds = time_s - self._time_s
            turn = rotation.scaled(rotation.moved(self._rate, self._acceleration, seconds / 2), seconds)
            self._growth = self._fix.turned(turn).turn_to(fix)
            self._growth_noise = self._uncertainty_after(fix.covariance)
        noise = self._growth_noise + isotropic((_UNSTEADY * self.size_rad) ** 2)
        drawing_away = noise + isotropic((self.frames * self.size_rad) ** 2)
        beyond = rotation.moved(self._growth, self.turn, -self.frames)
        self._by_growth = noise.log_density(self._growth) - drawing_away.log_density(beyond)
        back = noise.chi2(rotation.moved(self._growth, self.turn))
        self.has_come_back = back < gate / 4 and back < noise.chi2(self._growth)

    def _uncertainty_after(self, fix_noise: Covariance) -> Covariance:
        """The prediction's part grows with each frame, and the two fixes' parts do not."""
        return self.noise * ((self.frames + 1) / 2) + fix_noise
