"""Jumps that neither the gyro nor a manoeuvre explains, and the doubt that they leave in the attitude.

The craft may really have been knocked. But a shift of the optical axis looks the same, and so do frames that begin to
come late or turned. Each such story is kept until the evidence settles it, and until then sigma covers it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flightsw.executive import events
from flightsw.executive.events import Announce
from flightsw.optics.rotation import ARCSEC, Triple
from flightsw_ext.match.evidence import AxisEvidence
from flightsw_ext.track.records import AxisShift

_SETTLED_LOG_ODDS = 12  # a wrong verdict once in 160,000
_LEAST_SHIFT_RAD = 10 * ARCSEC  # a third of the least error that counts as wrong
_LARGE_SHIFT_RAD = math.radians(0.25)  # half of the error that counts as wrong whatever sigma says
_MOST_SUSPECTS = 6
_MOST_FITTED_SUSPECTS = 2
_FITTED_SIGMAS = 2
_STEPS_COVERED = 2
_COVERED_SIGMAS = 6
_SHIFT_AS_TURN_ERROR = 0.03  # a shift is a turn only to first order, which in a wide field is out by this much
_DOUBT_SIGMAS = 2  # an open story, if true, is an error of this many sigmas
MOST_LATE_FRAMES = 3  # that a camera's buffers hold
_NOISE_CHI2 = 30  # for the difference of two fixes, on three axes
_QUARTER_TURN_ERROR_RAD = math.radians(6)  # a fix that fits the camera can be a few degrees out


class Jump(NamedTuple):
    """Of a fix from the prediction."""

    turn: Triple
    variances: Triple  # the fix's
    rate_rad_s: Triple
    period_s: float

    def is_like(self, other: Sequence[float]) -> bool:
        """To within the fix's noise, and a fifth of the jump."""
        slack_rad2 = (0.2 * math.hypot(*self.turn)) ** 2
        parts = zip(self.turn, other, self.variances, strict=True)
        return sum((ours - theirs) ** 2 / (_NOISE_CHI2 * variance + slack_rad2) for ours, theirs, variance in parts) < 1

    def periods_back(self) -> float:
        """How long ago the attitude was nearest to the fix's."""
        step = [rate * self.period_s for rate in self.rate_rad_s]
        along = sum(turn * part for turn, part in zip(self.turn, step, strict=True))
        return -along / math.hypot(*step) ** 2 if math.hypot(*step) > _LEAST_SHIFT_RAD else 0.0

    def is_lag_of(self, periods: float) -> bool:
        return self.is_like([-periods * self.period_s * rate for rate in self.rate_rad_s])

    def could_be_stale(self) -> bool:
        """Whether the frame may have waited in the camera's buffers."""
        return 0 < (periods := self.periods_back()) < MOST_LATE_FRAMES + 1 and self.is_lag_of(periods)


@dataclass
class _SuspectedShift:
    x: float
    y: float
    is_measured: bool = True  # by a jump; a fit of one frame gives only a rough size
    log_odds: float = 0.0
    information: float = 0.0


def _size(suspect: _SuspectedShift) -> float:
    return math.hypot(suspect.x, suspect.y)


def _thinned(suspects: list[_SuspectedShift], most: int) -> list[_SuspectedShift]:
    """The largest, which set the doubt, and the smallest, which is the last that residuals can refute."""
    suspects = sorted(suspects, key=_size, reverse=True)
    return suspects if len(suspects) <= most else [*suspects[: most - 1], suspects[-1]]


