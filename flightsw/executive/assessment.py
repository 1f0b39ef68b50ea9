"""From a frame's fix, or the lack of one, to the attitude that is reported, its error, and whether it is valid."""

import math

import msgspec

from flightsw.executive.assembly import Assembly, Proxy
from flightsw.executive.estimation.estimator import Estimator, FilterState
from flightsw.executive.estimation.fusion import HeadView
from flightsw.executive.integrity.budget import BOUND_SIGMAS, Baseline, budget, protection_rad, with_other_heads
from flightsw.executive.integrity.faults import Hypothesis
from flightsw.executive.integrity.monitor import Monitor
from flightsw.executive.integrity.validity import Validity
from flightsw.executive.reasons import Reason
from flightsw.executive.records import Fix, Prediction, SeenRate
from flightsw.executive.settings import Settings
from flightsw.optics import rotation
from flightsw.optics.rotation import Triple
from flightsw_ext.attitude.estimate import Covariance, Estimate, isotropic, rotated, total

_UNBOUNDED = (math.pi, math.pi, math.pi)

_LEAST_PERIOD_S = 0.9e-3  # just under that of the highest frame rate that can be set
_USUAL_PERIOD_S = 0.1  # assumed when the stamps are closer together than that


class Verdict(msgspec.Struct, frozen=True, gc=False):
    reason: Reason | None  # None when the frame is valid
    attitude: Estimate | None  # report `covariance` below, and not this estimate's own
    covariance: Covariance | None
    protection_rad: Triple
    rate_rad_s: Triple
    rate_covariance: Covariance
    terms: dict[str, Covariance]
    hypotheses: list[Hypothesis]


