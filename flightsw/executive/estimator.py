"""A head's estimator: its filter, which owns time, the gyro and validity, and fuses each fix at most once.

It works along the camera's axes. A camera is about eight times worse in roll than across its boresight, and on those
axes the process noise can adapt to each apart. With several heads, fusion/ combines what their estimators find.
"""

import math

import msgspec

from flightsw.executive import events
from flightsw.executive.clock import FrameClock
from flightsw.executive.events import Announce
from flightsw.executive.fix import FAR_AXIS_RAD, AxisShift, Fix, Prediction, SeenRate
from flightsw.executive.gyro import LONGEST_STEP_S, Gyro
from flightsw.executive.jumps import MOST_LATE_FRAMES, Jump, JumpLedger
from flightsw.executive.modes import Mode
from flightsw.executive.settings import Settings
from flightsw.executive.stillness import Stillness
from flightsw.executive.validity import Findings, Reason, reason_against
from flightsw.optics.rotation import ARCSEC, Doubles, Triple
from flightsw.solving.ladder import LEAST_STARS, UNKNOWN_RATE_RAD_S
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.attitude.mekf import Mekf

# A free axis soaks up centroid errors beyond those assumed, so such a fix can be several sigmas out; and
# twice as many if it leaves much of the frame unexplained.
_FREE_CAUTION = 3.0
_GYRO_SCALE_SIGMA = 0.01
_STALE_SIGMAS = 3  # a frame that jumped back along the motion, if it is a stale one, is out by this many sigmas
_UNKNOWN_RATE = (UNKNOWN_RATE_RAD_S,) * 3


class Verdict(msgspec.Struct, frozen=True, gc=False):
    reason: Reason | None  # None when the frame is valid
    estimate: Estimate | None  # its covariance holds every known doubt
    rate_rad_s: Triple
    rate_sigma_rad_s: Triple
    axis_shift: AxisShift | None = None  # newly confirmed, for the head to take into its calibration
    findings: Findings | None = None  # of a frame with a fix


