"""Checking a gyro against the stars, apart from the filter, which would take any fault for a bias.

Every fifth of a second, the gyro's mean rate between two fixes is set beside the rate that the fixes give. Their
difference is the apparent bias. A sound gyro's stays as it was at a reference comparison, to within noise, scale
error and timing. A faulty one's changes with the rate.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from flightsw.executive.settings import Settings
from flightsw.optics.rotation import Doubles, Triple
from flightsw_ext.attitude.estimate import Estimate

_INTERVAL_S = 0.19  # just under two frames at 10 Hz
_SIGMAS = 6
_SCALE_ERROR = 0.1  # with misalignment: three times the worst of an uncalibrated MEMS part
_TIMING_ERROR_S = 0.03  # the delay of a gyro's own low-pass filter
_BIAS_WANDER_RAD_S = math.radians(0.02)  # in the life of a reference
_REFERENCE_LIFE_S = 60
_MOST_ROUGHNESS_RAD_S = math.radians(1)
_MISMATCHES = 3  # in a row and of one sign; a jump of the stars or a spike in the gyro makes two at most
_AGREEMENT_S = 2.0  # before a gyro is taken back
_PROOF_RAD_S = math.radians(0.3)  # a change of rate that a sound gyro follows and a faulty one cannot
_UNLIKELY_BIAS_RAD_S = math.radians(0.3)

# Each turns the reading of a gyro with that fault into the true rate.
_WIRING_FAULTS = {
    "its sign seems reversed": -np.eye(3),
    "it seems to be in degrees a second, not radians": np.eye(3) * math.pi / 180,
}
_STUCK = "it seems stuck"


class Comparison(NamedTuple):
    """Mean rates over one interval, about the body's axes."""

    time_s: float
    gyro: Doubles
    stars: Doubles
    noise: float  # the most that the two can differ by through noise and timing

    def excess(self, reference: "Comparison") -> Doubles | None:
        """The change of the apparent bias since the reference, if it is more than a sound gyro's could be."""
        change: Doubles = (self.gyro - self.stars) - (reference.gyro - reference.stars)
        rate = max(math.hypot(*self.stars), math.hypot(*reference.stars))
        allowed = math.hypot(self.noise, reference.noise) + _SCALE_ERROR * rate + _BIAS_WANDER_RAD_S
        return change if math.hypot(*change) > allowed else None


_NO_BIAS = Comparison(0.0, np.zeros(3), np.zeros(3), 0.0)


class _Sighting(NamedTuple):
    time_s: float
    estimate: Estimate
    follows_last: bool  # nothing but motion separates it from the one before