class JumpLedger:
    def __init__(self, announce: Announce) -> None:
        self.lag_s = 0.0  # of the frames behind their stamps
        self.quarter_turns = 0  # of the picture
        self._announce = announce
        self._suspects: list[_SuspectedShift] = []

    @property
    def is_clear(self) -> bool:
        return not (self._suspects or self.lag_s)

    def clear(self) -> None:
        self.lag_s, self.quarter_turns = 0.0, 0
        self._suspects.clear()

    def forget_axis(self, step_rad: float) -> None:
        """The axis has been fitted afresh, and its own sigma now holds the doubt of any shift like the step it took."""
        self._suspects = [suspect for suspect in self._suspects if _size(suspect) > _STEPS_COVERED * step_rad]

    def enter_quarter_turns(self, jump: Triple, by_gyro: bool) -> bool:
        """Whether the jump is the picture being turned, or turned back. No craft turns so about the boresight."""
        turns = round(jump[2] / (math.pi / 2))
        if (
            not (turns and (by_gyro or self.quarter_turns))
            or math.dist(jump, (0, 0, turns * math.pi / 2)) > _QUARTER_TURN_ERROR_RAD
        ):
            return False
        self.quarter_turns = (self.quarter_turns + turns) % 4
        self._announce(events.PICTURE_TURNED(degrees=90 * self.quarter_turns))
        return True

    def enter(self, jump: Jump, by_gyro: bool) -> None:
        """Only a gyro can show that frames have begun to be late, but any jump can show the end of that."""
        if by_gyro or self.lag_s:
            self._enter_lag(jump)
        x, y, _ = jump.turn
        if math.hypot(x, y) > _LEAST_SHIFT_RAD:
            sums = [_SuspectedShift(earlier.x + x, earlier.y + y, earlier.is_measured) for earlier in self._suspects]
            suspects = [_SuspectedShift(x, y), *self._suspects, *sums]
            suspects = [suspect for suspect in suspects if _size(suspect) > _LEAST_SHIFT_RAD]
            self._suspects = _thinned(suspects, _MOST_SUSPECTS)

    def suspect(self, shift: AxisShift, noise_doubt: float) -> None:
        """Note a shift that a fit of the camera found, in case later frames go back to the camera in use."""
        if math.hypot(shift.x, shift.y) > _FITTED_SIGMAS * shift.sigma_rad * math.sqrt(noise_doubt):
            fitted = [suspect for suspect in self._suspects if not suspect.is_measured]
            fitted = _thinned([*fitted, _SuspectedShift(shift.x, shift.y, is_measured=False)], _MOST_FITTED_SUSPECTS)
            self._suspects = [suspect for suspect in self._suspects if suspect.is_measured] + fitted

    def suspect_if_large(self, jump: Triple) -> None:
        """For a jump that a manoeuvre could explain. At a low frame rate that can be degrees, and so can a crop."""
        if math.hypot(jump[0], jump[1]) > _LARGE_SHIFT_RAD:
            self.suspect(AxisShift(jump[0], jump[1], 0.0), 1.0)

    def weigh(self, evidence: AxisEvidence, weight: float) -> AxisShift | None:
        """Count a frame's residuals for or against each suspected shift. Returns one that they have now confirmed."""
        for suspect in self._suspects:
            suspect.log_odds += weight * evidence.log_odds(suspect.x, suspect.y)
            suspect.information += weight * evidence.information_along(suspect.x, suspect.y)
        self._suspects = [suspect for suspect in self._suspects if suspect.log_odds > -_SETTLED_LOG_ODDS]
        best = max(self._suspects, key=lambda suspect: suspect.log_odds, default=None)
        if not (best and best.is_measured) or best.log_odds < _SETTLED_LOG_ODDS:
            return None
        share = math.sqrt(1 / best.information + _SHIFT_AS_TURN_ERROR**2)
        return AxisShift(best.x, best.y, share * math.hypot(best.x, best.y))

    def variances(self, rate_rad_s: Triple, fitted: AxisShift | None) -> Triple:
        """What the open stories add to the attitude's variance about each axis."""
        shift = max(map(_size, self._suspects), default=0.0)
        if fitted:  # a fix that fitted the axis already covers the shifts near its own
            shift = max((math.hypot(one.x - fitted.x, one.y - fitted.y) for one in self._suspects), default=0.0)
            shift *= shift > _COVERED_SIGMAS * fitted.sigma_rad
        x, y, z = ((rate * self.lag_s / _DOUBT_SIGMAS) ** 2 for rate in rate_rad_s)
        across = (shift / _DOUBT_SIGMAS) ** 2
        return x + across, y + across, z

    def _enter_lag(self, jump: Jump) -> None:
        frames = round(jump.periods_back())
        lag_frames = round(self.lag_s / jump.period_s) + frames
        if frames and 0 <= lag_frames <= MOST_LATE_FRAMES and jump.is_lag_of(frames):
            self.lag_s = lag_frames * jump.period_s
            self._announce(events.FRAMES_LAG(lag_s=self.lag_s))
