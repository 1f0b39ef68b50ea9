"""What each head last saw, brought to the body and to another head's time, to be compared or combined.

Each head filters its own fixes, so that it has a history that no other head can spoil. Nothing is kept from one
combination to the next. So no fix is counted twice, a head that dies leaves nothing behind, and frames may come a
little out of order.
"""

import math
from dataclasses import dataclass

from flightsw.executive.estimation.alignment import Alignment, HeadComparison
from flightsw.executive.estimation.estimator import Estimator
from flightsw.executive.records import Fix
from flightsw.optics import rotation
from flightsw.optics.rotation import Triple
from flightsw_ext.attitude.estimate import Covariance, Estimate, isotropic, rotated

_FRESH_PERIODS = 1.6  # for which a view counts: one period, with room for jitter but not for a lost frame
_LONGEST_PERIOD_S = 5.0  # over a longer one a craft can do anything
_MOST_CLOCK_MARGIN_S = 0.5  # the most that the clocks' uncertainty may add to the time for which a view counts
_SWING = 1 / 16  # of a period's unseen turn: an acceleration that reverses, and is undone by the next frame
_SHARED_ERRORS = 1.5  # on the variance of another head's estimate, since both lag the same manoeuvre


@dataclass(slots=True)
class HeadView:
    """A head's latest fix. Its estimator holds the motion at that time, until it takes the next."""

    head: int
    time_s: float  # of the exposure, on the clock that the heads share
    period_s: float
    fix: Fix
    estimator: Estimator
    estimate: Estimate  # filtered, about the camera's axes, and with the head's own error budget
    is_sound: bool  # nothing but the alignment could keep it from being valid
    protection_rad: float = math.pi  # on the worst axis


class Fusion:
    def __init__(self, alignment: Alignment) -> None:
        self.alignment = alignment
        self.views: dict[int, HeadView] = {}

    def new_view(
        self, head: int, time_s: float, period_s: float, fix: Fix, estimator: Estimator, sound: bool
    ) -> HeadView:
        earlier = self.views.get(head)  # a gap in the frames must not make this view count for longer
        period_s = min(period_s, 2 * earlier.period_s if earlier else 1.0, _LONGEST_PERIOD_S)
        self.alignment.advance(time_s)
        self.views[head] = view = HeadView(head, time_s, period_s, fix, estimator, fix.estimate, sound)
        return view

    def fresh_views(self, head: int, time_s: float) -> list[HeadView]:
        """Return the other heads' recent views. The limit on their age allows three sigmas of clock error."""
        fresh = []
        for view in self.views.values():
            margin_s = min(3 * math.sqrt(self.alignment.timing_variance(head, view.head)), _MOST_CLOCK_MARGIN_S)
            if view.head != head and abs(self._age_s(view, head, time_s)) <= _FRESH_PERIODS * view.period_s + margin_s:
                fresh.append(view)
        return fresh

    def compare(self, view: HeadView, other: HeadView) -> HeadComparison:
        """Compare two heads' fixes. The motion between their times comes from whichever head knows it better."""
        seconds = self._age_s(other, view.head, view.time_s)
        (back, back_error), (forward, forward_error) = self._motion(view, -seconds), self._motion(other, seconds)
        uses_own = other.fix.repeated or (not view.fix.repeated and back_error.trace() <= forward_error.trace())
        if uses_own:
            source, turn, error = view, rotation.scaled(back, -1), back_error
        else:
            source, turn, error = other, forward, forward_error
        mounting, other_mounting = self.alignment.mounting(view.head), self.alignment.mounting(other.head)
        ours, theirs = view.fix.estimate.in_frame(mounting), other.fix.estimate.in_frame(other_mounting)
        rate, rate_sigma = self.body_rate(source)
        white = ours.covariance + theirs.covariance + error
        white += isotropic(rate_sigma**2 * self.alignment.timing_variance(view.head, other.head))
        lasting = _lasting(view).rotated(mounting) + _lasting(other).rotated(other_mounting)
        unexplained = self._unexplained(view.head, other, min(view.period_s, other.period_s))
        lasting += unexplained
        covariance = white + lasting + self.alignment.difference_covariance(view.head, other.head, rate)
        difference, period_s = theirs.turned(turn).turn_to(ours), max(view.period_s, other.period_s)
        return HeadComparison(difference, white, lasting, unexplained, covariance, rate, rate_sigma, period_s)

    def as_seen_by(self, head: int, time_s: float, view: HeadView) -> Estimate:
        """Estimate the attitude of `head` at `time_s` from another head's view, with the alignment's uncertainty."""
        turn, error = self._motion(view, self._age_s(view, head, time_s))
        rate, rate_sigma = self.body_rate(view)
        error += self.alignment.difference_covariance(head, view.head, rate)
        error += isotropic(rate_sigma**2 * self.alignment.timing_variance(head, view.head))
        error += self._unexplained(head, view, view.period_s)
        body = view.estimate.in_frame(self.alignment.mounting(view.head)).turned(turn).widened(error)
        return body.in_frame(rotation.inverse(self.alignment.mounting(head)))

    def fused(self, estimate: Estimate, head: int, time_s: float, views: list[HeadView]) -> Estimate:
        """Each head is sharp across its boresight and poor about it, so two that look apart mend each other's roll."""
        for view in views:
            theirs = self.as_seen_by(head, time_s, view)
            estimate = estimate.fused(theirs.widened(theirs.covariance * (_SHARED_ERRORS - 1)))
        return estimate

    def body_rate(self, view: HeadView) -> tuple[Triple, float]:
        """Return the rate about the body's axes, and its sigma on the worst axis."""
        bank, mounting = view.estimator.bank, self.alignment.mounting(view.head)
        return rotated(mounting, bank.rate(0.0)), bank.rate_covariance(0.0, 0.0).largest_sigma()

    def mounting_error(self, head: int) -> Covariance:
        """Return the covariance of the head's mounting, about the head's own axes."""
        return self.alignment.mounting_error(head).rotated(rotation.inverse(self.alignment.mounting(head)))

    def _unexplained(self, head: int, view: HeadView, period_s: float) -> Covariance:
        """Until comparisons show otherwise, the craft may swing between two frames of one head, unseen by that head."""
        swing = isotropic((_SWING * view.estimator.unseen_turn_rad(period_s)) ** 2)
        return self.alignment.unexplained(head, view.head, swing)

    def _age_s(self, view: HeadView, head: int, time_s: float) -> float:
        """Return the view's age at a frame of `head`. It is negative when frames come out of order."""
        return time_s - view.time_s + self.alignment.time_offset_s(head) - self.alignment.time_offset_s(view.head)

    def _motion(self, view: HeadView, seconds: float) -> tuple[Triple, Covariance]:
        """Return the body's turn in the `seconds` after the view, and its covariance.

        An unseen manoeuvre is allowed for only forward in time, since the head has already watched the past.
        """
        estimator, mounting = view.estimator, self.alignment.mounting(view.head)
        then = estimator.bank.predicted(seconds, seconds)
        error = then.covariance + isotropic(estimator.unseen_turn_rad(max(seconds, 0.0)) ** 2 / 4)
        return rotated(mounting, estimator.bank.estimate().turn_to(then)), error.rotated(mounting)


def _lasting(view: HeadView) -> Covariance:
    return view.fix.lasting + view.fix.axis_error
