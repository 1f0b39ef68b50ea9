"""Hypotheses that the picture is false: that the axis has shifted, or that the frames are older than their stamps.

Either leaves each frame a true star pattern at a wrong attitude. Each jump opens a hypothesis for every fault that it
could be, and for every sum of that with one that is still open. A step that undoes an open one closes it.
"""

import math

from flightsw.executive import events
from flightsw.executive.estimation.estimator import Estimator, Innovation
from flightsw.executive.events import Announce
from flightsw.executive.integrity import faults
from flightsw.executive.integrity.faults import DECISIVE, RARE, STRONGEST_FRAME, Fault, Hypothesis, misfit_cost
from flightsw.executive.integrity.jumps import Jump
from flightsw.executive.records import AxisEstimate, AxisShift, Fix, PixelShift, Prediction
from flightsw.optics import rotation
from flightsw.optics.rotation import Triple
from flightsw_ext.attitude.estimate import Covariance, along, isotropic
from flightsw_ext.match.verifier import REFOCUSING_LIMIT

_MOST_OPEN = 6  # of each fault; the least likely are dropped
_FRAME_FREEDOM = 30  # with which a frame's noise is known, as far as its tails go
_ROUGHNESS_FREEDOM = 14  # the same for a lens's roughness: so many smooth errors show it
_LEAST_FOCAL_STEP = 1e-3  # a smaller one may be a rough lens seen through other stars
_SHOCK_LOG_ODDS = math.log(0.05)  # that the axis has moved too, in a shock that moved the focal length
_SHOCK_CHI2 = -2 * math.log(1e-3)  # of a frame that only NDSIA solves: its axis shows a shock, at a thousand to one
_SHOCK_FRAMES = 20  # for which that prior holds, if the stars speak against a shift
_INCONCLUSIVE = math.log(0.1)  # the stars speak against a shift once the Bayes factor is under this
_STEP_MEMORY = 300  # frames: the gate settles where about one in this many is taken for a step
_LONGEST_LAG_S = 5.0  # that any camera's buffers hold


class _Shift(Hypothesis):
    """The hypothesis that the optical axis has shifted by `shift_px`."""

    def __init__(
        self, fault: Fault, shift_px: PixelShift, spread: Covariance, jump: Jump | None, extra_log_odds: float
    ) -> None:
        super().__init__(fault, spread=spread)
        self.shift_px, self.jump, self.extra_log_odds = shift_px, jump, extra_log_odds
        self._sum = 0.0

    def take(self, fix: Fix) -> None:
        """The frames' evidence is averaged, and counts for as many frames as have errors of their own."""
        lens = fix.lens
        self.age += 1
        evidence = misfit_cost(lens.axis_chi2(0, 0), _FRAME_FREEDOM)
        evidence -= misfit_cost(lens.axis_chi2(*self.shift_px), _FRAME_FREEDOM)
        # A partial match leaves out the stars that a shift moves most, and any one frame may hold a misnamed star.
        self._sum += max(evidence, 0.0 if fix.is_partial else -STRONGEST_FRAME)
        bend = self._sum / (lens.white_fraction + self.age * (1 - lens.white_fraction))
        self.weigh(bend + self.extra_log_odds + (self.jump.step_evidence if self.jump else 0.0))
        self.turn = lens.turn_of(*self.shift_px)


class _Lag(Hypothesis):
    """The hypothesis that the frames are `lag_s` older than their stamps."""

    def __init__(self, lag_s: float, jump: Jump, extra_log_odds: float, delay_s: float) -> None:
        super().__init__(faults.LATE_FRAMES)
        self.lag_s, self.jump, self.extra_log_odds, self._delay_s = lag_s, jump, extra_log_odds, delay_s

    def take(self, estimator: Estimator) -> None:
        """A change of rate shows how far the fixes are behind the gyro, as that filter's delay."""
        gyro = estimator.gyro
        measured_s, variance = self._delay_s - gyro.filter.delay_s, gyro.filter.delay_variance + (self.lag_s / 5) ** 2
        by_delay = (measured_s**2 - (measured_s - self.lag_s) ** 2) / variance / 2 if gyro.is_trusted else 0.0
        self.age += 1
        self.weigh(min(by_delay, 0.0) + self.extra_log_odds + self.jump.step_evidence)
        self.turn = rotation.scaled(estimator.rate_rad_s, -self.lag_s)
        self.spread = isotropic(estimator.unseen_turn_rad(self.lag_s) ** 2 / 4 + (math.hypot(*self.turn) / 20) ** 2)


