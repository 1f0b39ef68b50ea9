"""One head's integrity: it watches the estimator's innovations, and keeps every hypothesis about that head's frames."""

import math

from flightsw.executive import events
from flightsw.executive.estimation.estimator import Estimator, FilterState, Innovation
from flightsw.executive.events import Announce
from flightsw.executive.integrity import faults
from flightsw.executive.integrity.budget import Baseline, baseline_of
from flightsw.executive.integrity.faults import Hypothesis
from flightsw.executive.integrity.gyro_monitor import GyroMonitor
from flightsw.executive.integrity.jumps import Jump
from flightsw.executive.integrity.picture import PictureMonitor
from flightsw.executive.reasons import Reason
from flightsw.executive.records import Fix, Prediction, SeenRate
from flightsw.executive.settings import Settings
from flightsw.optics import rotation
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import ARCSEC, NO_TURN
from flightsw.solving import optics
from flightsw.solving.ladder import LEAST_STARS

_QUARTER_TURN_ERROR_RAD = math.radians(6)  # a picture is turned about its middle, which may be this far from its axis


class Monitor:
    def __init__(self, estimator: Estimator, camera: Camera, settings: Settings, announce: Announce) -> None:
        self.picture = PictureMonitor(estimator, optics.rough(camera).prior_sigmas[1], announce)
        self.gyro = GyroMonitor(estimator, rotation.normalised(camera.mounting_quaternion), settings, announce)
        self.baseline: Baseline | None = None
        self.by_bank: Innovation | None = None  # of the present frame
        self.by_gyro: Innovation | None = None
        self.turned: Hypothesis | None = None
        self.repeats: list[Hypothesis] = []  # that a picture which repeats itself is out of date; one at most
        self._last_rate = NO_TURN  # before the picture began to repeat
        self.is_left_out = False  # by other heads, so that only they can say which way up its picture is right
        self._estimator, self._settings, self._announce = estimator, settings, announce

    @property
    def hypotheses(self) -> list[Hypothesis]:
        """The open ones that would turn the attitude."""
        return [*self.picture.hypotheses, self.turned] if self.turned else self.picture.hypotheses

    def configure(self, settings: Settings) -> None:
        self._settings = self.gyro.settings = settings

    def forget_clock(self) -> None:
        self.turned = None
        self.picture.forget_clock()

    def take(self, fix: Fix, prediction: Prediction, seen: SeenRate | None) -> tuple[FilterState | None, Reason | None]:
        """Test a fix, and have it fused unless a fault forbids that. Returns the state, and any fault's response."""
        estimator, gyro = self._estimator, self._estimator.gyro
        self.by_bank, self.by_gyro = by_bank, by_gyro = estimator.innovations(fix)
        witness = by_gyro if gyro.is_trusted and estimator.fixes > 1 else None
        self._note_repeat(fix, prediction)
        is_frozen = (gyro.is_heard or fix.repeated) and self.gyro.contradicts(fix.repeated, prediction.period_s)
        if is_frozen or ((witness or self.turned) and self._is_turned(witness or by_bank, prediction)):
            self.picture.confirmed_shift = None
            return None, Reason.GYRO_DISAGREES
        jump = None if fix.repeated else self._jump(fix, prediction, witness)
        self.picture.take(fix, prediction, jump, by_gyro, self._settings.innovation_gate)
        state = estimator.update(fix, by_gyro if gyro.is_seated else None, seen)
        if by_gyro and not fix.repeated:
            self.gyro.take(by_gyro, by_bank, prediction.time_s)
        self.baseline = baseline_of(fix, state, estimator.timing)
        if jump and fix.stars < LEAST_STARS:  # the response to faults.FALSE_MATCH
            return state, Reason.UNCONFIRMED_JUMP
        return state, None

    def _note_repeat(self, fix: Fix, prediction: Prediction) -> None:
        """While the picture repeats, accumulate the turn that the craft would have made at its last known rate."""
        if not fix.repeated:
            self.repeats = []
            return
        if not self.repeats:
            self.repeats, self._last_rate = [Hypothesis(faults.FROZEN_PICTURE)], self._estimator.rate_rad_s
        if prediction.period_s < math.inf:
            self.repeats[0].turn = rotation.moved(self.repeats[0].turn, self._last_rate, -prediction.period_s)

    def _jump(self, fix: Fix, prediction: Prediction, witness: Innovation | None) -> Jump | None:
        """Return the jump, if the fix is one. The gyro's innovation is preferred, since it holds no manoeuvre."""
        estimator, by_bank = self._estimator, self.by_bank
        gate = self._settings.innovation_gate * self.picture.gate_factor
        by_gyro = witness is not None and witness.nis > gate
        seen, other = (witness, by_bank) if by_gyro else (by_bank, witness)
        if not (seen and seen.nis > gate and estimator.fixes > 1):
            return None
        jump = Jump(
            seen, by_gyro, fix.estimate, estimator.exposure_s, estimator.rate_rad_s, estimator.bank.acceleration()
        )
        if other:
            jump.hear_witness(other)
        # A step of the clock makes a jump too, but leaves each fix right for its own exposure.
        rest = rotation.moved(jump.turn, estimator.rate_rad_s, estimator.timing.excess_s)
        is_manoeuvre = jump.step_evidence < -faults.DECISIVE
        is_clock_step = jump.spread.chi2(rest) < min(gate, jump.spread.chi2(jump.turn)) / 4
        if is_manoeuvre or is_clock_step:
            return None
        if fix.stars < LEAST_STARS:
            self._announce(events.WEAK_JUMP())
        else:
            self._announce(
                events.UNSENSED_JUMP(arcsec=jump.size_rad / ARCSEC) if by_gyro else events.FILTER_RESTARTED()
            )
        return jump

    def _is_turned(self, innovation: Innovation | None, prediction: Prediction) -> bool:
        """Whether the picture has turned by quarter turns about the boresight, faster than any craft could.

        After a long enough gap such a turn is accepted, since a gyro could have failed to see it.
        """
        if self.is_left_out:
            self.turned = None
            return False
        turn = innovation.turn if innovation else NO_TURN
        quarters = round(turn[2] / (math.pi / 2))
        is_turned = quarters != 0 and math.dist(turn, (0, 0, quarters * math.pi / 2)) < _QUARTER_TURN_ERROR_RAD
        if self.turned:
            self.turned.age += 1
            if is_turned and self.turned.is_open:
                return True
            self.turned = None
            if not quarters:
                self._announce(events.PICTURE_TURNED(degrees=0))
        elif is_turned and math.degrees(abs(turn[2])) > self._settings.max_rate_deg_s * prediction.since_fix_s:
            self.turned = Hypothesis(faults.TURNED_PICTURE, turn)
            self._announce(events.PICTURE_TURNED(degrees=90 * (quarters % 4)))
        return self.turned is not None
