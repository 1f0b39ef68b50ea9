"""Jitter of the time stamps.

Most cameras expose on a crystal, and software stamps each frame a little early or late. Others expose unevenly, and
stamp each frame exactly. So a straight line is fitted through the stamps, and the stars decide which is the case: in a
turn, the fixes advance either evenly or in step with the stamps.
"""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from flightsw.optics.rotation import Triple, difference, moved, scaled
from flightsw_ext.attitude.estimate import Estimate

_LONGEST_FIT = 2000  # frames, over which a crystal's rate is steady to well under the jitter
_JITTER_MEMORY = 100  # frames, which give the jitter to 7%
_RESOLUTION_S = 2e-6  # stamps come in whole microseconds
_OFF_THE_LINE = 5  # sigmas of the jitter: the clock has stepped, or the frame rate has changed
_UNEVEN = 1 / 6  # of the period: with more jitter than this, no stamp can be put to its place on the line
_MOST_JITTER_S = 1.0  # from stamps that are cut to whole seconds
_LEAST_FRAMES = 5  # on the line, before it is believed: uneven stamps pass this one time in twenty
_MISFIT_MEMORY = 10  # frames, which give it to a quarter
_SURE_LOG_ODDS = 14  # a million to one


class _TimedFix(NamedTuple):
    fix: Estimate
    stamp_s: float
    line_s: float


class StampTiming:
    def __init__(self) -> None:
        self.period_s = math.inf  # of the line
        self.offset_s = 0.0  # from the latest stamp to the likeliest time of its exposure
        self.variance_s2 = 0.0  # of that time
        self.jitter_s = 0.0  # one sigma of a stamp, if the frames may be even
        self.has_jitter = False  # the stamps scatter about a line, so the fixes are needed
        self.excess_s = 0.0  # of the latest interval between stamps over the period
        self._log_odds = 0.0  # that the frames are even
        self._line_s = self._stamp_s = -math.inf
        self._fitted = self._jitter_frames = 0
        self._jitter_s2 = 0.0
        self._misfits = [0.0, 0.0]  # lately, by the stamps and by the line
        self._fixes: deque[_TimedFix] = deque(maxlen=4)

    def forget_clock(self) -> None:
        """The size of the jitter is kept."""
        self._fitted, self._stamp_s = 0, -math.inf
        self._fixes.clear()

    def take_stamp(self, stamp_s: float) -> None:
        interval_s, self._stamp_s = stamp_s - self._stamp_s, stamp_s
        self.excess_s = interval_s - self.period_s if self._fitted > 1 else 0.0
        if -_RESOLUTION_S < self.excess_s < _RESOLUTION_S and self._fitted > 1 and not self.has_jitter:
            self._line_s, self._fitted = stamp_s, self._fitted + 1  # the usual case: even and exact
            self._jitter_frames, self._jitter_s2 = _JITTER_MEMORY, 0.0
            return
        gain = self._fit_line(stamp_s, interval_s)
        longest_s = min(_UNEVEN * self.period_s, _MOST_JITTER_S)
        self.has_jitter = self._jitter_frames >= _LEAST_FRAMES and _RESOLUTION_S**2 < self._jitter_s2 < longest_s**2
        if not self.has_jitter or self._log_odds < -_SURE_LOG_ODDS * 2 / 3:
            self.offset_s = self.variance_s2 = self.jitter_s = 0.0
            return
        jitter_s2 = self._jitter_s2 * (1 + _LEAST_FRAMES / self._jitter_frames)  # a few frames may understate it
        even_probability = 1 / (1 + math.exp(-self._log_odds))
        to_line_s = self._line_s - stamp_s
        self.offset_s = even_probability * to_line_s
        self.variance_s2 = even_probability * ((1 - even_probability) * to_line_s**2 + gain * jitter_s2)
        self.jitter_s = math.sqrt(jitter_s2)

    def take_fix(self, fix: Estimate) -> None:
        """Weigh the two ways of timing the frames, by how well a steady acceleration fits the last four fixes."""
        fixes = self._fixes
        if fixes and self._line_s <= fixes[-1].line_s:
            fixes.clear()
        fixes.append(_TimedFix(fix, self._stamp_s, self._line_s))
        if len(fixes) < 4:
            return
        turns = [earlier.fix.turn_to(later.fix) for earlier, later in pairwise(fixes)]
        noise = fix.covariance * ((1 + 9 + 9 + 1) / self.period_s**2)  # the squared coefficients of a third difference
        by_stamps = noise.chi2(_third_difference(turns, [one.stamp_s for one in fixes]))
        by_line = noise.chi2(_third_difference(turns, [one.line_s for one in fixes]))
        # A manoeuvre or flexure spoils both. The better of the two shows how much, and that counts as noise.
        self._misfits = [
            old + (new - old) / _MISFIT_MEMORY for old, new in zip(self._misfits, (by_stamps, by_line), strict=True)
        ]
        variance = max(min(self._misfits) / 3, min(by_stamps, by_line) / 3, 1.0)
        evidence = (by_stamps - by_line) / variance / 2
        evidence = min(max(evidence, -_SURE_LOG_ODDS / 3), _SURE_LOG_ODDS / 3)
        self._log_odds += evidence / 3  # each turn serves three times
        self._log_odds = min(max(self._log_odds, -_SURE_LOG_ODDS), _SURE_LOG_ODDS)

    def _fit_line(self, stamp_s: float, interval_s: float) -> float:
        """Recursive least squares. Returns the variance of the line's time over that of one stamp."""
        if self._fitted < 2:
            self._line_s, self._fitted = stamp_s, self._fitted + 1
            self.period_s = interval_s if self._fitted == 2 else self.period_s
            return 1.0
        periods = round(min((stamp_s - self._line_s) / self.period_s, _LONGEST_FIT))
        miss_s = stamp_s - self._line_s - periods * self.period_s
        count = min(self._fitted + 1, _LONGEST_FIT)
        gain = 2 * (2 * count - 1) / (count * (count + 1))
        miss_s2 = miss_s**2 * (1 - gain)
        allowed_s2 = _OFF_THE_LINE**2 * self._jitter_s2 + _RESOLUTION_S**2
        # A young line's period is too rough to count lost frames by: it could settle on a fraction of the true one.
        most_periods = 2 * self._fitted if self._fitted >= _LEAST_FRAMES else 1
        is_placed = 1 <= periods <= most_periods
        is_on_line = is_placed and (miss_s2 < allowed_s2 or self._jitter_frames < _LEAST_FRAMES)
        if not is_on_line:
            if self._fitted < _LEAST_FRAMES:  # one line after another has failed, so the jitter is not as it was
                self._jitter_frames = 0
            self._line_s, self._fitted = stamp_s, 1
            self._fixes.clear()
            return 1.0
        self._jitter_frames = min(self._jitter_frames + 1, _JITTER_MEMORY)
        self._jitter_s2 += (miss_s2 - self._jitter_s2) / self._jitter_frames
        self._line_s, self._fitted = stamp_s - (1 - gain) * miss_s, count
        self.period_s += 6 / (count * (count + 1)) * miss_s / periods
        return gain


def _third_difference(turns: list[Triple], times_s: list[float]) -> Triple:
    """What a steady acceleration leaves unexplained of the rate in the last of three turns."""
    first, second, third = (
        scaled(turn, 1 / (end - start)) for turn, (start, end) in zip(turns, pairwise(times_s), strict=True)
    )
    reach = (times_s[3] - times_s[1]) / (times_s[2] - times_s[0])
    return difference(third, moved(second, difference(second, first), reach))
