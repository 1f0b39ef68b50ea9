"""A head's estimator: its filter, which owns time, the gyro and validity, and fuses each fix at most once.

It works along the camera's axes. A camera is about eight times worse in roll than across its boresight, and on those
axes the process noise can adapt to each apart. With several heads, fusion/ combines what their estimators find.
"""

import math

import msgspec

from flightsw.executive import events
from flightsw.executive.clock import FrameClock
from flightsw.executive.events import Announce
from flightsw.executive.gyro import Gyro
from flightsw.executive.jumps import MOST_LATE_FRAMES, Jump, JumpLedger
from flightsw.executive.modes import Mode
from flightsw.executive.settings import Settings
from flightsw.executive.sighting import SeenRate
from flightsw.executive.stillness import Stillness
from flightsw.executive.validity import Findings, Reason, reason_against
from flightsw.optics.rotation import ARCSEC, Doubles, Triple
from flightsw.solving.ladder import LEAST_STARS, UNKNOWN_RATE_RAD_S
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.track.fix_filter import LONGEST_STEP_S, FixFilter
from flightsw_ext.track.records import AxisShift, Fix, Prediction

_GYRO_SCALE_SIGMA = 0.01
_STALE_SIGMAS = 3  # a frame that jumped back along the motion, if it is a stale one, is out by this many sigmas
_NO_DOUBTS = (0.0, 0.0, 0.0)


class Verdict(msgspec.Struct, frozen=True, gc=False):
    reason: Reason | None  # None when the frame is valid
    estimate: Estimate | None  # its covariance holds every known doubt
    rate_rad_s: Triple
    rate_sigma_rad_s: Triple
    axis_shift: AxisShift | None = None  # newly confirmed, for the head to take into its calibration
    findings: Findings | None = None  # of a frame with a fix


