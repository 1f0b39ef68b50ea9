"""A map of hot, clumped and blinking pixels, learnt in flight.

In each survey a pixel that stands out gains two points, and any other loses one. So a pixel that is hot half the time
climbs, and a healed one expires. A pixel is scored only if the sky behind it is not one of those that it showed in the
last few surveys, so a star that sits still, or keeps coming back, is never learnt.
"""
cimport cython
from libc.math cimport floor
from libc.stdint cimport uint8_t, uint16_t, uint64_t
from libc.string cimport memset

from flightsw_ext.arrays cimport Plane, as_plane, as_rows, data_of, new_labels, row_count
from flightsw_ext.detect.patch cimport DEFECT_SCORE
from flightsw_ext.detect.pixels cimport Pixel
from flightsw_ext.detect.raw cimport LINE_SPARE, RawBuffer, RawPlane, unpack_row
from flightsw_ext.lens cimport lens_from, unproject
from flightsw_ext.maths.vector cimport Vec3, cross, dot, square

import numpy as np

cdef extern from "defect_loops.h" nogil:
    enum:
        STOOD_OUT  # in the present survey

    void flag_row(...)

cdef enum:
    MOST_SCORE = 16  # so a healed pixel expires in twelve surveys
    BLOCK = 64  # pixels; a survey passes over blocks that hold no score, eight at a time
    RESIDENT_PIXELS = 4_000_000  # a map up to this size is given its memory at the start, rather than in a frame
    RAW_LINES = 5  # a row, and two on each side

cdef double MOVED_PX = 10  # the sky must move by more than a star's width
cdef double SPOT_REACH_PX = 0.25  # beyond its own pixel, for a clump whose centroid lies on an edge

LEAST_MOVE_PX = MOVED_PX
VIEWS = MAX_VIEWS


cdef void flag_plane(const Pixel* pixels, const Plane* plane, int first, int stop, uint8_t* scores) noexcept nogil:
    cdef const Pixel* row
    cdef Py_ssize_t y
    for y in range(max(first, 2), min(stop, plane.height - 2)):
        row = &pixels[y * plane.stride]
        flag_row(row, row - 2 * plane.stride, row + 2 * plane.stride, plane.width, &scores[y * plane.width])


cdef void flag_raw(const RawPlane* raw, int first, int stop, uint16_t* lines, uint8_t* scores) noexcept nogil:
    cdef const uint16_t* rows[RAW_LINES]
    cdef Py_ssize_t y, start = max(first - 2, 0), side = raw.width + LINE_SPARE
    for y in range(start, min(stop + 2, raw.height)):
        rows[y % RAW_LINES] = unpack_row(raw, y, 0, raw.width, &lines[y % RAW_LINES * side])
        if y - 4 >= start:
            flag_row(
                rows[(y - 2) % RAW_LINES], rows[(y - 4) % RAW_LINES], rows[y % RAW_LINES],
                raw.width, &scores[(y - 2) * raw.width]
            )


