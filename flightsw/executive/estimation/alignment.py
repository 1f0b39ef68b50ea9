"""The heads' mountings and clocks: from their camera files, and as the differences between heads have shown them.

At a steady rate a late clock looks just like a turned mounting. Only a change of rate tells them apart, and the noise
of a measured rate would pass for one. So two heads are compared at the rate that the filter knows best, unless the
measured rate has clearly left that, and the gap between the two counts as noise.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import msgspec

from flightsw.executive.settings import Settings
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, NO_TURN, Quaternion, Triple
from flightsw_ext.attitude import alignment
from flightsw_ext.attitude.estimate import Covariance, along, isotropic

MOST_HEADS = alignment.MOST_HEADS
_SAVED_SIGMA_RAD = 60 * ARCSEC  # by which a mounting may have moved since it was saved, as with the season
_DRIFT_RAD_S = 0.3 * ARCSEC  # one sigma: a structure that bends by some minutes of arc in an orbit
_DRIFT_S = 1000.0  # the drift's correlation time: a sixth of a low orbit
# After this long with no comparison, the mounting's uncertainty stops growing: heat bends a structure only so far.
_DRIFTING_S = 500.0
_CLOCK_SIGMA_S = 0.015  # between heads on one clock: their drivers stamp at different points of the exposure
_CLOCK_WALK_S = 3e-4  # in a second, of the delay in a camera and its link
_LONGEST_CLOCK_STEP_S = 1.0  # that the link's own measurement of the clocks could miss
_LASTING_S = 20.0  # the correlation time of a lens's errors, which is about as long as this filter averages
_USUAL_NIS = 8  # of a comparison: noise alone is beyond this one time in twenty
_RESIDUAL_MEMORY = 20  # comparisons
_RATE_CHANGE_SIGMAS = 8  # since a filter's rate lags in a manoeuvre by several of its own sigmas
# A change of rate counts only if it is this fraction of the rate. An undetected fault becomes an error of the mounting,
# magnified by the rate over its change.
_LEAST_RATE_CHANGE = 0.5


class HeadComparison(msgspec.Struct, frozen=True, gc=False):
    """Two heads' fixes, brought to one time. All is about the body's axes."""

    difference: Triple  # the turn from the other head's body attitude to this one's
    white: Covariance  # of the two fixes, and of carrying one to the other's time
    lasting: Covariance
    unexplained: Covariance  # the part of `lasting` that neither fix accounts for
    covariance: Covariance  # `white` plus `lasting`, plus the alignment's own uncertainty
    rate_rad_s: Triple
    rate_sigma_rad_s: float
    period_s: float


class _Residuals:
    """Running means of what is left of two heads' differences."""

    def __init__(self) -> None:
        self.mean = NO_TURN
        self.excess = isotropic(0.0)  # of their squares over the expected size
        self.prior_share = 1.0

    def take(self, residual: Triple, comparison: HeadComparison) -> None:
        """Update the means. The allowance for unexplained error fades, except for the part that this residual used."""
        nis = comparison.covariance.chi2(residual)
        used = min(comparison.unexplained.trace() / comparison.covariance.trace() * nis / 3, 1.0)
        kept = 1 - (1 - used) / _RESIDUAL_MEMORY
        beyond_noise = along(residual, 1 - _USUAL_NIS / max(nis, _USUAL_NIS))
        self.excess = self.excess * kept + beyond_noise * (1 / _RESIDUAL_MEMORY)
        self.prior_share *= kept
        self.mean = rotation.moved(self.mean, rotation.difference(residual, self.mean), 2 / _RESIDUAL_MEMORY)


