"""Frames that have been seen before. A real frame never repeats its noise, so an exact repeat is a frozen camera."""

import zlib
from collections import deque

import numpy as np

from flightsw.imaging.frame import Window
from flightsw.imaging.raw import AnyImage, RawImage, sampled_bytes
from flightsw.optics.rotation import Doubles

_REMEMBERED = 64  # lists and images, for a camera that goes round its buffers
_MOST_BUFFERS = 4  # that such a camera is taken to have, where only pixels can be compared
_LEAST_SHARED_PIXELS = 32  # even with only two grey levels, chance agreement is one in four billion
_SAMPLED_ROWS = 8  # enough to hold thousands of noisy pixels
_SAMPLED_BYTES = 512  # of each of them, in a raw image


class RepeatDetector:
    """Its methods say whether the camera is frozen. A frame with nothing in it has no noise to repeat."""

    def __init__(self) -> None:
        self.every_pixel = False  # False samples an image's rows, which is quicker but may take two images for one
        self._is_frozen = False
        self._known: dict[bytes | int, None] = {}  # the oldest first
        self._pixels: deque[list[Window]] = deque(maxlen=_MOST_BUFFERS)
        self._content, self._new_frames = "", 0  # the kind of the last frame, and how many of that kind were new

    def spots(self, spots: Doubles) -> bool:
        return len(spots) > 1 and self._judge("spots", self._is_known(np.asarray(spots).tobytes()))

    def image(self, image: AnyImage) -> bool:
        """A raw image is only ever sampled, and is not held on to, since its buffer is the driver's."""
        if isinstance(image, RawImage):
            sample = sampled_bytes(image, _SAMPLED_ROWS, _SAMPLED_BYTES)
            return self._judge("image", self._is_known(zlib.crc32(sample)) and len(set(sample)) > 1)
        if not self.every_pixel:
            rows = np.ascontiguousarray(image[:: max(len(image) // _SAMPLED_ROWS, 1)])
        else:
            rows = np.ascontiguousarray(image)
            self._pixels.clear()  # one image is enough to hold on to
            self._pixels.append([Window(0, 0, image)])
        return self._judge("image", self._is_known(zlib.crc32(rows.data)) and bool(rows.min() < rows.max()))

    def windows(self, windows: list[Window]) -> bool:
        """Windows move from frame to frame, so they are compared where they overlap."""
        verdicts = [_same_pixels(windows, earlier) for earlier in self._pixels]
        self._pixels.append(windows)
        if self._is_frozen and all(verdict is None for verdict in verdicts):
            return True  # nothing shows that it has thawed
        return self._judge("windows", any(verdicts))

    def _is_known(self, fingerprint: bytes | int) -> bool:
        known = self._known
        if fingerprint in known:
            return True
        known[fingerprint] = None
        if len(known) > _REMEMBERED:
            del known[next(iter(known))]
        return False

    def _judge(self, content: str, is_repeat: bool) -> bool:
        """A frozen camera's buffers are new the first time that they come as another kind of content."""
        if content != self._content:
            self._content, self._new_frames = content, 0
        if not is_repeat:
            self._new_frames += 1
        self._is_frozen = is_repeat or (self._is_frozen and self._new_frames <= _MOST_BUFFERS)
        return self._is_frozen


def _same_pixels(windows: list[Window], earlier: list[Window]) -> bool | None:
    """None when the two frames have too few pixels in common to tell."""
    shared = 0
    for left, top, pixels in windows:
        for old_left, old_top, old in earlier:
            x, y = max(left, old_left), max(top, old_top)
            width = min(left + pixels.shape[1], old_left + old.shape[1]) - x
            if width <= 0 or (height := min(top + len(pixels), old_top + len(old)) - y) <= 0:
                continue
            part = pixels[y - top : y - top + height, x - left : x - left + width]
            if not np.array_equal(part, old[y - old_top : y - old_top + height, x - old_left : x - old_left + width]):
                return False
            if part.min() < part.max():  # flat pixels have no noise to repeat
                shared += part.size
    return True if shared >= _LEAST_SHARED_PIXELS else None
