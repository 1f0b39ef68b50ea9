"""The error budget and the protection level, for a tracked and a coasting frame alike.

Sigma describes the usual error, and rests on the filter's models. The protection level rests on none of them. It is the
distance from the reported attitude to the frame's own fix, plus a bound on that fix's error, plus the effect of the
worst open hypothesis of each fault.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import msgspec

from flightsw.executive.estimation.estimator import FilterState
from flightsw.executive.estimation.timing import StampTiming
from flightsw.executive.integrity.faults import Hypothesis
from flightsw.executive.records import Fix
from flightsw.optics.rotation import ARCSEC, NO_TURN, Triple
from flightsw.solving.noise import bound_in_sigmas
from flightsw_ext.attitude.estimate import Covariance, Estimate, along, isotropic, total

RISK = 1e-6  # that a frame's error is beyond its protection level on some axis
BOUND_SIGMAS = -NormalDist().inv_cdf(RISK / 2 / 3 / 2)  # half of the risk is for noise, on three axes and two sides
_FAULT_SIGMAS = 3.5  # the other half is for faults, which are present in under one frame in a thousand
# An open hypothesis adds its probability times its squared effect to the covariance, but within these limits. So if it
# is true, the error is two or three sigmas.
_FAULT_SHARES = (1 / 9, 1 / 4)
_SEPARATION_SHARE = 1 / 9  # if the filter has fallen behind the fix, the error is three sigmas
_UNSEEN_STEP_SHARE = 1 / 16  # of one fix's variance: a step of the attitude that its noise hides
_JITTER_SHARE = 1 / 9  # if the clock has just stepped by one sigma of its jitter, the error is three sigmas


class Baseline(msgspec.Struct, frozen=True, gc=False):
    """The last fix that was used, beside the estimate that came of it."""

    fix: Fix
    separation: Triple  # from the estimate to the fix
    timing: Covariance | None = None  # of the estimate at the stamp, if stamps jitter
    jitter: Covariance | None = None  # of the fix at the stamp


def baseline_of(fix: Fix, state: FilterState, timing: StampTiming) -> Baseline:
    separation = state.estimate.turn_to(fix.estimate) if state.estimate else NO_TURN
    if not timing.jitter_s:
        return Baseline(fix, separation)
    rate, jitter_s2 = along(state.rate_rad_s) + state.rate_covariance, timing.jitter_s**2
    return Baseline(fix, separation, rate * (timing.variance_s2 + _JITTER_SHARE * jitter_s2), rate * jitter_s2)


def budget(
    state: FilterState, baseline: Baseline, hypotheses: Sequence[Hypothesis], turned_rad: float | None
) -> dict[str, Covariance]:
    """The covariance's terms by name. While coasting, `turned_rad` is how far the craft has turned since that fix."""
    assert state.estimate
    fix = baseline.fix
    terms = {
        "filter": state.estimate.covariance,
        "lag": along(baseline.separation, _SEPARATION_SHARE) + fix.estimate.covariance * _UNSEEN_STEP_SHARE,
        "lasting": fix.lasting + fix.estimate.covariance if fix.repeated else fix.lasting,
        "axis": fix.axis_error,
    }
    if baseline.timing:
        terms["timing"] = baseline.timing
    if hypotheses:
        effects = total(along(one.turn, _share_of(one)) + one.spread for one in hypotheses)
        terms["faults"] = effects * min(2 / len(hypotheses), 1.0)  # no more than two of them are true at once
    if turned_rad is None:  # few stars cannot show that the noise has grown; this is the variance of Student's law
        terms["noise"] = state.estimate.covariance * (2 / (fix.freedom - 2))
    else:
        # An error stays where it was in the sky, so it passes from one of the camera's axes to another.
        carried = sum(term.trace() for name, term in terms.items() if name != "filter")
        terms["turning"] = isotropic(carried * min(turned_rad, 1.0) ** 2)
        terms["manoeuvre"] = isotropic(state.unseen_turn_rad**2)
    return terms


def with_other_heads(
    terms: dict[str, Covariance], own: Estimate, fused: Estimate, alignment: Covariance
) -> dict[str, Covariance]:
    """The budget once a head's own estimate, which has those terms, has been fused with the other heads'."""
    gain = fused.covariance + own.covariance * -1 + along(own.turn_to(fused), _SEPARATION_SHARE)
    return terms | {"other heads": gain, "alignment": alignment}


def protection_rad(
    baseline: Baseline, separation: Triple, hypotheses: Sequence[Hypothesis], others: Covariance | None
) -> Triple:
    """Return the protection level on each axis.

    `others` holds the errors that are not in the fix: those of coasting, and of a further head's alignment.
    """
    fix = baseline.fix
    covariance, sigmas = fix.estimate.covariance + fix.lasting, bound_in_sigmas(BOUND_SIGMAS, fix.freedom)
    known = fix.axis_error + baseline.jitter if baseline.jitter else fix.axis_error
    # The sizes of these errors are known, so they are scaled to count at the Gaussian quantile and not at Student's.
    covariance += (known + others if others else known) * (BOUND_SIGMAS / sigmas) ** 2
    x, y, z = covariance.bound(sigmas, separation)
    for fault in dict.fromkeys(one.fault for one in hypotheses) if hypotheses else ():
        bounds = [one.spread.bound(_FAULT_SIGMAS, one.turn) for one in hypotheses if one.fault is fault]
        worst_x, worst_y, worst_z = map(max, zip(NO_TURN, *bounds, strict=True))
        x, y, z = x + worst_x, y + worst_y, z + worst_z
    return x, y, z


def _share_of(hypothesis: Hypothesis) -> float:
    if hypothesis.is_confirmed:  # it is there, but may be in either of two heads
        return 1 / 2
    return min(max(math.exp(min(hypothesis.log_odds, 0.0)) / 2, _FAULT_SHARES[0]), _FAULT_SHARES[1])


def in_arcsec(bound_rad: Triple) -> Triple:
    """Convert a bound to arcseconds. It is capped at half a turn, since no attitude is out by more."""
    x, y, z = bound_rad
    return min(x, math.pi) / ARCSEC, min(y, math.pi) / ARCSEC, min(z, math.pi) / ARCSEC