class Alignment(alignment.AlignmentFilter):
    """The first head does not drift, which is how its mounting defines the body."""

    def __init__(self, file_mountings: Sequence[Quaternion], settings: Settings) -> None:
        super().__init__(len(file_mountings))
        self.file_mountings = [rotation.normalised(mounting) for mounting in file_mountings]
        self.is_measured = [False] * self.heads  # against the body, in this run
        self._clock_sigmas_s, self._alone_s = [0.0] * self.heads, [0.0] * self.heads
        self._inherited = [isotropic(0.0)] * self.heads
        self._residuals: defaultdict[frozenset[int], _Residuals] = defaultdict(_Residuals)  # of each pair of heads
        self._time_s = -math.inf
        self.configure(settings)
        for head in range(self.heads):
            self.forget(head)
            self.start_timing(head, _CLOCK_SIGMA_S if head else 0.0)

    @property
    def mountings(self) -> list[Quaternion]:
        return [self.mounting(head) for head in range(self.heads)]

    def configure(self, settings: Settings) -> None:
        self._walk_rad2 = (settings.alignment_walk_arcsec * ARCSEC) ** 2
        self._file_sigma_rad = math.radians(settings.alignment_sigma_deg)

    def from_file_rad(self, head: int) -> float:
        return math.hypot(*rotation.turn_between(self.file_mountings[head], self.mounting(head)))

    def learnt(self, head: int) -> Quaternion | None:
        """Return the estimated mounting, or None while it is still the camera file's."""
        return self.mounting(head) if self.from_file_rad(head) > 1e-12 else None

    def forget(self, head: int) -> None:
        """Go back to the camera file's mounting, which for the first head is right by definition."""
        self._start(head, self.file_mountings[head], self._file_sigma_rad if head else 0.0)
        self.is_measured[head] = head == 0

    def restore(self, head: int, mounting: Quaternion) -> None:
        self._start(head, mounting, min(_SAVED_SIGMA_RAD, self._file_sigma_rad))

    def start_timing(self, head: int, sigma_s: float) -> None:
        """Restart the estimate of the head's clock offset, with this prior sigma."""
        self.start_clock(head, sigma_s)
        self._clock_sigmas_s[head] = sigma_s

    def advance(self, time_s: float) -> None:
        seconds = time_s - self._time_s
        if not -1 < seconds <= 0:  # a frame a little out of order must not count twice
            self._time_s = time_s
        if not 0 < seconds < math.inf:
            return
        for head in range(self.heads):
            drifting_s = min(seconds, max(_DRIFTING_S - self._alone_s[head], 0.0)) if head else 0.0
            self._alone_s[head] += drifting_s
            self.drift(head, drifting_s, math.exp(-drifting_s / _DRIFT_S), _DRIFT_RAD_S**2)
            room_s2 = max(self._clock_sigmas_s[head] ** 2 - self.clock_variance(head), 0.0)
            self.loosen(head, isotropic(self._walk_rad2 * drifting_s), min(room_s2, _CLOCK_WALK_S**2 * seconds))

    def learn(self, head: int, other: int, comparison: HeadComparison) -> None:
        self._update(head, other, comparison)
        self._note_residual(head, other, comparison)

    def learn_afresh(self, head: int, other: int, comparison: HeadComparison) -> None:
        """Realign a head that has moved for good. At a steady rate a clock step looks the same, so both are freed."""
        step_s = isotropic(1.0).best_multiple(comparison.rate_rad_s, comparison.difference)
        clock_s2 = step_s**2 if abs(step_s) < _LONGEST_CLOCK_STEP_S else 0.0
        self.loosen(head, isotropic(math.hypot(*comparison.difference) ** 2), clock_s2)
        self._update(head, other, comparison)

    def _update(self, head: int, other: int, comparison: HeadComparison) -> None:
        rate, known = comparison.rate_rad_s, self.best_known_rate(head, other)
        change = rotation.difference(rate, known)
        least = max(_RATE_CHANGE_SIGMAS * comparison.rate_sigma_rad_s, _LEAST_RATE_CHANGE * math.hypot(*known))
        lasting = comparison.lasting
        if math.hypot(*change) < least:
            rate, lasting = known, lasting + along(change, self.timing_variance(head, other))
        noise = comparison.white + lasting * max(_LASTING_S / comparison.period_s, 1.0)
        self.update(head, other, rate, comparison.difference, noise)
        self._alone_s[head] = self._alone_s[other] = 0.0

    def unexplained(self, head: int, other: int, prior: Covariance) -> Covariance:
        """What two heads differ by beyond their noise, as when the craft flexes between their frames.

        `prior` is what that could be. It fades as comparisons show what it is.
        """
        residuals = self._residuals[frozenset((head, other))]
        return residuals.excess + prior * residuals.prior_share

    def mounting_error(self, head: int) -> Covariance:
        """About the body's axes. It holds the lasting errors of the comparisons that the mounting was learnt from."""
        return self.mounting_covariance(head) + self._inherited[head]

    def _note_residual(self, head: int, other: int, comparison: HeadComparison) -> None:
        residuals = self._residuals[frozenset((head, other))]
        residuals.take(rotation.scaled(comparison.difference, 1 if head < other else -1), comparison)
        for one in (head, other):
            if self.mounting_covariance(one).trace():
                # A mean residual is an error that the filter has yet to learn.
                self._inherited[one] = comparison.lasting + along(residuals.mean, 1 / 4)

    def _start(self, head: int, mounting: Quaternion, sigma_rad: float) -> None:
        self.start_mounting(head, mounting, sigma_rad, _DRIFT_RAD_S if head else 0.0)
        self._alone_s[head], self._inherited[head] = 0.0, isotropic(0.0)
