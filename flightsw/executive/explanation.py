"""The numbers behind one report, for a log that must explain a decision."""

import math

from flightsw.executive.assessment import Verdict
from flightsw.executive.estimation.estimator import Estimator
from flightsw.executive.integrity.monitor import Monitor
from flightsw.executive.records import Fix
from flightsw.optics.rotation import ARCSEC, Triple
from flightsw_ext.attitude.estimate import Covariance

Section = dict[str, float | Triple]


def explanation_of(verdict: Verdict, fix: Fix | None, monitor: Monitor, estimator: Estimator) -> dict[str, Section]:
    log_odds: Section = {}
    for one in sorted(
        [*verdict.hypotheses, monitor.gyro.hypothesis, monitor.gyro.frozen], key=lambda one: one.log_odds
    ):
        if one.is_open:
            log_odds[one.fault.name] = one.log_odds
    tests: Section = {"gyro_weight": estimator.gyro_weight, "stamp_jitter_s": estimator.timing.jitter_s}
    if fix:
        innovations = {"bank_nis": monitor.by_bank, "gyro_nis": monitor.by_gyro}
        tests |= {name: innovation.nis for name, innovation in innovations.items() if innovation}
        tests |= {"frame_axis_chi2": fix.lens.axis_chi2(0, 0), "learnt_axis_chi2": fix.learnt_axis.chi2}
        tests |= {"focal_step": fix.focal_step, "fix_alone_probability": estimator.bank.probabilities()[-1]}
    budget: Section = {name: _signed_sigmas_arcsec(term) for name, term in verdict.terms.items()}
    return {"budget_arcsec": budget, "log_odds": log_odds, "tests": tests}


def _signed_sigmas_arcsec(term: Covariance) -> Triple:
    """A term that lessens the variance, as other heads do, is negative."""
    xx, _, _, yy, _, zz = term.terms()
    x, y, z = (math.copysign(math.sqrt(abs(variance)), variance) / ARCSEC for variance in (xx, yy, zz))
    return x, y, z
