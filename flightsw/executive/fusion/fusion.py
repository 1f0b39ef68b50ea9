"""The body's attitude from all heads, and the last word on whether a frame is valid.

Each head filters its own fixes, so that it has a history that no other head can spoil, and a clock of its own. Their
estimates are brought to one time and combined by generalised least squares, with the alignment's uncertainty as an
error that they share. Nothing is carried from one combination to the next, so no fix is counted twice, a head that
dies leaves nothing behind, and frames may come a little out of order.
"""

import math
from collections.abc import Sequence

import msgspec

from flightsw.executive.estimator import Verdict
from flightsw.executive.events import Event
from flightsw.executive.fusion.alignment import Alignment
from flightsw.executive.fusion.cross_check import CrossCheck
from flightsw.executive.gyro import GyroState
from flightsw.executive.settings import Settings
from flightsw.executive.validity import Reason, reason_against
from flightsw.optics import rotation
from flightsw.optics.rotation import Quaternion, Triple
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.fusion import alignment as alignment_kernel
from flightsw_ext.fusion.combine import combine
from flightsw_ext.fusion.view import View
from flightsw_ext.track.records import Fix, Prediction

MOST_HEADS = alignment_kernel.MOST_HEADS
_FITTED_CAUTION = 9  # on the variance of a fix that fitted the camera, which can be several sigmas out
_AXIS_CAUTION = 4  # likewise, on that of a recalibrated axis
_LONGEST_PERIOD_S = 5.0
_HINT_GAIN = 3  # how much tighter the others' prediction must be to take the place of a head's own


