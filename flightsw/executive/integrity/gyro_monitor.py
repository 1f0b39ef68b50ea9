"""Whether the gyro may be used, and whether it shows a repeated picture to be out of date.

The gyro's filter holds its ordinary errors, so a sound gyro predicts the stars to within its covariance. A faulty one
fails to as soon as the rate changes. At a steady rate any fault looks like a bias, and shows only if that bias is huge,
or is just what a known fault would give. A rejected gyro's filter runs on afresh, so that it can prove itself again.
"""

import math

from flightsw.executive import events
from flightsw.executive.estimation.estimator import Estimator, Innovation
from flightsw.executive.estimation.gyro import GyroState
from flightsw.executive.events import Announce
from flightsw.executive.integrity import faults
from flightsw.executive.integrity.faults import DECISIVE, STRONGEST_FRAME, Hypothesis
from flightsw.executive.integrity.gyro_causes import RateComparison, likely_cause, named_fault
from flightsw.executive.settings import Settings
from flightsw.optics import rotation
from flightsw.optics.rotation import NO_TURN, Quaternion, Triple
from flightsw_ext.attitude.estimate import rotated

_EVEN_NIS = 16  # at which a faulty gyro is as likely as a sound one; a sound one's is over this in one frame in 900
_STRAY_FRAMES = 15  # in a row with new samples, but none near the frame's time: longer than a burst is held up
_AGREEMENT_S = 2.0  # before a gyro is taken back
_PROOF_RAD_S = math.radians(0.3)  # a change of rate that a sound gyro follows and a faulty one cannot
_SAME_BIAS_RAD_S = math.radians(0.05)  # what a MEMS gyro's bias wanders by in some minutes
_CALIBRATED = 0.03  # of the rate: how nearly a known fault must explain a steady reading


