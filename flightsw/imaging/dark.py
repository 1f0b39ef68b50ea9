"""Dark frames and hot-pixel maps."""

from functools import cached_property
from typing import Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import InputError
from flightsw.imaging.stars import Image

_HOT_SIGMAS = 6
_DOWN, _RIGHT = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)


class Dark(msgspec.Struct, frozen=True, dict=True):
    """The pixels that stand out in a picture taken with the lens capped, or in a map that is zero elsewhere.

    They are replaced by their neighbours. Subtracting the dark frame would leave holes where they saturate,
    and would add its noise everywhere else.
    """

    width: int
    height: int
    rows: list[int]  # in rising order
    columns: list[int]

    @classmethod
    def of(cls, frame: Image) -> Self:
        level, two_sigma = np.percentile(frame[:: max(1, len(frame) // 256)], [50, 97.7])
        rows, columns = np.nonzero(frame > level + _HOT_SIGMAS * (two_sigma - level) / 2)
        return cls(frame.shape[1], len(frame), rows.tolist(), columns.tolist())

    def check_size(self, width: int, height: int) -> None:
        if (width, height) != (self.width, self.height):
            raise InputError(f"the dark frame is {self.width} x {self.height} pixels, not {width} x {height}")

    def apply(self, image: Image) -> Image:
        self.check_size(image.shape[1], len(image))
        return self.apply_to_window(image, 0, 0)

    def apply_to_window(self, pixels: Image, left: int, top: int) -> Image:
        height, width = pixels.shape
        rows, columns = self._places[:, slice(*self._places[0].searchsorted([top, top + height]))] - [[top], [left]]
        inside = (columns >= 0) & (columns < width)
        if not inside.any():
            return pixels
        rows, columns = rows[inside], columns[inside]
        around = pixels[(rows + _DOWN).clip(0, height - 1), (columns + _RIGHT).clip(0, width - 1)]
        repaired = pixels.copy()
        repaired[rows, columns] = np.sort(around, axis=0)[len(around) // 2]
        return repaired

    @cached_property
    def _places(self) -> NDArray[np.intp]:
        return np.array([self.rows, self.columns], np.intp)