class Assessor:
    """Makes one head's verdict on each frame. If `assembly` is set, this is head number `head` of several."""

    def __init__(self, estimator: Estimator, monitor: Monitor, settings: Settings) -> None:
        self.assembly: Assembly | None = None
        self.head = 0
        self.clock_offset_s = 0.0  # from its clock to the one that the heads share
        self.validity = Validity(settings)
        self._estimator, self._monitor = estimator, monitor

    def take(self, fix: Fix, prediction: Prediction, seen: SeenRate | None) -> Verdict:
        monitor = self._monitor
        monitor.is_left_out = bool(self.assembly and self.head in self.assembly.check.left_out)
        state, refusal = monitor.take(fix, prediction, seen)
        if not (state and monitor.baseline):
            return self.coast(prediction.time_s, refusal or Reason.NO_MATCH, None)
        verdict = self._verdict(state, monitor.baseline, monitor.hypotheses, refusal)
        if not self.assembly:
            return verdict
        return self._among_others(self.assembly, state, monitor.baseline, verdict, prediction, refusal)

    def coast(self, time_s: float, reason: Reason, seen: SeenRate | None) -> Verdict:
        """Make the verdict for a frame with no usable fix. If other heads see stars, the attitude comes from them."""
        estimator, baseline, assembly = self._estimator, self._monitor.baseline, self.assembly
        state, hypotheses = estimator.coast(time_s, seen), self._monitor.hypotheses
        if assembly and (proxy := assembly.proxy_for(self.head, time_s + self.clock_offset_s)):
            return self._by_proxy(assembly, proxy, reason)
        if not (state.estimate and baseline):
            return Verdict(reason, None, None, _UNBOUNDED, state.rate_rad_s, state.rate_covariance, {}, hypotheses)
        if assembly:
            hypotheses = hypotheses + assembly.check.hypotheses(self.head)
        turned_rad = math.hypot(*baseline.fix.estimate.turn_to(state.estimate))
        terms = budget(state, baseline, hypotheses, turned_rad)
        others = terms["filter"] + terms["turning"] + terms["manoeuvre"]
        if assembly:
            terms["alignment"] = assembly.fusion.mounting_error(self.head)
            others += terms["alignment"]
        bound = protection_rad(baseline, baseline.separation, hypotheses + self._monitor.repeats, others)
        covariance = total(terms.values())
        return Verdict(
            reason, state.estimate, covariance, bound, state.rate_rad_s, state.rate_covariance, terms, hypotheses
        )

    def _verdict(
        self, state: FilterState, baseline: Baseline, hypotheses: list[Hypothesis], refusal: Reason | None
    ) -> Verdict:
        terms = budget(state, baseline, hypotheses, None)
        # A program may repeat its spots on purpose. So with one head, a repeat widens the protection level, not sigma.
        bound = protection_rad(baseline, baseline.separation, hypotheses + self._monitor.repeats, None)
        covariance = total(terms.values())
        rate = state.rate_rad_s
        reason = self.validity.reason_against(refusal, self._speed(rate), covariance.largest_sigma(), max(bound), False)
        return Verdict(reason, state.estimate, covariance, bound, rate, state.rate_covariance, terms, hypotheses)

    def _speed(self, rate_rad_s: Triple) -> float:
        """Return the rate that is compared with the limit.

        A period shorter than any camera's means that the stamps are in the wrong unit. The turn per frame is then
        judged, as if the frames came at the usual period.
        """
        period_s = self._estimator.timing.period_s
        return math.hypot(*rate_rad_s) * (period_s / _USUAL_PERIOD_S if 0 < period_s < _LEAST_PERIOD_S else 1)

    def _among_others(
        self,
        assembly: Assembly,
        state: FilterState,
        baseline: Baseline,
        alone: Verdict,
        prediction: Prediction,
        refusal: Reason | None,
    ) -> Verdict:
        """Cross-check the fix and fuse it with the other heads'. `alone` is the verdict without those heads."""
        head, check, time_s = self.head, assembly.check, prediction.time_s + self.clock_offset_s
        view = self._cross_check(assembly, baseline.fix, prediction, alone.reason is None)
        hypotheses = self._monitor.hypotheses + self._monitor.repeats + check.hypotheses(head)
        terms = budget(state, baseline, hypotheses, None)
        assert state.estimate
        own = Estimate(state.estimate.quaternion(), total(terms.values()))
        witnesses = [other for other in check.witnesses(head, time_s) if check.agrees(head, other.head)]
        fused = assembly.fusion.fused(own, head, time_s, witnesses)
        alignment = assembly.fusion.mounting_error(head)
        terms = with_other_heads(terms, own, fused, alignment)
        covariance = total(terms.values())
        bound = protection_rad(baseline, fused.turn_to(baseline.fix.estimate), hypotheses, alignment)
        view.estimate = own.turned(rotation.scaled(state.rate_rad_s, self._estimator.timing.offset_s))
        view.protection_rad = max(bound)
        refusal = Reason.LEFT_OUT if head in check.left_out else refusal
        rate, is_disputed = state.rate_rad_s, check.is_in_dispute(head)
        reason = self.validity.reason_against(
            refusal, self._speed(rate), covariance.largest_sigma(), max(bound), is_disputed
        )
        if reason and (proxy := assembly.proxy_for(head, time_s)) and proxy.protection_rad < max(bound):
            return self._by_proxy(assembly, proxy, reason)
        return Verdict(reason, fused, covariance, bound, rate, state.rate_covariance, terms, hypotheses)

    def _cross_check(self, assembly: Assembly, fix: Fix, prediction: Prediction, is_sound: bool) -> HeadView:
        estimator, monitor, head = self._estimator, self._monitor, self.head
        time_s, gyro = estimator.exposure_s + self.clock_offset_s, estimator.gyro
        innovations = [one for one in (monitor.by_bank, monitor.by_gyro if gyro.is_trusted else None) if one]
        sharpest = min(innovations, key=lambda one: one.covariance.trace(), default=None)
        assembly.check.note_innovation(head, sharpest)
        assembly.check.unwitnessed[head].take_frame(monitor.picture.new_jump)
        view = assembly.fusion.new_view(head, time_s, prediction.period_s, fix, estimator, is_sound)
        to_camera = rotation.inverse(assembly.alignment.mounting(head))
        for comparison in assembly.check.take(view):
            monitor.picture.hear_other_head(
                rotated(to_camera, comparison.difference), comparison.covariance.rotated(to_camera)
            )
        return view

    def _by_proxy(self, assembly: Assembly, proxy: Proxy, reason: Reason) -> Verdict:
        terms = {"other heads": proxy.estimate.covariance, "alignment": assembly.fusion.mounting_error(self.head)}
        covariance = total(terms.values())
        bound = covariance.bound(BOUND_SIGMAS, [3**0.5 * proxy.protection_rad] * 3)
        rate_covariance = isotropic(proxy.rate_sigma_rad_s**2)
        return Verdict(reason, proxy.estimate, covariance, bound, proxy.rate_rad_s, rate_covariance, terms, [])