class GyroCheck:
    """Give it samples and fixes in the order of their times. `fault` is the likely cause while the gyro is rejected."""

    def __init__(self, settings: Settings, mounting: Doubles) -> None:
        self.settings = settings
        self.fault: str | None = None
        self.is_proven = False  # it has followed a change of rate since it was last rejected
        self.lag_bound_s = math.inf  # the most that the fixes can lag the samples, by the latest comparison
        self._mounting = mounting
        self._reference: Comparison | None = None
        self._fresh_reference: Comparison | None = None  # while rejected: the start of the present agreement
        self._mismatches: list[Doubles] = []
        self._agreed_since_s = math.inf
        self.restart()

    @property
    def agrees(self) -> bool:
        return self._reference is not None and not self._mismatches and not self.fault

    def restart(self) -> None:
        """Begin a new interval, after a gap in the samples or a change of clock."""
        self._waiting: deque[_Sighting] = deque(maxlen=64)  # fixes that the samples have not reached yet
        self._start: _Sighting | None = None
        self._last: Comparison | None = None
        self._sample: tuple[float, Triple] | None = None
        self._sighted_s, self._unbroken = -math.inf, True
        self._turn, self._roughness, self._samples = [0.0, 0.0, 0.0], 0.0, 0

    def add_fix(self, time_s: float, estimate: Estimate, follows_last: bool) -> None:
        self._unbroken &= follows_last
        if self._sample and not 0 <= time_s - self._sighted_s < _INTERVAL_S:
            self._waiting.append(_Sighting(time_s, estimate, self._unbroken))
            self._sighted_s, self._unbroken = time_s, True

    def add_sample(self, time_s: float, rate: Triple) -> None:
        if self._sample and 0 < time_s - self._sample[0] <= self.settings.gyro_timeout_s:
            since_s, earlier = self._sample
            mean = [(a + b) / 2 for a, b in zip(earlier, rate, strict=True)]
            self._roughness += math.dist(earlier, rate)
            self._samples += 1
            while self._waiting and self._waiting[0].time_s <= time_s:
                sighting = self._waiting.popleft()
                self._integrate(mean, sighting.time_s - since_s)
                since_s = sighting.time_s
                self._close_interval(sighting)
            self._integrate(mean, time_s - since_s)
        else:
            self.restart()
        self._sample = time_s, rate

    def reject(self, likely_cause: str) -> None:
        self.fault, self.is_proven = likely_cause, False
        self._fresh_reference, self._agreed_since_s = None, math.inf
        self._mismatches.clear()

    def _integrate(self, rate: list[float], seconds: float) -> None:
        self._turn = [turn + part * seconds for turn, part in zip(self._turn, rate, strict=True)]

    def _close_interval(self, end: _Sighting) -> None:
        start, turn, roughness = self._start, self._turn, self._roughness / max(self._samples, 1)
        self._start, self._turn, self._roughness, self._samples = end, [0.0, 0.0, 0.0], 0.0, 0
        if not (start and end.follows_last and end.time_s > start.time_s):
            return
        seconds, seen = end.time_s - start.time_s, start.estimate.turn_to(end.estimate)
        if seconds > 1 and max(math.hypot(*turn), math.hypot(*seen)) > 0.2:
            return  # turns that large do not add as vectors, and may have gone all the way round
        stars = self._mounting @ seen / seconds
        variance = sum(start.estimate.variances()) + sum(end.estimate.variances())
        variance += math.radians(self.settings.gyro_angle_walk_deg_rt_h / 60) ** 2 * seconds
        last = self._last
        acceleration = math.dist(stars, last.stars) / (end.time_s - last.time_s) if last else 0.0
        noise = _SIGMAS * math.sqrt(variance) / seconds + min(roughness, _MOST_ROUGHNESS_RAD_S)
        gyro = self._mounting @ turn / seconds
        self._last = Comparison(end.time_s, gyro, stars, noise + _TIMING_ERROR_S * acceleration)
        if self.fault:
            self._consider_taking_back(self._last)
        else:
            self._judge(self._last)
        allowed = 2 * (noise + _SCALE_ERROR * math.hypot(*stars) + _BIAS_WANDER_RAD_S)
        if last:  # the jump with which a lag begins is no acceleration, and the gyro does not see it
            acceleration = min(acceleration, math.dist(gyro, last.gyro) / (end.time_s - last.time_s))
        self.lag_bound_s = _TIMING_ERROR_S + allowed / acceleration if self.agrees and acceleration else math.inf

    def _judge(self, now: Comparison) -> None:
        reference, bias = self._reference, now.gyro - now.stars
        excess = bias if self._is_no_bias(now) else now.excess(reference) if reference else None
        if excess is None:
            self._mismatches.clear()
            self.is_proven |= reference is not None and _is_proof(now, reference)
            if not reference or _is_better_reference(now, reference):
                self._reference = now
        elif self._mismatches and excess @ self._mismatches[-1] <= 0:
            self._mismatches = [excess]
        else:
            self._mismatches.append(excess)
        if len(self._mismatches) >= _MISMATCHES:
            self.reject(_likely_cause(now, reference or _NO_BIAS))

    def _is_no_bias(self, now: Comparison) -> bool:
        """At a steady rate any fault looks like a bias. It shows if that is huge, or just what a known fault gives."""
        bias = math.dist(now.gyro, now.stars) - now.noise
        if bias > 3 * math.radians(self.settings.unknown_rate_deg_s) + _SCALE_ERROR * math.hypot(*now.stars):
            return bias > _UNLIKELY_BIAS_RAD_S
        return not self.is_proven and bias > _UNLIKELY_BIAS_RAD_S and _named_fault(now, _NO_BIAS, 0.03) is not None

    def _consider_taking_back(self, now: Comparison) -> None:
        fresh = self._fresh_reference
        if not fresh or now.excess(fresh) is not None:
            fresh = self._fresh_reference = now
        proven = _is_proof(now, fresh)
        known = [reference for reference in (self._reference, _NO_BIAS) if reference]
        steady = now.time_s - fresh.time_s > _REFERENCE_LIFE_S
        agrees = proven or steady or any(now.excess(reference) is None for reference in known)
        if not agrees or self._is_no_bias(now) or (not proven and _named_fault(now, _NO_BIAS, _SCALE_ERROR)):
            self._agreed_since_s = math.inf
            return
        self._agreed_since_s = min(self._agreed_since_s, now.time_s)
        if now.time_s - self._agreed_since_s >= _AGREEMENT_S:
            self.fault, self.is_proven, self._reference = None, proven, now


def _is_proof(now: Comparison, reference: Comparison) -> bool:
    """For two that agree: whether the rate changed by enough to have shown a fault."""
    rate = max(math.hypot(*now.stars), math.hypot(*reference.stars))
    return math.dist(now.stars, reference.stars) > _PROOF_RAD_S + 3 * (now.noise + _SCALE_ERROR * rate)


def _is_better_reference(now: Comparison, reference: Comparison) -> bool:
    is_old = not 0 <= now.time_s - reference.time_s < _REFERENCE_LIFE_S
    return is_old or now.noise < reference.noise / 2


def _named_fault(now: Comparison, reference: Comparison, tolerance: float) -> str | None:
    """The fault, if any, that explains the changes since the reference to within that share of what it causes."""
    gyro, stars = now.gyro - reference.gyro, now.stars - reference.stars
    noise = min(math.hypot(now.noise, reference.noise) / 2, 0.15 * math.hypot(*stars))
    swaps = {
        f"its {'xyz'[a]} and {'xyz'[b]} axes seem swapped": np.eye(3)[order]
        for a, b, order in ((0, 1, [1, 0, 2]), (0, 2, [2, 1, 0]), (1, 2, [0, 2, 1]))
    }
    if math.dist(gyro, stars) < 3 * noise + _SCALE_ERROR * math.hypot(*stars):
        return None
    for cause, repair in (_WIRING_FAULTS | swaps).items():
        if math.dist(repair @ gyro, stars) < noise + tolerance * math.hypot(*stars):
            return cause
    return _STUCK if math.hypot(*gyro) < noise + tolerance * math.hypot(*stars) else None


def _likely_cause(now: Comparison, reference: Comparison) -> str:
    if cause := _named_fault(now, _NO_BIAS, 0.15):
        return cause
    cause, shortfall = _named_fault(now, reference, 0.25), (now.stars - now.gyro) * np.sign(now.stars)
    if cause in (None, _STUCK) and (now.gyro * now.stars > 0).all() and shortfall.max() > -3 * shortfall.min():
        return "it seems saturated or stuck, since it reads less than the stars show"
    if cause:
        return cause
    apart = math.degrees(math.dist(now.gyro, now.stars))
    return f"it is {apart:.2f} deg/s from the stars; check its axes, its scale and its time stamps"
