"""When reports are due, and what time to give one that has no frame."""

import math

_MOST_ARRIVAL_DELAY_S = 0.25
_CLOCK_DRIFT = 0.05  # Coasting assumes that the camera's clock may run this much slow, up to the delay above.
_DEAD_INTERVALS = 3


class Timeline:
    """Times with no qualifier are on the tracker's own clock."""

    def __init__(self, now_s: float = 0.0) -> None:
        self.heard_s = self.reported_s = now_s
        self._frame_s, self._interval_s = now_s, 0.0  # when the latest frame came, and how long after the one before
        self._stamp_s: float | None = None  # the latest frame's time on the camera's clock
        self._coasted_to_s = -math.inf  # the camera time of the latest coasted report since that frame
        self._overtaken_arrivals = 0

    def camera_time_s(self, now_s: float) -> float | None:
        return None if self._stamp_s is None else self._stamp_s + now_s - self._frame_s

    def forget_camera_clock(self) -> None:
        self._stamp_s, self._coasted_to_s = None, -math.inf

    def note_frame(self, stamp_s: float, now_s: float) -> None:
        if self._stamp_s is not None and now_s > self._frame_s:
            self._interval_s = now_s - self._frame_s
        self._stamp_s, self._coasted_to_s, self._overtaken_arrivals = stamp_s, -math.inf, 0
        self._frame_s = self.reported_s = now_s

    def overtaken(self, stamps_s: list[float], patience: int) -> int:
        """How many of these frames, from the first, were held up until reports had coasted past them.

        If that goes on for `patience` arrivals, it is the camera's clock that has lost time, and they are taken.
        """
        late = 0
        while late < len(stamps_s) and (self._stamp_s or 0) < stamps_s[late] <= self._coasted_to_s:
            late += 1
        if late:
            self._overtaken_arrivals += 1
        return late if self._overtaken_arrivals <= patience else 0

    def camera_seems_dead(self, now_s: float) -> bool:
        """Whether a silent camera has stopped, as opposed to running more slowly than it was asked to."""
        return now_s - self._frame_s > _DEAD_INTERVALS * min(self._interval_s, 60)

    def coasting_time_s(self, now_s: float, period_s: float) -> float:
        """The camera time for a report with no frame. It is a little early, so that no late frame is overtaken."""
        self.reported_s, silence_s = now_s, now_s - self._frame_s
        time_s = (self._stamp_s or 0) + silence_s - period_s / 2 - min(_CLOCK_DRIFT * silence_s, _MOST_ARRIVAL_DELAY_S)
        if self._stamp_s is not None:
            just_after_latest_s = math.nextafter(max(self._coasted_to_s, self._stamp_s), math.inf)
            self._coasted_to_s = time_s = max(time_s, just_after_latest_s)
        return time_s
