"""Raw sensor data into a grey plane: 8 to 16 bits, packed as on MIPI CSI-2 or not, mono or Bayer."""

from typing import NamedTuple

import numpy as np

from flightsw.imaging.picture import mosaic_sums
from flightsw.imaging.stars import Image
from flightsw.sources.source import SourceLost


class RawFormat(NamedTuple):
    bits: int  # that the sensor gives
    is_packed: bool = False
    is_bayer: bool = False
    shift: int = 0  # by which the bits stand to the left in a 16-bit word

    @property
    def full_scale(self) -> int:
        return int(2**self.bits - 1) << self._gained_bits

    @property
    def _gained_bits(self) -> int:
        """Taking out the mosaic sums 16 counts, and as much of that is kept as fits."""
        return min(4, 16 - self.bits) if self.is_bayer else 0

    def grey(self, data: Image, width: int, height: int, stride: int) -> Image:
        """`data` is the buffer's bytes, with `stride` of them from one row to the next. The result is a copy."""
        row_bytes = -(-width * self.bits // 8) if self.is_packed else width * (1 if self.bits + self.shift <= 8 else 2)
        if stride < row_bytes or data.size < stride * height:
            raise SourceLost(f"a frame of {data.size} bytes is too short for {width} x {height} pixels")
        rows = data.reshape(-1)[: stride * height].reshape(height, stride)[:, :row_bytes]
        if self.is_packed:
            pixels = _unpacked(rows, self.bits)
        else:
            pixels = rows.copy() if row_bytes == width else rows.copy().view("<u2") >> self.shift
        if self.is_bayer:
            pixels = (mosaic_sums(pixels) >> 4 - self._gained_bits).astype(np.uint16)
        return pixels


def _unpacked(rows: Image, bits: int) -> Image:
    """Each group has a byte with the high bits of each pixel, then one with all their low bits, the first lowest."""
    low_bits = bits - 8
    count = 8 // low_bits
    groups = rows.reshape(len(rows), -1, count + 1)
    pixels: Image = groups[:, :, :count].astype(np.uint16) << low_bits
    for place in range(count):
        pixels[:, :, place] |= groups[:, :, count] >> low_bits * place & (1 << low_bits) - 1
    return pixels.reshape(len(rows), -1)
