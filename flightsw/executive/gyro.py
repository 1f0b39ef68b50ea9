"""The gyro's samples: queued, checked against the stars, and given to the filter while they deserve it."""

import math
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto

from flightsw.executive import events
from flightsw.executive.events import Announce
from flightsw.executive.gyro_check import GyroCheck
from flightsw.executive.settings import Settings
from flightsw.optics.rotation import Doubles, Triple
from flightsw_ext.track.fix_filter import LONGEST_STEP_S, FixFilter

_QUEUE = 4096
_STAMP_RESOLUTION_S = 1e-6  # so that a sample taken with a frame is not left for the next by rounding
_STRAY_FRAMES = 15  # in a row with new samples, but none near the frame's time


class GyroState(Enum):
    ABSENT = auto()
    IN_USE = auto()
    REJECTED = auto()


class Gyro:
    def __init__(self, mekf: FixFilter, mounting: Doubles, settings: Settings, announce: Announce) -> None:
        self.check = GyroCheck(settings, mounting)
        self.time_s = -math.inf  # of the latest sample taken from the queue
        self.is_heard = False  # that sample is recent, at the present frame's time
        self.was_rejected = False
        self._filter, self._camera_axes, self._announce = mekf, mounting.T.tolist(), announce
        self._samples: deque[tuple[float, Triple]] = deque(maxlen=_QUEUE)
        self._rate: Triple = (0.0, 0.0, 0.0)
        self._newest_s: float | None = None  # the stamp of a sample that has come since the last frame
        self._stray_frames = 0
        self._is_rejected = False  # as last announced

    @property
    def state(self) -> GyroState:
        if self.check.fault:
            return GyroState.REJECTED
        return GyroState.IN_USE if self._filter.has_gyro else GyroState.ABSENT

    @property
    def is_trusted(self) -> bool:
        """It is in use, and has not been rejected without proving itself since."""
        return self._filter.has_gyro and (self.check.is_proven or not self.was_rejected)

    def use_mounting(self, mounting: Doubles) -> None:
        self._camera_axes = mounting.T.tolist()

    def add_sample(self, time_s: float, body_rate: Sequence[float]) -> None:
        # A sample out of order means that those before it had wrong times.
        while self._samples and self._samples[-1][0] >= time_s:
            self._samples.pop()
        x, y, z = body_rate
        a, b, c = [x * axis_x + y * axis_y + z * axis_z for axis_x, axis_y, axis_z in self._camera_axes]
        self._samples.append((time_s, (a, b, c)))
        self._newest_s = time_s

    def forget_clock(self) -> None:
        self.time_s, self.is_heard = -math.inf, False
        self._samples.clear()
        self.check.restart()

    def propagate(self, now_s: float, frame_s: float) -> float:
        """Run the filter through the samples up to a frame's time. Returns the time that it has reached."""
        if not (self._samples or self.is_heard):
            return now_s
        mekf = self._filter
        timeout_s, had_gyro = self.check.settings.gyro_timeout_s, mekf.has_gyro
        while self._samples and self._samples[0][0] <= frame_s + _STAMP_RESOLUTION_S:
            self.time_s, rate = self._samples.popleft()
            self.check.add_sample(self.time_s, rate)
            mekf.gyro_step_rad_s, self._rate = math.dist(rate, self._rate) * mekf.has_gyro, rate
            if not self.check.fault and (mekf.has_gyro or frame_s - self.time_s <= timeout_s):
                mekf.predict_with_gyro(min(self.time_s - now_s, LONGEST_STEP_S), *rate)
                now_s = max(now_s, self.time_s)
        is_stale = frame_s - self.time_s > timeout_s
        self._check_clock(frame_s, is_stale)
        if mekf.has_gyro and (is_stale or self.check.fault):
            mekf.drop_gyro()
        self._announce_changes(had_gyro)
        self.is_heard, mekf.watched_s = not is_stale, self.time_s if self.is_trusted else -math.inf
        return now_s

    def _check_clock(self, frame_s: float, is_stale: bool) -> None:
        newest_s, self._newest_s = self._newest_s, None
        if not is_stale:
            self._stray_frames = 0
        elif newest_s is not None:
            self._stray_frames += 1
            if self._stray_frames >= _STRAY_FRAMES and not self.check.fault:
                self.check.reject(f"it seems to be on another clock, {newest_s - frame_s:+.6g} s from the camera's")

    def _announce_changes(self, had_gyro: bool) -> None:
        fault, has_gyro = self.check.fault, self._filter.has_gyro
        if fault and not self._is_rejected:
            self._announce(events.GYRO_REJECTED(likely_cause=fault))
            self.was_rejected = True
        elif self._is_rejected and not fault:
            self._announce(events.GYRO_TAKEN_BACK())
        if has_gyro != had_gyro and not fault:
            self._announce(events.GYRO_IN_USE() if has_gyro else events.GYRO_STOPPED())
        self._is_rejected = fault is not None
