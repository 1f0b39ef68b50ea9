"""The host's clock and the camera's, each fitted against the tracker's own steady clock.

The two fits are independent, so the fit of the host's clock survives a restart of the camera.
"""

import math
from collections import deque

from flightsw.links.camera_messages import ClockReply
from flightsw.links.operations_messages import TimeSync
from flightsw.service.session.clock_fit import MOST_DRIFT, ClockFit, Interval

_ROUNDING_S = 2e-6  # the rounding error of stamps in whole microseconds, and of Unix time in a double
_ARRIVALS = 20
_LEAST_ARRIVALS = 5  # With this many frames, the quickest is taken to have had the least possible delay.
_SCHEDULING_S = 0.05  # Scheduling may have delayed even the quickest frame by this much.
_JITTER_S = 0.001
_FIRST_QUERIES, _FIRST_QUERY_S, _QUERY_S = 6, 0.04, 0.5


class HostClock:
    """Its offsets are the host's clock minus the tracker's."""

    def __init__(self) -> None:
        self.fit = ClockFit()

    @property
    def is_known(self) -> bool:
        return self.fit.exchanges > 0

    def take(self, sync: TimeSync, now_s: float) -> bool:
        """Add a TimeSync to the fit. Returns False if the host's clock has been stepped."""
        low = sync.host_time_s - now_s - _ROUNDING_S  # The command was sent before it arrived.
        high = low + sync.most_delay_s + 2 * _ROUNDING_S
        # The echo also arrived after it was sent, which gives an upper bound.
        if 0 < sync.echo_tracker_time_s <= now_s:
            drifted = MOST_DRIFT * (now_s - sync.echo_tracker_time_s)
            by_echo = sync.echo_host_time_s - sync.echo_tracker_time_s + _ROUNDING_S
            if low <= by_echo + drifted:  # Otherwise the echo is from before a restart or a step.
                high = min(high, by_echo + drifted)
                at_echo = Interval(min(low - drifted, by_echo), by_echo)
                echo_agrees = self.fit.add(sync.echo_tracker_time_s, at_echo)
                sync_agrees = self.fit.add(now_s, Interval(low, high))
                return echo_agrees and sync_agrees
        return self.fit.add(now_s, Interval(low, high))


class CameraClock:
    """Its offsets are the tracker's clock minus the camera's."""

    def __init__(self) -> None:
        self._fit = ClockFit()
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=_ARRIVALS)  # each frame's stamp, and its offset
        self._asked_s = self._forgotten_s = -math.inf
        self._queries = 0  # since the clock was last forgotten

    def forget(self, now_s: float) -> None:
        self._fit.forget()
        self._arrivals.clear()
        self._asked_s, self._forgotten_s, self._queries = -math.inf, now_s, 0

    def query_is_due(self, now_s: float) -> bool:
        if now_s - self._asked_s < (_FIRST_QUERY_S if self._queries < _FIRST_QUERIES else _QUERY_S):
            return False
        self._asked_s, self._queries = now_s, self._queries + 1
        return True

    def take_reply(self, reply: ClockReply, now_s: float) -> None:
        asked_s, time_s = reply.asked_us / 1e6, reply.time_us / 1e6
        is_current = self._forgotten_s - _ROUNDING_S <= asked_s <= now_s + _ROUNDING_S
        offset = Interval(asked_s - time_s - _ROUNDING_S, now_s - time_s + _ROUNDING_S)
        if is_current and not self._fit.add(time_s, offset):
            self._queries = 0

    def note_frame(self, stamp_s: float, now_s: float) -> None:
        """A stamp that goes back, or that lies in the future, is from a clock that has been stepped."""
        known = self._fit.offset_at(stamp_s)
        if (self._arrivals and stamp_s < self._arrivals[-1][0]) or (known and stamp_s + known.low > now_s):
            self.forget(now_s)
        self._arrivals.append((stamp_s, now_s - stamp_s))

    def offset_at(self, time_s: float, period_s: float, exposure_s: float, latency_s: float) -> Interval | None:
        """Bound the offset by ClockReply, or else by the frames' arrival times. A `latency_s` of 0 is unknown."""
        if (measured := self._fit.offset_at(time_s)) or not self._arrivals:
            return measured
        stamp_s, least = min(self._arrivals, key=lambda arrival: arrival[1])
        drifted = MOST_DRIFT * abs(time_s - stamp_s)
        if latency_s and len(self._arrivals) >= _LEAST_ARRIVALS:
            usual = sorted(offset for _, offset in self._arrivals)[len(self._arrivals) // 2]
            slack = drifted + usual - least + _JITTER_S
            return Interval(least - latency_s - slack, least - latency_s + slack)
        # A frame cannot come before its exposure has ended, and a camera that keeps up sends it within a period.
        earliest = least - max(latency_s, exposure_s / 2 + period_s) - _SCHEDULING_S
        latest = least - exposure_s / 2 if exposure_s <= period_s else least
        return Interval(earliest - drifted, latest + drifted)
