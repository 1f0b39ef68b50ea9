"""The offset and drift of one clock against another, with bounds that hold whatever the link's delays are.

Each exchange of packets shows that the offset lay between two values at some time. The offsets and drifts that agree
with every recent exchange form a convex polygon, and its extent at any time is the uncertainty there. An exchange
that leaves no polygon shows that one of the clocks was stepped.
"""

from collections import deque
from typing import NamedTuple, TypeAlias

MOST_DRIFT = 2e-3  # the largest drift between two clocks; a crystal's is a twentieth of this, and NTP's a quarter
_WANDER = 2e-7  # the most that the drift changes in a second: a crystal that warms by ten degrees a minute
_EXCHANGES = 24

_Corner: TypeAlias = tuple[float, float]  # an offset, relative to the latest exchange's lower bound, and a drift


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


class ClockFit:
    def __init__(self) -> None:
        self._exchanges: deque[tuple[float, Interval]] = deque(maxlen=_EXCHANGES)
        self._corners: list[_Corner] = []

    @property
    def exchanges(self) -> int:
        return len(self._exchanges)

    def forget(self) -> None:
        self._exchanges.clear()

    def add(self, time_s: float, offset: Interval) -> bool:
        """Add an exchange. Returns False if it contradicts the earlier exchanges, which are then forgotten."""
        width = offset.high - offset.low
        corners = box = [(0.0, -MOST_DRIFT), (width, -MOST_DRIFT), (width, MOST_DRIFT), (0.0, MOST_DRIFT)]
        for then_s, (low, high) in self._exchanges:
            step_s = then_s - time_s
            slack = _WANDER * step_s * step_s / 2
            corners = _clipped(corners, 1, step_s, high - offset.low + slack)
            corners = _clipped(corners, -1, -step_s, offset.low - low + slack)
        if not corners:
            self.forget()
        self._corners = corners or box
        self._exchanges.append((time_s, offset))
        return bool(corners)

    def offset_at(self, time_s: float) -> Interval | None:
        if not self._exchanges:
            return None
        latest_s, (base, _) = self._exchanges[-1]
        step_s = time_s - latest_s
        offsets = [offset + drift * step_s for offset, drift in self._corners]
        slack = min(_WANDER * step_s * step_s / 2, 2 * MOST_DRIFT * abs(step_s))
        return Interval(base + min(offsets) - slack, base + max(offsets) + slack)


def _clipped(corners: list[_Corner], per_offset: float, per_drift: float, limit: float) -> list[_Corner]:
    """The part of the polygon in which `per_offset * offset + per_drift * drift <= limit`."""
    excesses = [per_offset * offset + per_drift * drift - limit for offset, drift in corners]
    kept = []
    for index, (corner, excess) in enumerate(zip(corners, excesses, strict=True)):
        before, excess_before = corners[index - 1], excesses[index - 1]
        if (excess > 0) != (excess_before > 0):
            share = excess_before / (excess_before - excess)
            kept.append((before[0] + share * (corner[0] - before[0]), before[1] + share * (corner[1] - before[1])))
        if excess <= 0:
            kept.append(corner)
    return kept
