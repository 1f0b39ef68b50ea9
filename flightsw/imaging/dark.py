"""Dark frames and hot-pixel maps."""

from typing import Self

import msgspec
import numpy as np

from firmware_tables.errors import InputError
from flightsw.imaging.stars import Image

_HOT_SIGMAS = 6


class Dark(msgspec.Struct, frozen=True):
    """The pixels that stand out in a picture taken with the lens capped, or in a map that is zero elsewhere.

    They are replaced by their neighbours. Subtracting the dark frame would leave holes where they saturate,
    and would add its noise everywhere else.
    """

    width: int
    height: int
    rows: list[int]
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
        rows, columns = np.array(self.rows, int), np.array(self.columns, int)
        around = [
            image[(rows + down).clip(0, self.height - 1), (columns + right).clip(0, self.width - 1)]
            for down in (-1, 0, 1)
            for right in (-1, 0, 1)
        ]
        repaired = image.copy()
        repaired[rows, columns] = np.median(around, axis=0)
        return repaired
