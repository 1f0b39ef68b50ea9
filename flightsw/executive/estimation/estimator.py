"""A head's estimator: the bank of motion models, the gyro's filter, and the timing that both run on.

It works about the camera's axes. Each frame goes through `predict`, and then, if it gives a fix, through `innovations`
and `update`. The bank and the gyro's filter each take every fix, and never each other's results, so either can show
that the other is wrong. The estimate is a mixture of the two, weighted by how well each has lately predicted the stars.
"""

import math

import msgspec

from flightsw.executive.estimation.clock import FrameClock
from flightsw.executive.estimation.gyro import Gyro
from flightsw.executive.estimation.motion import configure_bank
from flightsw.executive.estimation.timing import StampTiming
from flightsw.executive.events import Announce
from flightsw.executive.records import Fix, Prediction, SeenRate
from flightsw.executive.settings import Settings
from flightsw.optics import rotation
from flightsw.optics.observer import NO_DISPLACEMENT, Displacement
from flightsw.optics.rotation import NO_TURN, Quaternion, Triple
from flightsw.solving.ladder import UNKNOWN_RATE_RAD_S
from flightsw_ext.attitude.estimate import Covariance, Estimate, along, isotropic, rotated
from flightsw_ext.attitude.motion_bank import MotionBank

_LONGEST_STEP_S = 1e7  # it keeps the covariance finite after any jump of the clock
_PREFERENCE_KEPT = 0.8  # the forgetting factor, per frame, of the log odds between the bank and the gyro
_UNKNOWN_RATE = isotropic(UNKNOWN_RATE_RAD_S**2)


class Innovation(msgspec.Struct, frozen=True, gc=False):
    """How far a fix lies from one prediction of it."""

    turn: Triple
    covariance: Covariance  # that is expected of it
    nis: float  # its square in sigmas: the normalised innovation squared


class FilterState(msgspec.Struct, frozen=True, gc=False):
    """The attitude and the rate at one time. The covariances hold white noise and modelled motion alone."""

    estimate: Estimate | None  # None before the first fix
    rate_rad_s: Triple
    rate_covariance: Covariance
    unseen_turn_rad: float = 0.0  # one sigma of a manoeuvre since the last fix, that no sensor has watched


