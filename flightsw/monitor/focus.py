"""A figure to focus by, which needs no attitude: the half-flux diameter of the brightest spots."""

from typing import NamedTuple

import numpy as np

from flightsw.imaging.frame import Window
from flightsw.imaging.stars import Image
from flightsw.optics.rotation import Doubles

_REACH_PX = 24
_STARS = 7
_DOWN, _ACROSS = np.mgrid[-_REACH_PX : _REACH_PX + 1, -_REACH_PX : _REACH_PX + 1]


class Focus(NamedTuple):
    diameter_px: float
    star: Image  # the pixels round the star that has this diameter


def measure_focus(windows: list[Window], spots: Doubles, full_scale: int) -> Focus | None:
    """The median of the brightest few. Saturated stars look too wide, so they count only if there are no others."""
    sound, saturated = list[Focus](), list[Focus]()
    for x, y, _ in spots[spots[:, 2].argsort()][:40].tolist():
        for left, top, pixels in windows:
            if 0 <= x - left < pixels.shape[1] and 0 <= y - top < len(pixels):
                if focus := _focus_of_spot(pixels, x - left, y - top):
                    (saturated if focus.star.max() >= 0.98 * full_scale else sound).append(focus)
                break
        if len(sound) == _STARS:
            break
    found = sorted(sound or saturated, key=lambda focus: focus.diameter_px)
    return found[len(found) // 2] if found else None


def _focus_of_spot(pixels: Image, x: float, y: float) -> Focus | None:
    column, row = round(x), round(y)
    reach = min(_REACH_PX, column, row, pixels.shape[1] - 1 - column, len(pixels) - 1 - row)
    if reach < 4:
        return None
    patch = pixels[row - reach : row + reach + 1, column - reach : column + reach + 1]
    part = slice(_REACH_PX - reach, _REACH_PX + reach + 1)
    radii = np.hypot(_ACROSS[part, part] - (x - column), _DOWN[part, part] - (y - row)).ravel()
    order = radii.argsort()
    radii, light = radii[order], patch.ravel()[order].astype(float)
    rim = light[radii > 0.85 * reach]
    sky = np.mean(rim[abs(rim - np.median(rim)) <= 3 * rim.std()])
    inside, radius_px = np.cumsum(light - sky), reach / 2
    for _ in range(4):  # the aperture shrinks to three times the radius, so that the noise of empty sky is left out
        count = max(int(np.searchsorted(radii, min(3 * radius_px + 1, 0.85 * reach))), 2)
        if not inside[count - 1] > 0:
            return None
        # Each pixel's light lies within the circle whose area is that of the pixels so far.
        circles = np.sqrt(np.arange(count + 1) / np.pi)
        radius_px = float(np.interp(inside[count - 1] / 2, np.maximum.accumulate(np.r_[0, inside[:count]]), circles))
    shown = min(max(round(4 * radius_px), 7), reach)
    return Focus(2 * radius_px, patch[reach - shown : reach + shown + 1, reach - shown : reach + shown + 1])