class GyroMonitor:
    def __init__(self, estimator: Estimator, mounting: Quaternion, settings: Settings, announce: Announce) -> None:
        self.settings, self.mounting = settings, mounting
        self.hypothesis = Hypothesis(faults.FAULTY_GYRO)
        self.frozen = Hypothesis(faults.FROZEN_PICTURE)
        self._estimator, self._gyro, self._announce = estimator, estimator.gyro, announce
        self._state = GyroState.ABSENT  # as last announced
        self._is_proven = self._was_rejected = False
        self._first_rate: Triple | None = None  # that the stars showed since the gyro's filter last started
        self._earlier = RateComparison(NO_TURN, NO_TURN)  # the last with nothing held against the gyro
        self._known_bias = NO_TURN  # the bias at that same time, or zero if the gyro was not yet proven
        self._agreed_since_s = math.inf
        self._stray_frames = 0
        self._still_s, self._still_turn = 0.0, NO_TURN  # since a picture first repeated

    def note_samples(self, frame_s: float) -> None:
        """Call this for each frame, once the samples up to its time have been taken."""
        gyro = self._gyro
        newest_s, gyro.newest_s = gyro.newest_s, None
        if gyro.is_heard:
            self._stray_frames = 0
        elif newest_s is not None:
            self._stray_frames += 1
            if self._stray_frames >= _STRAY_FRAMES and not gyro.is_rejected:
                self._reject(f"it seems to be on another clock, {newest_s - frame_s:+.6g} s from the camera's")
        state = gyro.state
        if state is GyroState.IN_USE and self._state is not GyroState.IN_USE:
            self._announce(events.GYRO_IN_USE())
        elif state is GyroState.ABSENT and self._state is GyroState.IN_USE:
            self._announce(events.GYRO_STOPPED())
        self._state = state

    def contradicts(self, is_repeat: bool, period_s: float) -> bool:
        """Whether the gyro has turned while the picture stood still. An unmeasured bias is taken to be small."""
        gyro = self._gyro
        if not (is_repeat and gyro.state is GyroState.IN_USE and period_s < math.inf):
            self._still_s, self._still_turn, self.frozen.log_odds = 0.0, NO_TURN, -DECISIVE
            return False
        self._still_s += period_s
        self._still_turn = rotation.moved(self._still_turn, gyro.filter.rate(), period_s)
        bias_sigma = min(gyro.filter.bias_covariance().largest_sigma(), _SAME_BIAS_RAD_S / 5)
        variance = (bias_sigma * self._still_s) ** 2 + gyro.filter.angle_density * self._still_s
        sample_variance = gyro.filter.rate_covariance(0.0).trace() - gyro.filter.bias_covariance().trace()
        variance += max(sample_variance, 0.0) * period_s * self._still_s / 3
        if not self.frozen.is_confirmed:  # once it has, the picture is out of date for as long as it stays the same
            self.frozen.weigh(math.hypot(*self._still_turn) ** 2 / variance / 2)
        return self.frozen.is_confirmed

    def take(self, by_gyro: Innovation, by_bank: Innovation | None, time_s: float) -> None:
        """Call this once the bank has taken the fix."""
        gyro, hypothesis, bank = self._gyro, self.hypothesis, self._estimator.bank
        evidence = (by_gyro.nis - _EVEN_NIS) / 4
        if evidence > 0 and by_bank and by_bank.nis > _EVEN_NIS:
            # If the bank missed the fix in just the same way, it was the stars that jumped.
            apart = (by_gyro.covariance + by_bank.covariance).chi2(rotation.difference(by_gyro.turn, by_bank.turn))
            evidence = min(evidence, max(apart - _EVEN_NIS, 0.0) / 4)
        rate, rate_sigma = bank.rate(0.0), bank.rate_covariance(0.0, 0.0).largest_sigma()
        now = RateComparison(rotated(self.mounting, gyro.filter.reading()), rotated(self.mounting, rate))
        if not self._is_proven and self._is_not_just_bias(now, rate_sigma):
            evidence = STRONGEST_FRAME
        hypothesis.add(evidence)
        if hypothesis.is_confirmed and evidence > 0:
            if not gyro.is_rejected:
                self._reject(likely_cause(now, self._earlier))
            self._start_again()
        elif not hypothesis.is_open:
            self._note_agreement(now, rate_sigma, time_s)
        gyro.is_trusted = not hypothesis.is_open and (self._is_proven or not self._was_rejected)

    def _is_not_just_bias(self, now: RateComparison, rate_sigma: float) -> bool:
        """Whether the gyro differs from the stars by too much for a bias, or by just what a known fault would give."""
        apart = math.dist(now.reading, now.stars) - 5 * rate_sigma
        if apart > 3 * math.radians(self.settings.unknown_rate_deg_s) + 3 * _CALIBRATED * math.hypot(*now.stars):
            return True
        return apart > _PROOF_RAD_S and named_fault(now, _CALIBRATED) is not None

    def _note_agreement(self, now: RateComparison, rate_sigma: float, time_s: float) -> None:
        gyro = self._gyro
        if rate_sigma < _PROOF_RAD_S / 10:
            self._first_rate = self._first_rate or now.stars
            self._is_proven |= math.dist(now.stars, self._first_rate) > _PROOF_RAD_S + math.hypot(*now.stars) / 4
        if not gyro.is_rejected:
            self._earlier = now
            self._known_bias = gyro.filter.bias() if self._is_proven else NO_TURN
            return
        self._agreed_since_s = min(self._agreed_since_s, time_s)
        has_same_bias = math.dist(gyro.filter.bias(), self._known_bias) < _SAME_BIAS_RAD_S
        if time_s - self._agreed_since_s >= _AGREEMENT_S and (self._is_proven or has_same_bias):
            gyro.is_rejected = False
            self._announce(events.GYRO_TAKEN_BACK())

    def _reject(self, cause: str) -> None:
        self._announce(events.GYRO_REJECTED(likely_cause=cause))
        self._gyro.is_rejected, self._gyro.is_trusted, self._was_rejected = True, False, True
        self._start_again()

    def _start_again(self) -> None:
        self._gyro.forget_calibration()
        self._is_proven, self._first_rate, self._agreed_since_s = False, None, math.inf
