"""A sensor's buffer, read in place: bytes, little-endian words, or pixels packed as on MIPI CSI-2; mono or Bayer.

Its grey plane is the counts themselves for a mono sensor. For a Bayer one it is their 1-2-1 blur, which mixes the
colours alike at every pixel, and keeps as much of the sixteenfold sum as fits in a word.
"""
cimport cython
from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy

from flightsw_ext.arrays cimport data_of

import numpy as np


cdef inline int mirrored(int index, int count) noexcept nogil:
    """Past the edge, the nearest pixel of the same colour stands in."""
    return -index if index < 0 else 2 * count - 2 - index if index >= count else index


cdef void fill_grey(const RawPlane* raw, Rectangle part, uint32_t* work, uint16_t* grey) noexcept nogil:
    cdef Py_ssize_t side = part.width + LINE_SPARE, y
    cdef const uint16_t* rows[3]
    cdef int first = max(part.left - 1, 0), count = min(part.left + part.width + 1, raw.width) - first
    cdef uint32_t* sums = &work[3 * side]
    if not raw.is_bayer:
        for y in range(part.height):
            rows[0] = unpack_row(raw, part.top + y, part.left, part.width, <uint16_t*>work)
            memcpy(&grey[y * part.width], rows[0], 2 * part.width)
        return
    for y in range(part.height + 2):
        rows[y % 3] = unpack_row(
            raw, mirrored(part.top + y - 1, raw.height), first, count, <uint16_t*>&work[y % 3 * side]
        )
        if y < 2:
            continue
        weigh_down(rows[(y - 2) % 3], rows[(y - 1) % 3], rows[y % 3], count, &sums[part.left == 0])
        if part.left == 0:
            sums[0] = sums[2]
        if part.left + part.width == raw.width:
            sums[part.width + 1] = sums[part.width - 1]
        weigh_across(sums, part.width, max(raw.bits - 12, 0), &grey[(y - 2) * part.width])


cdef class RawBuffer:
    def __init__(self, data, int width, int height, Py_ssize_t stride, layout, int left=0):
        """`data` is a 1-D array of bytes. `layout` is the bits, is_packed, is_bayer, the shift and green's parity."""
        bits, is_packed, is_bayer, shift, green_parity = layout
        if not (8 <= bits <= bits + shift <= 16 and (not is_packed or bits in (10, 12, 14))):
            raise ValueError(f"no sensor gives {bits} bits laid out in that way")
        if not (isinstance(data, np.ndarray) and data.dtype == np.uint8 and data.ndim == 1 and data.flags.c_contiguous):
            raise ValueError("the buffer must be plain bytes")
        needed = row_bytes(left + width, bits, shift, is_packed)
        if min(width, height) < 2 or left < 0 or stride < needed or len(data) < <object>stride * (height - 1) + needed:
            raise ValueError(
                f"a buffer of {len(data):,} bytes, with {stride} to a row, is too short for {width} x {height} pixels"
            )
        self._bytes = data
        self.raw = RawPlane(
            <const uint8_t*>data_of(data), stride, width, height, left, bits, shift, is_packed, is_bayer, green_parity
        )

    def _grey(self, int left, int top, int width, int height):
        """A new array of that part of the grey plane, which must lie inside the image."""
        if min(left, top) < 0 or not (0 < width <= self.raw.width - left and 0 < height <= self.raw.height - top):
            raise ValueError("that part lies outside the image")
        grey, work = np.empty((height, width), np.uint16), np.empty((GREY_LINES, width + LINE_SPARE), np.uint32)
        cdef uint16_t* pixels = <uint16_t*>data_of(grey)
        cdef uint32_t* lines = <uint32_t*>data_of(work)
        with nogil:
            fill_grey(&self.raw, Rectangle(left, top, width, height), lines, pixels)
        return grey


def row_bytes(width, int bits, int shift, bint is_packed):
    if not is_packed:
        return width * (1 if bits + shift <= 8 else 2)
    group = 2 if bits == 12 else 4
    return (width + group - 1) // group * group * bits // 8


@cython.final
cdef class Binner:
    """Work space for searching raw images of one size. `binning` is 1 or 2."""

    cdef readonly object binned  # the latest result, which the next overwrites
    cdef object lines
    cdef int height, width, binning

    def __init__(self, int height, int width, int binning):
        if binning not in (1, 2):
            raise ValueError("the binning must be 1 or 2")
        self.height, self.width, self.binning = height, width, binning
        self.binned = np.zeros((height // binning, width // binning), np.uint16)
        self.lines = np.zeros((2, width + LINE_SPARE), np.uint16)

    def apply(self, RawBuffer image not None):
        """Unpack and bin in one pass."""
        cdef const RawPlane* raw = &image.raw
        if raw.height != self.height or raw.width != self.width:
            raise ValueError(f"this binner is for images of {self.width} x {self.height} pixels")
        cdef uint16_t* binned = <uint16_t*>data_of(self.binned)
        cdef uint16_t* lines = <uint16_t*>data_of(self.lines)
        cdef const uint16_t* upper
        cdef const uint16_t* lower
        cdef Py_ssize_t y, columns = raw.width // self.binning
        with nogil:
            for y in range(raw.height // self.binning):
                upper = unpack_row(raw, y * self.binning, 0, raw.width, lines)
                if self.binning == 1:
                    memcpy(&binned[y * columns], upper, 2 * columns)
                    continue
                lower = unpack_row(raw, 2 * y + 1, 0, raw.width, &lines[raw.width + LINE_SPARE])
                bin_rows(upper, lower, columns, max(raw.bits - 14, 0), &binned[y * columns])
        return self.binned