class Estimator:
    def __init__(self, mounting: Doubles, settings: Settings, announce: Announce) -> None:
        self.filter = FixFilter(UNKNOWN_RATE_RAD_S)
        self.clock = FrameClock(announce)
        self.gyro = Gyro(self.filter, mounting, settings, announce)
        self._jumps = JumpLedger(announce)
        self._announce = announce
        self._stillness: Stillness | None = None
        self._unconfirmed_jump: Triple | None = None  # of the frame before
        self._was_unexplained = False
        self._restart_rad: float | None = None  # the jump that restarted the filter at the last fix, if it had a rate
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings = self.gyro.check.settings = settings
        self.filter.manoeuvre_rad_s2 = math.radians(settings.manoeuvre_deg_s2)
        self.filter.smoothing, self.filter.gate = settings.use_filter, settings.innovation_gate
        self.filter.unknown_rate = math.radians(settings.unknown_rate_deg_s)
        self.filter.noise_floor = (settings.quiet_rate_walk_arcsec_s * ARCSEC) ** 2
        self.filter.gyro_drift = (settings.gyro_bias_walk_arcsec_s * ARCSEC) ** 2
        self.filter.gyro_noise = math.radians(settings.gyro_angle_walk_deg_rt_h / 60) ** 2

    @property
    def picture_is_turned(self) -> bool:
        return self._jumps.quarter_turns != 0

    def take_picture_as_upright(self) -> None:
        self._jumps.quarter_turns = 0

    def reset(self) -> None:
        """Forget the attitude and the clock. The next frame's time is taken whatever it is."""
        self.clock.forget()
        self._jumps.clear()
        self._start_again()

    def advance(self, time_s: float) -> Prediction | None:
        """Predict to a frame's time. None when that is not after the last frame's."""
        clock = self.clock
        now_s = clock.time_s
        if not now_s < time_s < math.inf:
            if not clock.is_set_back(time_s, self._settings.clock_reset_frames):
                return None
            self._start_again()
            now_s = -math.inf
        aberration = clock.move_to(time_s)
        return self.filter.advance(self.gyro.propagate(now_s, time_s), time_s, aberration)

    def take(self, fix: Fix, mode: Mode, seen: SeenRate | None) -> Verdict:
        """Gate and fuse the present frame's fix, which was found in that mode, and judge the result."""
        mekf, jumps = self.filter, self._jumps
        if fix.axis_is_new:
            jumps.forget_axis(fix.calibration_step_rad)
        if fix.fitted_shift:
            jumps.suspect(fix.fitted_shift, fix.noise_doubt)
        if not (fix.repeated and mekf.has_gyro and mekf.started):
            self._stillness = None
        elif self._is_frozen():
            return self._set_aside(fix, is_frozen=True)
        if not self._fuse(fix, mode):
            return self._set_aside(fix, is_frozen=False)
        if seen and not (mekf.fixes or mekf.has_gyro):
            mekf.take_rate(*seen)
        rate, axis_shift, doubts = mekf.rate(), None, _NO_DOUBTS
        if not jumps.is_clear:
            axis_shift = self._weigh_jumps(fix)
            doubts = jumps.variances(rate, fix.fitted_shift)
        estimate, sigma_rad = mekf.after_fix(doubts)
        findings = Findings(
            gyro_contradicts=jumps.quarter_turns != 0, fused=True, rate_rad_s=math.hypot(*rate), sigma_rad=sigma_rad
        )
        reason = reason_against(findings, self._settings)
        return Verdict(reason, estimate, rate, mekf.honest_rate_sigmas(0.0), axis_shift, findings)

    def coast(self, time_s: float, reason: Reason, seen: SeenRate | None = None) -> Verdict:
        """The prediction for a time with no fix, and the rate that the frame showed if that is the better known."""
        time_s = time_s if self.clock.time_s < time_s < math.inf else self.clock.time_s
        rate = self._coasted_rate(time_s)
        if seen and max(seen.sigma_rad_s) < max(rate.sigma_rad_s):
            rate = seen
        return Verdict(reason_against(reason, self._settings), self._coasted(time_s), *rate)

    def _set_aside(self, fix: Fix, is_frozen: bool) -> Verdict:
        """For a fix that is not fused."""
        estimate, rate = self._coasted(self.clock.time_s), self._coasted_rate(self.clock.time_s)
        findings = Findings(
            gyro_contradicts=is_frozen or self.picture_is_turned,
            fused=False,
            rate_rad_s=math.hypot(*rate.rate_rad_s),
            sigma_rad=self.filter.sigma_for_validity(fix, estimate) if estimate else math.inf,
        )
        return Verdict(reason_against(findings, self._settings), estimate, *rate, findings=findings)

    def _start_again(self) -> None:
        self._stillness = self._unconfirmed_jump = self._restart_rad = None
        self.gyro.forget_clock()
        self.filter.reset()

    def _is_frozen(self) -> bool:
        """For a frame that is a repeat: whether the gyro has seen a turn since the first of them."""
        mekf = self.filter
        self._stillness = self._stillness or Stillness(mekf, self.clock.time_s - mekf.period_s)
        x, y, z = (rate + bias for rate, bias in zip(mekf.rate(), mekf.gyro_bias(), strict=True))
        return self._stillness.is_contradicted(self.clock.time_s, (x, y, z), self._settings)

    def _fuse(self, fix: Fix, mode: Mode) -> bool:
        """False, with the filter unchanged, for a jump that the next frame must confirm."""
        first_jump, self._unconfirmed_jump = self._unconfirmed_jump, None
        if self._restart_rad is not None:
            self._check_after_restart(fix, self._restart_rad)
        if not self.filter.fuse(fix):
            if not self._follow_jump(fix, mode, first_jump):
                return False
            self.filter.note_fused(fix)
        if self.gyro.is_heard and not (fix.repeated or fix.fitted_camera):
            self.gyro.check.add_fix(self.clock.time_s, fix.estimate, follows_last=not fix.calibration_step_rad)
        return True

    def _follow_jump(self, fix: Fix, mode: Mode, first_jump: Triple | None) -> bool:
        """For a fix outside the innovation gate: start the filter again from it, unless it needs confirming."""
        mekf, now_s = self.filter, self.clock.time_s
        jump, rate, seconds = mekf.estimate().turn_to(fix.estimate), mekf.rate(), now_s - mekf.fix_time_s
        # A jump is judged as it was when first seen, since a manoeuvre could explain more of it a frame later.
        is_unexplained = bool(first_jump and self._was_unexplained) or (
            mekf.fixes > 0 and not fix.repeated and self._is_beyond_manoeuvre(fix, seconds)
        )
        by_gyro = is_unexplained and self.gyro.is_trusted and self.gyro.check.agrees
        if not first_jump and (by_gyro or (mode is Mode.TRACK and fix.stars < LEAST_STARS)):
            self._announce(events.UNSENSED_JUMP(arcsec=math.hypot(*jump) / ARCSEC) if by_gyro else events.WEAK_JUMP())
            self._unconfirmed_jump, self._was_unexplained = jump, is_unexplained
            return False
        turned_rad = math.hypot(*(part + guess * seconds for part, guess in zip(jump, rate, strict=True)))
        if mekf.fixes == 0 and math.degrees(turned_rad) < self._settings.max_rate_deg_s * seconds:
            mekf.difference(fix.estimate)  # this is no jump, but the first measurement of a high rate
            return True
        found = Jump(jump, fix.estimate.variances(), rate, mekf.period_s)
        is_turned = self._jumps.enter_quarter_turns(jump, mekf.has_gyro)
        if is_unexplained and fix.fitted_shift and not is_turned:
            # The fit's prior may have kept it from following the axis all the way, and the jump is the rest.
            self._jumps.suspect(AxisShift(jump[0] + fix.fitted_shift.x, jump[1] + fix.fitted_shift.y, 0.0), 1.0)
        elif is_unexplained and not is_turned:
            # A jump that has grown since the last frame is a gyro going wrong, not a step in the picture.
            is_step = first_jump is not None and found.is_like(first_jump)
            self._jumps.enter(found, by_gyro and is_step)
        elif mekf.fixes and seconds <= mekf.period_s and not (is_turned or fix.repeated or fix.fitted_shift):
            self._jumps.suspect_if_large(jump)
        if not fix.repeated and found.could_be_stale():
            x, y, z = ((part / _STALE_SIGMAS) ** 2 for part in jump)
            mekf.doubt_for_a_while((x, y, z), MOST_LATE_FRAMES + 1)
        self._announce(events.FILTER_RESTARTED())
        self._restart_rad = math.hypot(*jump) if mekf.fixes and seconds <= mekf.period_s else None
        mekf.restart(fix.estimate)
        return True

    def _check_after_restart(self, fix: Fix, restart_rad: float) -> None:
        """The filter would take any second jump for a change of rate. One that no manoeuvre explains may be a shift."""
        mekf, self._restart_rad = self.filter, None
        x, y, _ = mekf.estimate().turn_to(fix.estimate)
        # An acceleration that made the first jump makes the second three times as large.
        allowed_rad = 3 * (restart_rad + mekf.unseen_turn_rad(self.clock.time_s - mekf.fix_time_s + mekf.period_s))
        if math.hypot(x, y) > allowed_rad + fix.calibration_step_rad and not (fix.repeated or fix.fitted_camera):
            self._jumps.suspect(AxisShift(x, y, 0.0), 1.0)

    def _is_beyond_manoeuvre(self, fix: Fix, seconds: float) -> bool:
        mekf = self.filter
        unseen_s = mekf.unseen_s(self.clock.time_s)
        if round(unseen_s / mekf.period_s) == 2:  # a step in the picture makes windows miss, which costs one frame
            unseen_s = mekf.period_s
        allowed_rad = mekf.unseen_turn_rad(unseen_s)
        if self.gyro.is_trusted:
            allowed_rad += _GYRO_SCALE_SIGMA * mekf.gyro_step_rad_s * seconds
        return mekf.surprise(fix.estimate, allowed_rad) > mekf.gate

    def _weigh_jumps(self, fix: Fix) -> AxisShift | None:
        jumps = self._jumps
        if self.gyro.check.lag_bound_s < jumps.lag_s:
            jumps.lag_s = 0.0
        if not fix.axis_evidence or fix.repeated:
            return None
        return jumps.weigh(fix.axis_evidence, (1 - fix.lasting_share) / fix.noise_doubt)

    def _coasted_rate(self, time_s: float) -> SeenRate:
        return SeenRate(self.filter.rate(), self.filter.honest_rate_sigmas(self.filter.unseen_s(time_s)))

    def _coasted(self, time_s: float) -> Estimate | None:
        mekf, fix = self.filter, self.filter.last_fix
        if not (mekf.started and fix):
            return None
        estimate = mekf.look_ahead(min(time_s - self.clock.time_s, LONGEST_STEP_S))
        unseen = mekf.unseen_turn_rad(mekf.unseen_s(time_s)) ** 2
        estimate = estimate.plus_share_of(fix.estimate, 1.0 if fix.repeated else fix.lasting_share)
        estimate = estimate.widened(*self._jumps.variances(mekf.rate(), fix.fitted_shift)).widened(
            *fix.axis_variance_rad2, 0.0
        )
        x, y, z = (unseen + (part / 2) ** 2 for part in self._unconfirmed_jump or (0, 0, 0))  # the fix may be right
        return estimate.widened(x, y, z)