class Estimator:
    def __init__(self, mounting: Doubles, settings: Settings, announce: Announce) -> None:
        self.filter = Mekf()
        self.clock = FrameClock(announce)
        self.gyro = Gyro(self.filter, mounting, settings, announce)
        self._jumps = JumpLedger(announce)
        self._announce = announce
        self._last_fix: Fix | None = None
        self._fix_time_s, self._period_s = -math.inf, math.inf
        self._aberration: Triple = (0.0, 0.0, 0.0)
        self._stillness: Stillness | None = None
        self._unconfirmed_jump: Triple | None = None  # of the frame before
        self._was_unexplained = False
        self._stale_variances: Triple = (0.0, 0.0, 0.0)
        self._stale_frames = 0  # for which those still count
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings = self.gyro.check.settings = settings
        self._manoeuvre_rad_s2 = math.radians(settings.manoeuvre_deg_s2)
        self.filter.smoothing, self.filter.gate = settings.use_filter, settings.innovation_gate
        self.filter.unknown_rate = math.radians(settings.unknown_rate_deg_s)
        self.filter.noise_floor = (settings.quiet_rate_walk_arcsec_s * ARCSEC) ** 2
        self.filter.gyro_drift = (settings.gyro_bias_walk_arcsec_s * ARCSEC) ** 2
        self.filter.gyro_noise = math.radians(settings.gyro_angle_walk_deg_rt_h / 60) ** 2

    def reset(self) -> None:
        """Forget the attitude and the clock. The next frame's time is taken whatever it is."""
        self.clock.forget()
        self._jumps.clear()
        self._start_again()

    def advance(self, time_s: float) -> Prediction | None:
        """Predict to a frame's time. None when that is not after the last frame's."""
        clock, mekf = self.clock, self.filter
        now_s = clock.time_s
        if not now_s < time_s < math.inf:
            if not clock.is_set_back(time_s, self._settings.clock_reset_frames):
                return None
            self._start_again()
            now_s = -math.inf
        clock.move_to(time_s)
        self._period_s = time_s - now_s
        mekf.predict(min(time_s - self.gyro.propagate(now_s, time_s), LONGEST_STEP_S))
        if (aberration := clock.aberration()) is not self._aberration:
            mekf.loosen(math.dist(aberration, self._aberration))
            self._aberration = aberration
        unseen_s = self._unseen_s(time_s)
        return Prediction(
            time_s=time_s,
            estimate=mekf.estimate() if mekf.started else None,
            unseen_turn_rad=self._unseen_turn_rad(unseen_s),
            rate_rad_s=mekf.rate(),
            rate_sigma_rad_s=max(self._rate_sigmas(2 * unseen_s)),  # a manoeuvre takes a frame to be noticed
            knows_rate=mekf.fixes > 0,
            since_fix_s=time_s - self._fix_time_s,
            period_s=self._period_s,
            aberration=aberration,
        )

    def take(self, fix: Fix, seen: SeenRate | None = None) -> Verdict:
        """Gate and fuse the present frame's fix, and judge the result."""
        mekf = self.filter
        if fix.axis_is_new:
            self._jumps.forget_axis(fix.calibration_step_rad)
        if fix.fitted_shift:
            self._jumps.suspect(fix.fitted_shift, fix.noise_doubt)
        is_frozen = self._is_frozen(fix)
        fused = not is_frozen and self._fuse(fix)
        if fused and seen and not (mekf.fixes or mekf.has_gyro):
            mekf.take_rate(*seen)
        axis_shift = self._weigh_jumps(fix) if fused else None
        rate = mekf.rate()
        estimate = self._with_doubts(fix, rate) if fused else self._coasted(self.clock.time_s)
        findings = Findings(
            gyro_contradicts=is_frozen or self._jumps.quarter_turns != 0,
            fused=fused,
            rate_rad_s=math.hypot(*rate),
            sigma_rad=self._sigma_for_validity(fix, estimate) if estimate else math.inf,
        )
        if fused and estimate:
            estimate = estimate.widened(*fix.axis_variance_rad2, 0.0)
        rate_sigmas = self._rate_sigmas(0.0 if fused else self._unseen_s(self.clock.time_s))
        return Verdict(reason_against(findings, self._settings), estimate, rate, rate_sigmas, axis_shift, findings)

    def coast(self, time_s: float, reason: Reason, seen: SeenRate | None = None) -> Verdict:
        """The prediction for a time with no fix, and the rate that the frame showed if that is the better known."""
        time_s = time_s if self.clock.time_s < time_s < math.inf else self.clock.time_s
        rate = SeenRate(self.filter.rate(), self._rate_sigmas(self._unseen_s(time_s)))
        if seen and max(seen.sigma_rad_s) < max(rate.sigma_rad_s):
            rate = seen
        return Verdict(reason_against(reason, self._settings), self._coasted(time_s), *rate)

    def _start_again(self) -> None:
        self._fix_time_s, self._last_fix, self._stillness = -math.inf, None, None
        self._unconfirmed_jump, self._stale_frames = None, 0
        self.gyro.forget_clock()
        self.filter.reset()

    def _unseen_s(self, time_s: float) -> float:
        """For how long the craft has been free to manoeuvre with no sensor watching."""
        watched_s = max(self._fix_time_s, self.gyro.time_s) if self.gyro.is_trusted else self._fix_time_s
        return time_s - watched_s if watched_s > time_s - LONGEST_STEP_S else LONGEST_STEP_S

    def _unseen_turn_rad(self, seconds: float) -> float:
        return self._manoeuvre_rad_s2 / 2 * seconds * seconds if seconds < LONGEST_STEP_S else math.pi

    def _rate_sigmas(self, unseen_s: float) -> Triple:
        """The rate is unknown until two fixes in a row have measured it, whatever a gyro says."""
        mekf = self.filter
        if not (mekf.started and mekf.fixes):
            return _UNKNOWN_RATE
        extra = min(self._manoeuvre_rad_s2 * unseen_s, UNKNOWN_RATE_RAD_S) ** 2
        if mekf.has_gyro:
            extra += self.gyro.last_change_rad_s**2
        return mekf.rate_sigmas(extra)

    def _is_frozen(self, fix: Fix) -> bool:
        """Whether the frame is a repeat, while the gyro has seen a turn."""
        mekf = self.filter
        if not (fix.repeated and mekf.has_gyro and mekf.started):
            self._stillness = None
            return False
        self._stillness = self._stillness or Stillness(mekf, self.clock.time_s - self._period_s)
        x, y, z = (rate + bias for rate, bias in zip(mekf.rate(), mekf.gyro_bias(), strict=True))
        return self._stillness.is_contradicted(self.clock.time_s, (x, y, z), self._settings)

    def _fuse(self, fix: Fix) -> bool:
        """False, with the filter unchanged, for a jump that the next frame must confirm."""
        mekf, first_jump = self.filter, self._unconfirmed_jump
        self._unconfirmed_jump, self._stale_frames = None, max(self._stale_frames - 1, 0)
        if fix.calibration_step_rad:
            mekf.loosen(fix.calibration_step_rad)
        if not mekf.started:
            mekf.restart(fix.estimate)
        elif not (mekf.update(fix.estimate) or self._follow_jump(fix, first_jump)):
            return False
        self._fix_time_s, self._last_fix = self.clock.time_s, fix
        if not (fix.repeated or fix.fitted_camera):
            self.gyro.add_fix(self._fix_time_s, fix.estimate, follows_last=not fix.calibration_step_rad)
        return True

    def _follow_jump(self, fix: Fix, first_jump: Triple | None) -> bool:
        """For a fix outside the innovation gate: start the filter again from it, unless it needs confirming."""
        mekf, now_s = self.filter, self.clock.time_s
        jump, rate, seconds = mekf.estimate().turn_to(fix.estimate), mekf.rate(), now_s - self._fix_time_s
        # A jump is judged as it was when first seen, since a manoeuvre could explain more of it a frame later.
        is_unexplained = bool(first_jump and self._was_unexplained) or (
            mekf.fixes > 0 and not fix.repeated and self._is_beyond_manoeuvre(fix, seconds)
        )
        by_gyro = is_unexplained and self.gyro.is_trusted and self.gyro.check.agrees
        if not first_jump and (by_gyro or (fix.mode is Mode.TRACK and fix.stars < LEAST_STARS)):
            self._announce(events.UNSENSED_JUMP(arcsec=math.hypot(*jump) / ARCSEC) if by_gyro else events.WEAK_JUMP())
            self._unconfirmed_jump, self._was_unexplained = jump, is_unexplained
            return False
        turned_rad = math.hypot(*(part + guess * seconds for part, guess in zip(jump, rate, strict=True)))
        if mekf.fixes == 0 and math.degrees(turned_rad) < self._settings.max_rate_deg_s * seconds:
            mekf.difference(fix.estimate)  # this is no jump, but the first measurement of a high rate
            return True
        found = Jump(jump, fix.estimate.variances(), rate, self._period_s)
        is_turned = self._jumps.enter_quarter_turns(jump, mekf.has_gyro)
        if is_unexplained and fix.fitted_shift and not is_turned:
            # The fit's prior may have kept it from following the axis all the way, and the jump is the rest.
            self._jumps.suspect(AxisShift(jump[0] + fix.fitted_shift.x, jump[1] + fix.fitted_shift.y, 0.0), 1.0)
        elif is_unexplained and not is_turned:
            # A jump that has grown since the last frame is a gyro going wrong, not a step in the picture.
            is_step = first_jump is not None and found.is_like(first_jump)
            self._jumps.enter(found, by_gyro and is_step)
        if not fix.repeated and found.could_be_stale():
            x, y, z = ((part / _STALE_SIGMAS) ** 2 for part in jump)
            self._stale_variances, self._stale_frames = (x, y, z), MOST_LATE_FRAMES + 1
        self._announce(events.FILTER_RESTARTED())
        mekf.restart(fix.estimate)
        return True

    def _is_beyond_manoeuvre(self, fix: Fix, seconds: float) -> bool:
        unseen_s = self._unseen_s(self.clock.time_s)
        if round(unseen_s / self._period_s) == 2:  # a step in the picture makes windows miss, which costs one frame
            unseen_s = self._period_s
        allowed_rad = self._unseen_turn_rad(unseen_s)
        if self.gyro.is_trusted:
            allowed_rad += _GYRO_SCALE_SIGMA * self.gyro.last_change_rad_s * seconds
        return self.filter.surprise(fix.estimate, allowed_rad) > self.filter.gate

    def _weigh_jumps(self, fix: Fix) -> AxisShift | None:
        jumps = self._jumps
        if jumps.is_clear:
            return None
        if self.gyro.check.lag_bound_s < jumps.lag_s:
            jumps.lag_s = 0.0
        if not fix.axis_evidence or fix.repeated:
            return None
        return jumps.weigh(fix.axis_evidence, (1 - fix.lasting_share) / fix.noise_doubt)

    def _with_doubts(self, fix: Fix, rate: Triple) -> Estimate:
        """The filter's estimate, widened by all that it does not model. The axis's error is added later."""
        estimate = self.filter.cautious_estimate(fix.estimate)
        if fix.repeated:  # seeing the same noise again has taught the filter nothing
            shortfalls = zip(fix.estimate.variances(), estimate.variances(), strict=True)
            estimate = estimate.widened(*(max(alone - filtered, 0.0) for alone, filtered in shortfalls))
        elif fix.lasting_share and self._settings.use_filter:
            estimate = estimate.plus_share_of(fix.estimate, fix.lasting_share)
        if fix.noise_doubt > 1:
            estimate = estimate.plus_share_of(self.filter.estimate(), fix.noise_doubt - 1)
        if not self._jumps.is_clear:
            estimate = estimate.widened(*self._jumps.variances(rate, fix.fitted_shift))
        return estimate.widened(*self._stale_variances) if self._stale_frames else estimate

    def _sigma_for_validity(self, fix: Fix, estimate: Estimate) -> float:
        if fix.axis_is_reference and not fix.fitted_camera:
            estimate = estimate.widened(*fix.axis_variance_rad2, 0.0)
        sigma_rad = estimate.largest_sigma_rad()
        if fix.fitted_camera:  # it is so loose that a prediction gone stale could outvote it
            apart_rad = math.hypot(*estimate.turn_to(fix.estimate))
            # The prior holds a far axis back by the same amount in every frame, so the filter cannot average that out.
            is_far = fix.fitted_shift and math.hypot(fix.fitted_shift.x, fix.fitted_shift.y) > FAR_AXIS_RAD
            fitted = fix.estimate if is_far else self.filter.estimate()
            fitted_rad = _FREE_CAUTION * (1 + fix.partial) * fitted.largest_sigma_rad()
            return max(sigma_rad, fitted_rad, apart_rad / 2)
        return sigma_rad

    def _coasted(self, time_s: float) -> Estimate | None:
        mekf, fix = self.filter, self._last_fix
        if not (mekf.started and fix):
            return None
        estimate = mekf.look_ahead(min(time_s - self.clock.time_s, LONGEST_STEP_S))
        unseen = self._unseen_turn_rad(self._unseen_s(time_s)) ** 2
        estimate = estimate.plus_share_of(fix.estimate, 1.0 if fix.repeated else fix.lasting_share)
        estimate = estimate.widened(*self._jumps.variances(mekf.rate(), fix.fitted_shift)).widened(
            *fix.axis_variance_rad2, 0.0
        )
        x, y, z = (unseen + (part / 2) ** 2 for part in self._unconfirmed_jump or (0, 0, 0))  # the fix may be right
        return estimate.widened(x, y, z)
