"""Choosing the exposure and gain: enough stars, few of them saturated, short trails, and no hunting.

Their product is the level. It goes to the exposure first, as far as the frame period and the trails allow, since only
that gathers light. While stars are being named, the level moves only when it must. When none are, pixels show which
way to go. A list of spots does not, so then levels are tried in turn, further and further from the last that worked.

A change may take many frames to arrive. Until a frame shows it, in the values that it reports and in its picture, no
other is made. If the camera settles on other values than were asked for, those are its limits.
"""

import math
from typing import NamedTuple

import numpy as np

from flightsw.imaging.frame import Frame, Regions
from flightsw.imaging.raw import grey_part, grey_rows
from flightsw.optics.rotation import Doubles

_LEAST_EXPOSURE_S, _FIRST_EXPOSURE_S = 1e-4, 0.05
_TRAIL_PX = 6.0
_ENOUGH_STARS = 12
_MOST_SATURATED_SHARE = 0.3  # of the stars used
_CROWDED_SPOTS = 4  # Beyond this many spots for each catalogue star, more light finds only unusable stars.
_BRIGHTEST_SKY, _GOOD_SKY = 0.5, 0.25  # the background level, as a fraction of full scale
_SEARCH_STEP, _TRIM_STEP = 5.0, 1.6
_LONGEST_DELAY_FRAMES = 10  # A camera may send this many frames with the old values. libcamera sends seven or eight.
_MEMORY_FRAMES = 600  # A level that proved too low is avoided for this many frames.
_PATIENCE_FRAMES = 30  # A level that has worked is kept through this many frames with no fix.
_LEAST_CHANGE = 1.25
_SAMPLED_ROWS = 8
_BRIGHT_SPOTS = 10


class Seen(NamedTuple):
    """What the tracker found in a frame."""

    spots: int
    stars: int  # named; 0 if there was no fix
    stars_in_view: int = 0  # by the catalogue
    saturated_stars: int = 0
    speed_px_s: float = 0.0  # 0 if the rate is not known


class Limits(NamedTuple):
    exposure_s: float
    gain: float


class _Change(NamedTuple):
    """A change of level that has been requested, but that no frame has shown yet."""

    log_factor: float
    brightness_before: Doubles