class Fusion:
    def __init__(self, file_mountings: Sequence[Quaternion], settings: Settings) -> None:
        self.events: list[Event] = []  # for the next report, of whichever head
        self.alignment = Alignment(file_mountings, settings)
        self.check = CrossCheck(self.alignment, self.events.append)
        self._periods_s = [math.inf] * len(file_mountings)
        self._axis_variances_rad2 = [0.0] * len(file_mountings)
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings, self._manoeuvre_rad_s2 = settings, math.radians(settings.manoeuvre_deg_s2)
        self.alignment.configure(settings)

    def forget_mounting(self, head: int) -> None:
        """Learn it afresh from the camera file's, and hold nothing against the head."""
        self.alignment.forget(head)
        self.check.acquit(head)

    def use_file_mounting(self, head: int, mounting: Quaternion) -> None:
        """For a new camera file. A new mounting of the first head is a new body frame."""
        alignment = self.alignment
        self.forget_view(head)
        if (mounting := rotation.normalised(mounting)) != alignment.file_mountings[head]:
            alignment.file_mountings[head] = mounting
            for number in [head] if head else range(alignment.heads):
                self.forget_mounting(number)

    def forget_view(self, head: int) -> None:
        self.check.views.pop(head, None)

    def better_prediction(self, head: int, time_s: float, own: Prediction) -> Prediction | None:
        """From the other heads, if they know where this one points much better than it does itself."""
        is_tracking = own.knows_rate and own.since_fix_s < 1.5 * own.period_s
        if is_tracking or head in self.check.left_out or not (witnesses := self._witnesses(head, time_s)):
            return None
        nearest = min(witnesses, key=lambda view: abs(time_s - view.time_s))
        estimate, _ = self._combine(head, time_s, witnesses)
        unseen_rad = self._manoeuvre_rad_s2 / 2 * (time_s - nearest.time_s) ** 2
        own_sigma_rad = math.hypot(own.estimate.largest_sigma_rad(), own.unseen_turn_rad) if own.estimate else math.inf
        if _HINT_GAIN * math.hypot(estimate.largest_sigma_rad(), unseen_rad) > own_sigma_rad:
            return None
        rate_sigma_rad_s = math.hypot(nearest.rate_sigma_rad_s, 2 * self._manoeuvre_rad_s2 * nearest.period_s)
        if rate_sigma_rad_s < own.rate_sigma_rad_s:
            rate_rad_s = self.alignment.rate_seen_by(head, nearest)
            own = own.with_rate(rate_rad_s, rate_sigma_rad_s, own.knows_rate)
        return own.with_estimate(estimate, unseen_rad)

    def take(
        self, head: int, time_s: float, verdict: Verdict, fix: Fix, prediction: Prediction, gyro: GyroState
    ) -> tuple[Verdict, Quaternion | None]:
        """Given a head's own verdict on a fix, and its own prediction: the final verdict, and the body's attitude."""
        check, findings, own = self.check, verdict.findings, verdict.estimate
        self.alignment.advance(time_s)
        innovation = self._note_history(head, fix, prediction)
        if not (findings and own and verdict.reason in (None, Reason.TOO_UNCERTAIN)):
            return self.coast(head, time_s, verdict)
        view = self._view(head, time_s, fix, own)
        view.set_motion(verdict.rate_rad_s, verdict.rate_sigma_rad_s, innovation)
        view.is_valid, check.gyro_states[head] = verdict.reason is None, gyro
        check.take(view)
        check.ended_valid[head] = False
        if not (view.is_valid and check.is_trusted(head)):
            standing = {"left_out": head in check.left_out, "in_dispute": check.is_in_dispute(head)}
            reason = reason_against(msgspec.structs.replace(findings, **standing), self._settings)
            return self.coast(head, time_s, msgspec.structs.replace(verdict, reason=reason))
        estimate, body = self._combine(head, time_s, [view, *self._witnesses(head, time_s)])
        # The head's own uncertainty has been judged already, by rules of its own. What is new is what was added here.
        added = max(estimate.largest_sigma_rad() ** 2 - own.largest_sigma_rad() ** 2, 0.0)
        findings = msgspec.structs.replace(findings, sigma_rad=math.sqrt(findings.sigma_rad**2 + added))
        reason = reason_against(findings, self._settings)
        check.ended_valid[head] = reason is None
        return msgspec.structs.replace(verdict, reason=reason, estimate=estimate), body

    def coast(self, head: int, time_s: float, verdict: Verdict) -> tuple[Verdict, Quaternion | None]:
        """For a frame that is not valid: the others' attitude and rate if they have them, or else the head's own."""
        if witnesses := self._witnesses(head, time_s):
            estimate, body = self._combine(head, time_s, witnesses)
            sigma_rad_s = witnesses[0].rate_sigma_rad_s
            if head in self.check.left_out or sigma_rad_s < max(verdict.rate_sigma_rad_s):
                rate_rad_s = self.alignment.rate_seen_by(head, witnesses[0])
                verdict = msgspec.structs.replace(verdict, rate_rad_s=rate_rad_s, rate_sigma_rad_s=(sigma_rad_s,) * 3)
        elif own := verdict.estimate:
            variance = max(self.alignment.sigmas_rad(head)) ** 2 + self.check.doubt_rad(head) ** 2
            estimate = own.widened(variance, variance, variance)
            body = rotation.multiply(own.quaternion(), rotation.inverse(self.alignment.mounting(head)))
        else:
            return verdict, None
        return msgspec.structs.replace(verdict, estimate=estimate), body

    def _witnesses(self, head: int, time_s: float) -> list[View]:
        fresh = self.check.fresh_views(head, time_s)
        return [view for view in fresh if view.is_valid and not view.is_repeat and self.check.is_trusted(view.head)]

    def _combine(self, head: int, time_s: float, views: list[View]) -> tuple[Estimate, Quaternion]:
        """The first view, with those of the others that agree with it."""
        first, *others = views
        agreeing = [view for view in others if not self.check.are_in_conflict(first.head, view.head)]
        return combine(self.alignment, head, time_s, [first, *agreeing], self._manoeuvre_rad_s2)

    def _note_history(self, head: int, fix: Fix, prediction: Prediction) -> Triple:
        """Returns the fix's turn from the head's own prediction."""
        is_unbroken = prediction.since_fix_s < 1.5 * min(prediction.period_s, self._periods_s[head])
        self._periods_s[head] = prediction.period_s
        innovation, slack_rad = (0.0, 0.0, 0.0), math.pi
        if prediction.estimate:
            innovation = prediction.estimate.turn_to(fix.estimate)
            slack_rad = 0.0 if is_unbroken else 3 * prediction.estimate.largest_sigma_rad() + prediction.unseen_turn_rad
        self.check.note_step(head, innovation, slack_rad + fix.calibration_step_rad)
        # A new axis trades the old one's error for its own, and either is a turn of the head.
        variance_rad2, earlier_rad2 = max(fix.axis_variance_rad2), self._axis_variances_rad2[head]
        self._axis_variances_rad2[head] = variance_rad2
        if moved_rad2 := min(fix.calibration_step_rad**2, _AXIS_CAUTION * (variance_rad2 + earlier_rad2)):
            self.alignment.doubt_axis(head, (moved_rad2, moved_rad2))
        return innovation

    def _view(self, head: int, time_s: float, fix: Fix, filtered: Estimate) -> View:
        caution = fix.noise_doubt * (_FITTED_CAUTION if fix.fitted_camera else 1)
        view, earlier = (
            View(head, self.alignment.mounting(head), fix.estimate, caution, filtered),
            self.check.views.get(head),
        )
        view.time_s, view.is_repeat = time_s, fix.repeated
        # A gap in the frames must not make this view count for longer.
        view.period_s = min(self._periods_s[head], 2 * earlier.period_s if earlier else 1.0, _LONGEST_PERIOD_S)
        return view
