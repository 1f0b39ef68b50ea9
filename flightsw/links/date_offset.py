"""The date against a steady clock, from messages that each arrive a little late."""

from collections import deque

_LONGEST_DELAY_S = 1.0  # of a message; a date that lags by more means that its sender's clock stepped back


class DateOffset:
    def __init__(self, remembered: int) -> None:
        self._offsets_s: deque[float] = deque(maxlen=remembered)

    @property
    def offset_s(self) -> float | None:
        """UTC less the steady clock, by the least delayed of the latest dates. None before the first."""
        return max(self._offsets_s, default=None)

    def note(self, unix_time_s: float, steady_s: float) -> None:
        if self._offsets_s and unix_time_s - steady_s < max(self._offsets_s) - _LONGEST_DELAY_S:
            self._offsets_s.clear()
        self._offsets_s.append(unix_time_s - steady_s)