class AutoExposure:
    def __init__(self, exposure_s: float, gain: float) -> None:
        """A gain of 0 is not known, and is never set."""
        self.exposure_s, self.gain = exposure_s or _FIRST_EXPOSURE_S, gain
        self._anchor, self._has_worked = self._level, False  # Searches start from the anchor level.
        self._too_low, self._too_low_frames = 0.0, 0
        self._waited_frames = self._failures = self._tries = 0
        self._change: _Change | None = None
        self._camera_least, self._camera_most = Limits(_LEAST_EXPOSURE_S, 1.0), Limits(math.inf, math.inf)

    @property
    def _level(self) -> float:
        return self.exposure_s * (self.gain or 1)

    def take(self, frame: Frame, seen: Seen, limits: Limits, full_scale: int) -> None:
        self._too_low_frames -= 1
        sky = sky_level(frame) / full_scale if frame.spots is None else None
        brightness = _brightness(frame, seen, sky)
        if self._change and not self._has_arrived(self._change, frame, brightness):
            return
        level, self._change = self._level, None
        if sky is not None and sky > _BRIGHTEST_SKY:
            extra_cut = _SEARCH_STEP / 2 if sky > 0.98 else 1  # A saturated sky may be far brighter than it reads.
            level *= _GOOD_SKY / sky / extra_cut
        elif seen.stars:
            level *= self._trim(seen, sky)
        else:
            level = self._search(seen, sky)
        self._set(level, seen.speed_px_s, limits, brightness)

    def _has_arrived(self, change: _Change, frame: Frame, brightness: Doubles) -> bool:
        """Some drivers report a value as soon as it is set, so the picture must show the change too."""
        self._waited_frames += 1
        if self._waited_frames > _LONGEST_DELAY_FRAMES:
            self._learn_limits(Limits(frame.exposure_s or self.exposure_s, self.gain and (frame.gain or self.gain)))
            return True
        if _differ(frame.exposure_s, self.exposure_s) or _differ(frame.gain, self.gain):
            return False
        share_seen = (brightness - change.brightness_before) / (change.log_factor or math.inf)
        least_share = min(max(math.log(_LEAST_CHANGE) / abs(change.log_factor or 1), 0.15), 0.7)
        return bool(share_seen.max() > least_share)

    def _learn_limits(self, given: Limits) -> None:
        least, most = list(self._camera_least), list(self._camera_most)
        for place, (asked, value) in enumerate(zip((self.exposure_s, self.gain), given, strict=True)):
            if _differ(value, asked):
                (most if value < asked else least)[place] = value
        self._camera_least, self._camera_most, (self.exposure_s, self.gain) = Limits(*least), Limits(*most), given

    def _trim(self, seen: Seen, sky: float | None) -> float:
        self._anchor, self._has_worked, self._failures, self._tries = self._level, True, 0, 0
        if seen.stars < min(2 * _ENOUGH_STARS, 0.7 * seen.stars_in_view):
            self._too_low, self._too_low_frames = self._level, _MEMORY_FRAMES
            return _TRIM_STEP if sky is None or sky * _TRIM_STEP < _BRIGHTEST_SKY else 1.0
        is_crowded = sky is None and seen.spots > _CROWDED_SPOTS * seen.stars_in_view
        has_room = self._too_low_frames <= 0 or self._level / _TRIM_STEP > _LEAST_CHANGE * self._too_low
        is_too_bright = is_crowded or seen.saturated_stars > _MOST_SATURATED_SHARE * seen.stars
        return 1 / _TRIM_STEP if has_room and is_too_bright else 1.0

    def _search(self, seen: Seen, sky: float | None) -> float:
        self._failures += 1
        if sky is not None:
            # the largest safe factor, if the whole background grows with the level
            most = _BRIGHTEST_SKY * 0.8 / max(sky, 1e-3)
            if self._has_worked and self._level < self._anchor / _LEAST_CHANGE and most > _LEAST_CHANGE:
                return min(self._anchor, self._level * most)  # the glare is passing
            is_blinded = self._has_worked and self._failures < _PATIENCE_FRAMES
            is_starved = seen.spots < 2 * _ENOUGH_STARS or self._failures > _PATIENCE_FRAMES
            if is_starved and not is_blinded and most > _LEAST_CHANGE:
                return self._level * min(_SEARCH_STEP, most)
            return self._level
        if self._failures <= (_PATIENCE_FRAMES if self._has_worked and not self._tries else 0):
            return self._level
        steps = (1, -1, 2, -2, 3, -3, 0)[self._tries % 7]
        self._tries += 1
        return float(self._anchor * _SEARCH_STEP**steps)

    def _set(self, level: float, speed_px_s: float, limits: Limits, brightness: Doubles) -> None:
        least, most = self._camera_least, self._camera_most
        longest_s = min(limits.exposure_s, most.exposure_s, _TRAIL_PX / speed_px_s if speed_px_s else math.inf)
        exposure_s = max(min(level, longest_s), least.exposure_s)
        gain = max(min(level / exposure_s, limits.gain, most.gain), least.gain) if self.gain else 0.0
        changes = (math.log(exposure_s / self.exposure_s), math.log((gain or 1) / (self.gain or 1)))
        is_too_long = self.exposure_s > max(limits.exposure_s, least.exposure_s)
        if is_too_long or max(map(abs, changes)) > math.log(_LEAST_CHANGE):
            self.exposure_s, self.gain = exposure_s, gain
            self._change, self._waited_frames = _Change(sum(changes), brightness), 0


def _differ(one: float, other: float) -> bool:
    """Whether two values differ by more than a sensor's rounding. A value of 0 is unknown, and never differs."""
    return one > 0 and other > 0 and abs(math.log(one / other)) > 0.1


def _brightness(frame: Frame, seen: Seen, sky: float | None) -> Doubles:
    """The logarithms of two things that grow with the level: the count of spots, and the sky or the brightest spots."""
    light = sky or 0.0
    if frame.spots is not None:
        magnitudes = np.sort(frame.spots[np.isfinite(frame.spots[:, 2]), 2])[:_BRIGHT_SPOTS]
        light = float(np.sum(10 ** (-0.4 * magnitudes.clip(-50, 50))))
    return np.log([seen.spots + _BRIGHT_SPOTS, light + 1e-30])


def sky_level(frame: Frame) -> float:
    """The median pixel, or 0 if the frame has no pixels."""
    if (image := frame.image) is not None:
        pixels = grey_rows(image, _SAMPLED_ROWS)[:, :: max(image.shape[1] // 256, 1)]
    else:
        pixels = np.concatenate([window.pixels.ravel() for window in frame.windows or []] or [np.zeros(0, np.uint8)])
    return float(np.partition(pixels, pixels.size // 2, axis=None)[pixels.size // 2]) if pixels.size else 0.0


def count_saturated(frame: Frame, spots: Doubles, full_scale: int) -> int:
    """How many of these spots have a saturated pixel at their middle."""
    windows: Regions = frame.windows or ([] if frame.image is None else [(0, 0, frame.image)])
    saturated = np.zeros(len(spots), bool)
    for left, top, pixels in windows:
        x, y = np.round(spots[:, :2] - (left, top)).astype(int).T
        inside = (x >= 0) & (x < pixels.shape[1]) & (y >= 0) & (y < len(pixels))
        for row in np.flatnonzero(inside).tolist():
            saturated[row] |= grey_part(pixels, x[row], y[row], 1, 1).item() >= 0.98 * full_scale
    return int(saturated.sum())