class Estimator:
    def __init__(self, mounting: Quaternion, settings: Settings, announce: Announce) -> None:
        self.clock, self.timing, self.gyro = FrameClock(announce), StampTiming(), Gyro(mounting, settings)
        self.bank = MotionBank()
        self.fixes = 0  # since the bank last started
        self.fix_s = self.exposure_s = -math.inf  # when the last fix and the present frame were exposed
        self.gyro_weight = 0.0  # in the latest estimate
        self._period_s = math.inf
        self._fix_period_s = self._gyro_log_odds = 0.0
        self.rate_rad_s = NO_TURN  # as best predicted for the present frame, if there has been no manoeuvre
        self.displacement = NO_DISPLACEMENT  # of the present frame's stars
        self._displaced_for: object = (None, None)  # the observer and the site
        self._by_bank: Estimate | None = None  # its prediction of the present frame
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings, self._manoeuvre_rad_s2 = settings, math.radians(settings.manoeuvre_deg_s2)
        self._wildest_rate_rad_s = 2 * max(math.radians(settings.max_rate_deg_s), 2 * UNKNOWN_RATE_RAD_S)
        configure_bank(self.bank, settings)
        self.gyro.configure(settings)

    def reset(self) -> None:
        """Forget the attitude and the clock. The next frame's time is taken whatever it is."""
        self.clock.forget()
        self._start_again()

    def predict(self, time_s: float) -> Prediction | None:
        """Move on to a frame's time. None when that is not after the last frame's."""
        clock, before_s = self.clock, self.clock.time_s
        if not before_s < time_s < math.inf:
            if not clock.is_set_back(time_s, self._settings.clock_reset_frames):
                return None
            self._start_again()
            before_s = -math.inf
        if (displacement := clock.move_to(time_s)) is not self.displacement:
            self._follow_displacement(displacement)
        last_period_s, self._period_s = self._period_s, time_s - before_s
        self.timing.take_stamp(time_s)
        self.gyro.advance(time_s)
        self.exposure_s = exposure_s = time_s + self.timing.offset_s
        state, self._by_bank = self._state_at(exposure_s)
        estimate, since_fix_s = state.estimate, exposure_s - self.fix_s
        rate_sigma_rad_s = state.rate_covariance.largest_sigma()
        self.rate_rad_s, unseen_rad = state.rate_rad_s, state.unseen_turn_rad
        is_by_gyro = self.fixes > 1 and state.estimate is not self._by_bank
        if is_by_gyro and self.bank.rate_covariance(since_fix_s, 0.0).trace() < state.rate_covariance.trace():
            self.rate_rad_s = self.bank.rate(min(since_fix_s, self._fix_period_s))  # one sample is the noisier
        if self.fixes == 1 and rate_sigma_rad_s >= UNKNOWN_RATE_RAD_S:  # the first search begins as if at rest
            unseen_rad += math.radians(self._settings.unknown_rate_deg_s) * since_fix_s / 10
            estimate = self.bank.estimate()
        if estimate and self.timing.variance_s2:
            estimate = estimate.widened(along(state.rate_rad_s, self.timing.variance_s2))
        rate_rad_s, knows_rate = state.rate_rad_s, self.fixes > 1
        if math.hypot(*rate_rad_s) > self._wildest_rate_rad_s:  # a jump gave it, and no search could succeed with it
            rate_rad_s, rate_sigma_rad_s, knows_rate = NO_TURN, UNKNOWN_RATE_RAD_S, False
        return Prediction(
            time_s,
            estimate,
            unseen_rad,
            rate_rad_s,
            rate_sigma_rad_s,
            knows_rate,
            since_fix_s,
            self._period_s,
            min(self._period_s, last_period_s),
            displacement,
        )

    def innovations(self, fix: Fix) -> tuple[Innovation | None, Innovation | None]:
        """Return the fix's innovations against the bank's prediction and against the gyro's, where those exist."""
        noise, gyro = fix.estimate.covariance + fix.lasting, self.gyro
        if self.timing.variance_s2:
            noise += self._timing_noise()
        by_bank = by_gyro = None
        if self._by_bank:
            # The bank knows what to expect of one period. In any longer gap the craft was free to manoeuvre.
            gap_s = self.exposure_s - self.fix_s - self._fix_period_s
            unseen = isotropic(self.unseen_turn_rad(gap_s) ** 2) if gap_s > self._fix_period_s / 2 else None
            by_bank = _innovation(self._by_bank, fix.estimate, noise + unseen if unseen else noise)
        if gyro.is_heard and gyro.is_seated:
            by_gyro = _innovation(self._gyro_prediction(self.exposure_s), fix.estimate, noise)
        return by_bank, by_gyro

    def update(self, fix: Fix, by_gyro: Innovation | None, seen: SeenRate | None) -> FilterState:
        """Fuse the present frame's fix, and return the state at the frame's stamp."""
        measured, timing, bank = fix.estimate, self.timing, self.bank
        if timing.has_jitter:
            timing.take_fix(measured)
            measured = measured.widened(self._timing_noise())
        seconds, self.fix_s = min(self.exposure_s - self.fix_s, _LONGEST_STEP_S), self.exposure_s
        # Once the prediction is good to no better than a radian, whole turns are lost, and the rate with them.
        if self._by_bank and seconds > 0 and (self.fixes < 2 or self._by_bank.covariance.largest_sigma() < 1):
            log_likelihood = bank.update(seconds, measured)
            self.fixes, self._fix_period_s = self.fixes + 1, min(seconds, timing.period_s)
        else:
            rate_rad_s, sigmas_rad_s = seen or (NO_TURN, (UNKNOWN_RATE_RAD_S,))
            bank.start(measured, rate_rad_s, max(sigmas_rad_s) ** 2)
            self.fixes, self._fix_period_s, log_likelihood = 1, 0.0, -math.inf
        state = FilterState(bank.estimate(), bank.rate(0.0), bank.rate_covariance(0.0, 0.0))
        if self.gyro.is_heard:
            state = self._with_gyro(state, fix, measured, by_gyro, log_likelihood)
        estimate = state.estimate if self._settings.use_filter else fix.estimate
        if estimate and timing.offset_s and self._settings.use_filter:
            estimate = estimate.turned(rotation.scaled(state.rate_rad_s, -timing.offset_s))
        return state if estimate is state.estimate else FilterState(estimate, state.rate_rad_s, state.rate_covariance)

    def coast(self, time_s: float, seen: SeenRate | None = None) -> FilterState:
        """The state at a time with no fix, with the rate that the frame showed if that is the better known."""
        state = self._state_at(time_s if self.clock.time_s < time_s < math.inf else self.clock.time_s)[0]
        if seen and max(seen.sigma_rad_s) < state.rate_covariance.largest_sigma():
            x, y, z = seen.sigma_rad_s
            return FilterState(
                state.estimate, seen.rate_rad_s, Covariance(x * x, 0, 0, y * y, 0, z * z), state.unseen_turn_rad
            )
        return state

    def turn_frame(self, turn: Triple) -> None:
        """From now on the same pointing will give fixes that are turned by this much."""
        self.bank.turn(turn)
        self.gyro.filter.turn(turn)
        if self._by_bank:  # the present frame has been predicted already
            self._by_bank = self._by_bank.turned(turn)

    def unseen_turn_rad(self, seconds: float) -> float:
        """One sigma of a manoeuvre that no sensor watches for that long."""
        return min(self._manoeuvre_rad_s2 / 2 * seconds * seconds, math.pi) if seconds < _LONGEST_STEP_S else math.pi

    def _start_again(self) -> None:
        self.fixes, self.fix_s = 0, -math.inf
        self.gyro.forget_clock()
        self.timing.forget_clock()

    def _follow_displacement(self, displacement: Displacement) -> None:
        """A new date or site corrects every star in view in nearly the same way, which is a turn of the fixes."""
        given = (self.clock.observer, self.clock.site)
        if self.fixes and given != self._displaced_for:
            quaternion = self.bank.estimate().quaternion()
            boresight = [rotated(quaternion, (0, 0, 1))]
            (moved,) = displacement.apply(boresight) - self.displacement.apply(boresight)
            x, y, _ = rotated(rotation.inverse(quaternion), moved.tolist())
            self.turn_frame((-y, x, 0.0))
        self.displacement, self._displaced_for = displacement, given

    def _state_at(self, time_s: float) -> tuple[FilterState, Estimate | None]:
        """Return the state from the bank or the gyro, whichever is more certain; and also the bank's own attitude."""
        bank, gyro = self.bank, self.gyro
        if not self.fixes:
            rate_rad_s = gyro.filter.rate() if gyro.is_heard and not gyro.is_rejected else NO_TURN
            return FilterState(None, rate_rad_s, _UNKNOWN_RATE, math.pi), None
        seconds = min(max(time_s - self.fix_s, 0.0), _LONGEST_STEP_S)
        accelerating_s = min(seconds, self._fix_period_s)
        by_bank, unseen_rad = bank.predicted(seconds, accelerating_s), self.unseen_turn_rad(seconds)
        if gyro.is_seated and not gyro.is_rejected and self.fixes > 1:
            ahead_s = min(time_s - gyro.time_s, _LONGEST_STEP_S)
            unwatched_s = max(ahead_s, 0.0) if gyro.is_trusted else seconds
            by_gyro, gyro_unseen_rad = gyro.filter.predicted(ahead_s), self.unseen_turn_rad(unwatched_s)
            if by_gyro.covariance.trace() + 3 * gyro_unseen_rad**2 < by_bank.covariance.trace() + 3 * unseen_rad**2:
                covariance = gyro.filter.rate_covariance(ahead_s) + self._unseen_rate(unwatched_s)
                return FilterState(by_gyro, gyro.filter.rate(), covariance, gyro_unseen_rad), by_bank
        covariance = bank.rate_covariance(seconds, accelerating_s) + self._unseen_rate(seconds)
        return FilterState(by_bank, bank.rate(accelerating_s), covariance, unseen_rad), by_bank

    def _timing_noise(self) -> Covariance:
        """Return the attitude error that an uncertain exposure time causes. It lies along the rate."""
        rate = along(self.rate_rad_s)
        if self.fixes > 1:
            rate += self.bank.rate_covariance(self._fix_period_s, self._fix_period_s)
        return rate * self.timing.variance_s2

    def _unseen_rate(self, seconds: float) -> Covariance:
        return isotropic(min(self._manoeuvre_rad_s2 * seconds, UNKNOWN_RATE_RAD_S) ** 2)

    def _gyro_prediction(self, time_s: float) -> Estimate:
        ahead_s = time_s - self.gyro.time_s
        return self.gyro.filter.predicted(ahead_s).widened(isotropic(self.unseen_turn_rad(abs(ahead_s)) ** 2))

    def _with_gyro(
        self, state: FilterState, fix: Fix, measured: Estimate, by_gyro: Innovation | None, bank_log_likelihood: float
    ) -> FilterState:
        """Update the gyro's filter with the fix, and blend its estimate with the bank's `state`."""
        gyro, ahead_s, gate = self.gyro, self.exposure_s - self.gyro.time_s, self._settings.innovation_gate
        measured = measured.widened(isotropic(self.unseen_turn_rad(abs(ahead_s)) ** 2))
        if by_gyro is None or by_gyro.nis > gate:  # a jump must not be taken for an error of the gyro
            gyro.seat(self.exposure_s, measured)
            self._gyro_log_odds, self.gyro_weight = -gate / 2, 0.0
            return state
        if fix.repeated:  # the same picture again says nothing of the gyro
            return state
        estimate = gyro.update(self.exposure_s, measured, by_gyro.nis)
        # The bank's likelihood is for white noise alone, so the lasting errors are taken out of the gyro's too.
        evidence = (by_gyro.covariance + fix.lasting * -1).log_density(by_gyro.turn) - bank_log_likelihood
        self._gyro_log_odds = _PREFERENCE_KEPT * self._gyro_log_odds + min(max(evidence, -gate), gate)
        # The weight is the logistic function of the log odds.
        self.gyro_weight = weight = 0.0 if gyro.is_rejected else (1 + math.tanh(self._gyro_log_odds / 2)) / 2
        apart = rotation.difference(gyro.filter.rate(), state.rate_rad_s)
        covariance = state.rate_covariance * (1 - weight) + gyro.filter.rate_covariance(ahead_s) * weight
        return FilterState(
            state.estimate and state.estimate.blended(estimate, weight),
            rotation.moved(state.rate_rad_s, apart, weight),
            covariance + along(apart, weight * (1 - weight)),
        )


def _innovation(predicted: Estimate, fix: Estimate, noise: Covariance) -> Innovation:
    turn, covariance = predicted.turn_to(fix), predicted.covariance + noise
    return Innovation(turn, covariance, covariance.chi2(turn))