class PictureMonitor:
    def __init__(self, estimator: Estimator, axis_sigma_px: float, announce: Announce) -> None:
        """`axis_sigma_px` is one sigma of how far a shock moves the axis."""
        self.confirmed_shift: AxisShift | None = None  # by the present frame, for the head to take up
        self.gate_factor = 1.0  # steps that keep coming are ordinary for this camera, as with compressed video
        self._estimator, self._axis_sigma_px, self._announce = estimator, axis_sigma_px, announce
        self._jumps: list[Jump] = []  # that are still watched
        self._shifts: list[_Shift] = []
        self._lags: list[_Lag] = []
        self._bend: _Shift | None = None
        self._bend_evidence = 0.0  # the log of its Bayes factor
        self._shock_age = math.inf  # frames since the optics changed by more than heat explains

    @property
    def hypotheses(self) -> list[Hypothesis]:
        if self._bend and self._bend.is_open:
            return [*self._shifts, *self._lags, self._bend]
        return [*self._shifts, *self._lags]

    @property
    def new_jump(self) -> Jump | None:
        """The present frame's jump, if it made one."""
        return self._jumps[-1] if self._jumps and self._jumps[-1].frames == 0 else None

    def forget_clock(self) -> None:
        self._jumps.clear()

    def follow_axis(self, move_px: PixelShift, sigma_px: float) -> None:
        """The axis in use has moved by that much, and is now known to that sigma."""
        for shift in self._shifts:
            shift.shift_px = shift.shift_px[0] - move_px[0], shift.shift_px[1] - move_px[1]
        near_px = 4 * sigma_px + math.hypot(*move_px) / 10
        self._shifts = [shift for shift in self._shifts if math.hypot(*shift.shift_px) > near_px]
        self._bend = None

    def hear_other_head(self, difference: Triple, covariance: Covariance) -> None:
        """Another head would differ from this one by the effect of any fault that has only just begun."""
        begun: list[_Shift | _Lag] = [*self._shifts, *self._lags]
        for one in begun:
            if one.jump and one.age < _SHOCK_FRAMES:
                spread = covariance + one.spread
                evidence = (spread.chi2(difference) - spread.chi2(rotation.difference(difference, one.turn))) / 2
                one.extra_log_odds += min(max(evidence, -DECISIVE / 3), 0.0)

    def take(
        self, fix: Fix, prediction: Prediction, jump: Jump | None, by_gyro: Innovation | None, gate: float
    ) -> None:
        self.confirmed_shift, self.gate_factor = None, self.gate_factor ** (1 - 1 / _STEP_MEMORY)
        if self._jumps:
            jump = self._follow_jumps(fix, jump, by_gyro, gate)
        if jump:
            self._open(jump, fix)
        if fix.file_axis_px:
            self._suspect_return(fix, fix.file_axis_px, prediction)
        # The head has dropped the residuals. If they showed a shift, it goes on as a plain one. If they showed none,
        # the hypothesis rested on its prior alone, and the new residuals weigh it.
        if self._bend and fix.learning_began and self._bend_evidence > 0:
            bend, self._bend = self._bend, None
            self._shifts.append(_Shift(bend.fault, bend.shift_px, bend.spread, None, bend.log_odds - RARE))
        if self._shifts:
            self._weigh_shifts(fix)
        for lag in self._lags:
            lag.take(self._estimator)
        if self._lags:
            self._lags = [lag for lag in self._lags if lag.is_open]
        self._weigh_bend(fix)

    def _follow_jumps(self, fix: Fix, new: Jump | None, by_gyro: Innovation | None, gate: float) -> Jump | None:
        """Returns the new jump, unless it only undoes one of these."""
        for jump in self._jumps:
            jump.follow(fix.estimate, self._estimator.exposure_s, by_gyro, gate)
            if jump.has_come_back:
                self._close(jump)
                new = None
            elif not jump.is_watched and jump.step_evidence > -DECISIVE:
                self._settle(jump, fix)
                self.gate_factor *= 2
        self._jumps = [
            one for one in self._jumps if one.is_watched and not one.has_come_back and one.step_evidence > -DECISIVE
        ]
        return new

    def _open(self, jump: Jump, fix: Fix) -> None:
        """Open a hypothesis for each shift of the axis, and each lag of the frames, that could explain the jump."""
        self._jumps.append(jump)
        x, y = fix.lens.shift_of(jump.turn)
        unexplained = rotation.difference(jump.turn, fix.lens.turn_of(x, y))  # a shift has no roll
        extra_log_odds = -jump.spread.chi2(unexplained) / 2
        # If the focal length has come back to the file's, the step may end a shift that was not seen to begin.
        if abs(fix.focal_step) > _LEAST_FOCAL_STEP and not fix.has_file_focal_length:
            extra_log_odds -= RARE
        starts = [((0.0, 0.0), 0.0), *((one.shift_px, min(one.log_odds, 0.0)) for one in self._shifts)]
        for (from_x, from_y), log_odds in starts:
            self._shifts.append(
                _Shift(faults.SHIFTED_AXIS, (from_x + x, from_y + y), jump.spread, jump, extra_log_odds + log_odds)
            )
        gyro, rate = self._estimator.gyro, self._estimator.rate_rad_s
        if not (self._lags or (gyro.is_heard and gyro.is_trusted)):
            return
        step_s = -jump.spread.best_multiple(rate, jump.turn)
        extra_log_odds = -jump.spread.chi2(rotation.moved(jump.turn, rate, step_s)) / 2
        if extra_log_odds < -DECISIVE or abs(step_s) > _LONGEST_LAG_S:
            return
        for from_s in (0.0, *(one.lag_s for one in self._lags)):
            if from_s or step_s > 0:
                self._lags.append(_Lag(from_s + step_s, jump, extra_log_odds, gyro.filter.delay_s + from_s))
        self._lags = sorted(self._lags, key=lambda one: one.age)[:_MOST_OPEN]
        gyro.filter.loosen_delay(step_s**2)
        gyro.is_seated = False

    def _settle(self, jump: Jump, fix: Fix) -> None:
        """Close the hypotheses that a jump undoes, once that jump has proved to be a step and no manoeuvre."""
        for lag in self._lags:
            if lag.jump is jump and abs(lag.lag_s) < max(abs(one.lag_s) for one in self._lags) / 5:
                self._announce(events.FRAMES_LAG(lag_s=0.0))
                self._shifts = [one for one in self._shifts if not any(one.jump is lag.jump for lag in self._lags)]
                self._lags = []
                return
        for shift in self._shifts:
            if shift.jump is jump and jump.is_nothing(shift.turn):
                self._shifts = [one for one in self._shifts if one.jump is not jump and not jump.is_undone_by(one.turn)]
                self._lags = [lag for lag in self._lags if lag.jump is not jump]
                return
        for shift in self._shifts:
            if shift.jump is jump and fix.file_axis_px:
                apart = rotation.difference(shift.turn, fix.lens.turn_of(*fix.file_axis_px))
                if jump.is_nothing(apart):  # the step leads back to the camera file's axis
                    shift.extra_log_odds -= RARE
        if lags_s := [lag.lag_s for lag in self._lags if lag.jump is jump]:
            self._announce(events.FRAMES_LAG(lag_s=max(lags_s)))

    def _close(self, jump: Jump) -> None:
        self._shifts = [shift for shift in self._shifts if shift.jump is not jump]
        self._lags = [lag for lag in self._lags if lag.jump is not jump]

    def _suspect_return(self, fix: Fix, shift_px: PixelShift, prediction: Prediction) -> None:
        """Open the hypothesis that the axis is back at the camera file's, unless that would have shown as a jump."""
        turn = fix.lens.turn_of(*shift_px)
        has_gap = prediction.since_fix_s > 1.5 * prediction.period_s
        unseen = isotropic(prediction.unseen_turn_rad**2 if has_gap else 0.0)
        if prediction.estimate and (prediction.estimate.covariance + fix.lasting + unseen).chi2(turn) > -4 * RARE:
            return
        if fix.has_file_focal_length or not any(one.fault is faults.RETURNED_AXIS for one in self._shifts):
            has_focal_length_returned = fix.has_file_focal_length and abs(fix.focal_step) > _LEAST_FOCAL_STEP
            extra_log_odds = -RARE if has_focal_length_returned else 0.0
            self._shifts.append(_Shift(faults.RETURNED_AXIS, shift_px, fix.axis_error, None, extra_log_odds))

    def _weigh_shifts(self, fix: Fix) -> None:
        for shift in self._shifts:
            shift.take(fix)
        shifts = sorted((shift for shift in self._shifts if shift.is_open), key=lambda shift: -shift.log_odds)
        self._shifts = shifts[:_MOST_OPEN]
        if shifts and (best := shifts[0]).is_confirmed and not self._jumps:
            # The step measures the shift as well as one fix does, but for the second-order error of a large one.
            noise = best.jump.noise if best.jump else fix.estimate.covariance + best.spread
            sigma_rad = math.hypot(max(noise.sigmas()[:2]), math.hypot(*best.turn) ** 2)
            sigma_px = sigma_rad / math.hypot(*fix.lens.turn_of(1, 0))
            self.confirmed_shift = AxisShift(best.shift_px, sigma_px, is_step=True)

    def _weigh_bend(self, fix: Fix) -> None:
        """Weigh the bent-pattern hypothesis, on all the residuals since the lens last changed."""
        shows_shock = abs(fix.focal_step) > REFOCUSING_LIMIT or (fix.method == "ndsia" and self._needs_far_axis(fix))
        self._shock_age = 0 if shows_shock else self._shock_age + 1
        could_open = self._shock_age <= _SHOCK_FRAMES or fix.learnt_axis.chi2 > -2 * (RARE + DECISIVE)
        if not (self._bend or could_open):
            return
        evidence, shift_px, sigma_px = _evidence_for_some_shift(fix.learnt_axis, self._axis_sigma_px)
        is_shocked = self._shock_age <= (faults.BENT_PATTERN.lifetime if evidence > _INCONCLUSIVE else _SHOCK_FRAMES)
        bend, lens = self._bend or _Shift(faults.BENT_PATTERN, shift_px, fix.axis_error, None, 0.0), fix.lens
        bend.age, bend.shift_px, self._bend_evidence = bend.age + 1, shift_px, evidence
        bend.weigh(evidence + (_SHOCK_LOG_ODDS - RARE if is_shocked else 0.0))
        bend.turn = lens.turn_of(*shift_px)
        bend.spread = along(lens.turn_of(sigma_px, 0)) + along(lens.turn_of(0, sigma_px))
        self._bend = bend if bend.log_odds > -DECISIVE else None
        if bend.is_confirmed and bend.is_open and not (self.confirmed_shift or self._jumps):
            self.confirmed_shift = AxisShift(shift_px, sigma_px)

    def _needs_far_axis(self, fix: Fix) -> bool:
        """A rough lens can pass for a significant shift of the axis, but only for a small one."""
        is_far = math.hypot(*fix.learnt_axis.shift_px) > self._axis_sigma_px
        return is_far and fix.lens.axis_chi2(0, 0) > _SHOCK_CHI2


def _evidence_for_some_shift(measured: AxisEstimate, prior_sigma_px: float) -> tuple[float, PixelShift, float]:
    """The log of the Bayes factor; and the shift and its sigma, if there is one."""
    (x, y), (xx, xy, yy), prior_px2 = measured.shift_px, measured.covariance_px2, prior_sigma_px**2
    wider = (xx + prior_px2) * (yy + prior_px2) - xy * xy
    in_prior = ((yy + prior_px2) * x * x - 2 * xy * x * y + (xx + prior_px2) * y * y) / wider
    # A sharp measurement pays for all the shifts that it rules out, and a large shift for being unlikely.
    cost = math.log(wider / (xx * yy - xy * xy)) / 2 + misfit_cost(in_prior, 2)
    return misfit_cost(measured.chi2, _ROUGHNESS_FREEDOM) - cost, (x, y), math.sqrt(max(xx, yy))
