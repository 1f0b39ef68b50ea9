"""Preparation for the sensitive pass: hot pixels cut down, row and column banding removed, then a 3 x 3 blur."""
cimport cython
from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.string cimport memset

from flightsw_ext.arrays cimport Plane, as_plane, data_of
from flightsw_ext.detect.pixels cimport Pixel

import numpy as np

cdef extern from "soften_loops.h" nogil:
    # The first two take pointers to either kind of Pixel.
    uint32_t add_row(...)
    void clean_row(...)
    void blur_row(const float*, const float*, const float*, int, float, float, float*, uint16_t*)

cdef enum:
    BAND_REACH = 8  # lines on each side that a line's mean is compared with

cdef float PEDESTAL = 256  # of the result, so that removing a band never clips
cdef float FULL_SCALE = 60000


cdef int line_means(
    const Pixel* pixels, const Plane* plane, float* rows, float* columns, uint32_t* sums
) noexcept nogil:
    """Returns the brightest pixel. `sums` is work space."""
    cdef int x, y, brightest = 1
    memset(sums, 0, plane.width * sizeof(uint32_t))
    for y in range(plane.height):
        rows[y] = <float>add_row(&pixels[y * plane.stride], plane.width, sums, &brightest) / plane.width
    for x in range(plane.width):
        columns[x] = <float>sums[x] / plane.height
    return brightest


cdef void find_bands(const float* means, float* bands, int count) noexcept nogil:
    """Each line's excess over its neighbours, limited so that a bright star leaves no dark streak."""
    cdef int i, j, reach
    cdef float total, usual = 0
    for i in range(count):
        reach, total = min(<int>BAND_REACH, i, count - 1 - i), 0
        for j in range(i - reach, i + reach + 1):
            total += means[j]
        bands[i] = means[i] - total / (2 * reach + 1)
        usual += abs(bands[i]) / count
    for i in range(count):
        bands[i] = min(max(bands[i], -3 * usual), 3 * usual)


cdef void clean(
    const Pixel* pixels, const Plane* plane, int y, const float* bands, float row_band, float* cleaned
) noexcept nogil:
    cdef const Pixel* row = &pixels[y * plane.stride]
    cdef const Pixel* above = &pixels[(y - 1 if y else 1) * plane.stride]
    cdef const Pixel* below = &pixels[(y + 1 if y < plane.height - 1 else y - 1) * plane.stride]
    clean_row(row, above, below, plane.width, bands, row_band, cleaned)
    cleaned[0], cleaned[plane.width - 1] = cleaned[1], cleaned[plane.width - 2]


cdef void soften(const Pixel* pixels, const Plane* plane, float* lines, int side, uint16_t* result) noexcept nogil:
    cdef float* row_bands = &lines[3 * side]
    cdef float* column_bands = &lines[4 * side]
    cdef float* summed = &lines[5 * side]
    cdef const float* above
    cdef const float* middle
    cdef const float* below
    cdef uint16_t* out
    cdef int y, brightest = line_means(pixels, plane, lines, &lines[side], <uint32_t*>summed)
    cdef float gain = min(FULL_SCALE / brightest, <float>4) / 16
    find_bands(lines, row_bands, plane.height)
    find_bands(&lines[side], column_bands, plane.width)
    clean(pixels, plane, 0, column_bands, row_bands[0], lines)
    for y in range(plane.height):
        above, middle = &lines[max(y - 1, 0) % 3 * side], &lines[y % 3 * side]
        below = middle
        if y + 1 < plane.height:
            below = &lines[(y + 1) % 3 * side]
            clean(pixels, plane, y + 1, column_bands, row_bands[y + 1], &lines[(y + 1) % 3 * side])
        out = &result[<Py_ssize_t>y * plane.width]
        blur_row(above, middle, below, plane.width, gain, PEDESTAL, summed, out)
        out[0], out[plane.width - 1] = out[1], out[plane.width - 2]


@cython.final
cdef class Softener:
    """Work space for images of one size."""

    cdef object result, lines
    cdef int height, width

    def __init__(self, int height, int width):
        self.height, self.width = height, width
        self.result = np.zeros((height, width), np.uint16)
        self.lines = np.zeros((6, max(height, width)), np.float32)

    def apply(self, image):
        """The softened image, which the next call overwrites."""
        cdef Plane plane
        image = as_plane(image, &plane)
        if plane.height != self.height or plane.width != self.width:
            raise ValueError(f"this softener is for images of shape {self.result.shape}, not {image.shape}")
        cdef float* lines = <float*>data_of(self.lines)
        cdef uint16_t* result = <uint16_t*>data_of(self.result)
        cdef int side = max(plane.width, plane.height)
        if min(plane.width, plane.height) >= 3:
            with nogil:
                if plane.wide:
                    soften(<const uint16_t*>plane.pixels, &plane, lines, side, result)
                else:
                    soften(<const uint8_t*>plane.pixels, &plane, lines, side, result)
        return self.result