@cython.final
cdef class DefectMap:
    def __init__(self, int width, int height):
        self.width, self.height = width, height
        cdef long blocks = 8 * (<long>width * height // (8 * BLOCK) + 1)
        self.store, self.block_store = np.zeros(blocks * BLOCK // 8, np.uint64), np.zeros(blocks, np.uint8)
        self.line_store = np.zeros((RAW_LINES, width + LINE_SPARE), np.uint16)
        if <long>width * height <= RESIDENT_PIXELS:
            self.store.fill(0)
        self.has_scores = <uint8_t*>data_of(self.block_store)
        self.scores = <uint8_t*>data_of(self.store)

    def defects(self):
        """Their places, each as row times width plus column."""
        return np.flatnonzero(self.store.view(np.uint8) >= DEFECT_SCORE)

    def replace(self, places):
        """Forget all that was learnt, and take these places as defects."""
        scores = self.store.view(np.uint8)[:<long>self.width * self.height]
        scores[np.flatnonzero(scores)] = 0  # pages that were never written stay out of memory
        scores[np.asarray(places, np.intp)] = MOST_SCORE
        self.count = np.count_nonzero(scores)
        self.block_store.fill(True)

    def describe_motion(self, lens_values, turns):
        """For the next survey: the camera's turn since each of the last few."""
        cdef int i
        self.lens, self.turn_count = lens_from(lens_values), min(len(turns), <int>MAX_VIEWS)
        for i in range(self.turn_count):
            self.turns[i] = Vec3(turns[i][0], turns[i][1], turns[i][2])

    def survey_image(self, image, int first=0, int stop=1 << 30):
        """Survey those rows, and leave the others as they are."""
        cdef Plane plane
        cdef const RawPlane* raw = &(<RawBuffer>image).raw if isinstance(image, RawBuffer) else NULL
        if raw:
            plane.width, plane.height = raw.width, raw.height
        else:
            image = as_plane(image, &plane)
        if plane.width != self.width or plane.height != self.height:
            raise ValueError(f"this map is for images of {self.width} x {self.height} pixels")
        first, stop = min(max(first, 0), self.height), min(max(stop, first, 0), self.height)
        cdef uint16_t* lines = <uint16_t*>data_of(self.line_store)
        cdef long low = <long>first * self.width, high = <long>stop * self.width
        with nogil:
            memset(&self.has_scores[low // BLOCK], True, high // BLOCK + 1 - low // BLOCK)
            if raw:
                flag_raw(raw, first, stop, lines, self.scores)
            elif plane.wide:
                flag_plane(<const uint16_t*>plane.pixels, &plane, first, stop, self.scores)
            else:
                flag_plane(<const uint8_t*>plane.pixels, &plane, first, stop, self.scores)
            self.update_scores(low, high)

    def survey_spots(self, spots):
        spots = as_rows(spots, 3)
        cdef const double* row = <const double*>data_of(spots)
        cdef Py_ssize_t i, place
        for i in range(row_count(spots)):
            if 0 <= row[3 * i] < self.width - 1 and 0 <= row[3 * i + 1] < self.height - 1:
                place = <long>(row[3 * i + 1] + 0.5) * self.width + <long>(row[3 * i] + 0.5)
                self.scores[place] |= STOOD_OUT
                self.has_scores[place // BLOCK] = True
        self.update_scores(0, <long>self.width * self.height)

    def sound_rows(self, spots):
        """Those of the spots that do not lie on a defect."""
        spots = as_rows(spots, 3)
        cdef const double* row = <const double*>data_of(spots)
        cdef Py_ssize_t i, kept = 0
        rows = new_labels(row_count(spots), 0)
        cdef long long* sound = <long long*>data_of(rows)
        for i in range(row_count(spots)):
            sound[kept] = i
            kept += not self.is_near_defect(row[3 * i], row[3 * i + 1])
        return rows[:kept]

    cdef bint is_near_defect(self, double x, double y) noexcept nogil:
        cdef long column, row
        if not (1 <= x < self.width - 2 and 1 <= y < self.height - 2):
            return False
        for row in range(<long>floor(y + 0.5 - SPOT_REACH_PX), <long>floor(y + 0.5 + SPOT_REACH_PX) + 1):
            for column in range(<long>floor(x + 0.5 - SPOT_REACH_PX), <long>floor(x + 0.5 + SPOT_REACH_PX) + 1):
                if self.scores[row * self.width + column] >= DEFECT_SCORE:
                    return True
        return False

    cdef bint has_sky_moved(self, int x, int y) noexcept nogil:
        cdef Vec3 moved, ray = unproject(&self.lens, x, y)
        cdef int i
        for i in range(self.turn_count):
            moved = cross(self.turns[i], ray)
            if dot(moved, moved) < square(MOVED_PX / self.lens.focal):
                return False
        return True

    cdef void update_scores(self, long low, long high) noexcept nogil:
        """Of the places from `low` up to `high`."""
        cdef long word, block
        for word in range(low // (8 * BLOCK), high // (8 * BLOCK) + 1):
            if not (<const uint64_t*>self.has_scores)[word]:
                continue
            for block in range(8 * word, 8 * word + 8):
                if self.has_scores[block]:
                    self.has_scores[block] = self.update_block(block, low, high)

    cdef bint update_block(self, long block, long low, long high) noexcept nogil:
        """False if it held no score."""
        cdef const uint64_t* words = <const uint64_t*>self.scores
        cdef long word, place
        cdef int before, after
        cdef bint had_scores = False
        for word in range(block * BLOCK // 8, (block + 1) * BLOCK // 8):
            if not words[word]:
                continue
            had_scores = True
            for place in range(8 * word, 8 * word + 8):
                if not (self.scores[place] and low <= place < high):
                    continue
                before = after = self.scores[place] & ~STOOD_OUT
                if self.has_sky_moved(place % self.width, place // self.width):
                    after = min(before + 2, <int>MOST_SCORE) if self.scores[place] & STOOD_OUT else before - 1
                self.scores[place] = after
                self.count += (after >= DEFECT_SCORE) - (before >= DEFECT_SCORE)
                self.changes += (after >= DEFECT_SCORE) != (before >= DEFECT_SCORE)
        return had_scores
