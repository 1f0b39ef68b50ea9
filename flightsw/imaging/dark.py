"""Dark frames and hot-pixel maps."""

import numpy as np

from firmware_tables.errors import InputError
from flightsw.imaging.stars import Image

_HOT_SIGMAS = 6


class Dark:
    """A picture taken with the lens capped, or a map that is zero except at bad pixels.

    Pixels that stand out in it are replaced by their neighbours. Subtracting them would leave holes where they
    saturate, and would add the dark frame's noise everywhere else.
    """

    def __init__(self, frame: Image) -> None:
        self._shape = frame.shape
        sample = frame[:: max(1, len(frame) // 256)].astype(np.float32)
        level, high = np.percentile(sample, [50, 97.7])
        self._rows, self._columns = np.nonzero(frame > level + _HOT_SIGMAS * (high - level) / 2)

    def apply(self, image: Image) -> Image:
        if image.shape != self._shape:
            raise InputError(f"the dark frame is {self._shape[1]} x {self._shape[0]} pixels, and the image is not")
        around = [
            image[(self._rows + down).clip(0, len(image) - 1), (self._columns + right).clip(0, image.shape[1] - 1)]
            for down in (-1, 0, 1)
            for right in (-1, 0, 1)
        ]
        repaired = image.copy()
        repaired[self._rows, self._columns] = np.median(around, axis=0)
        return repaired
