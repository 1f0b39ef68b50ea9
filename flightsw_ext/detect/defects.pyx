"""A map of hot, clumped and blinking pixels, learnt in flight.

In each survey a pixel that stands out gains two points, and any other loses one. So a pixel that is hot half the time
climbs, and a healed one expires. A pixel is scored only if the sky behind it is not one of those that it showed in the
last few surveys, so a star that sits still, or keeps coming back, is never learnt.
"""
cimport cython
from libc.math cimport floor
from libc.stdint cimport uint8_t, uint16_t, uint64_t

from flightsw_ext.arrays cimport Plane, as_plane, as_rows, data_of, new_labels, row_count
from flightsw_ext.detect.patch cimport DEFECT_SCORE
from flightsw_ext.detect.pixels cimport Pixel
from flightsw_ext.lens cimport lens_from, unproject
from flightsw_ext.maths.vector cimport Vec3, cross, dot, square

import numpy as np

cdef enum:
    MOST_SCORE = 16  # so a healed pixel expires in twelve surveys
    STOOD_OUT = 0x80  # in the present survey
    BLOCK = 64  # pixels; a survey passes over blocks that hold no score, eight at a time
    RESIDENT_PIXELS = 4_000_000  # a map up to this size is given its memory at the start, rather than in a frame
    SPAN = 64  # pixels of a row that share one estimate of the noise

cdef double MOVED_PX = 10  # the sky must move by more than a star's width
cdef double HOT_SIGMAS = 5
cdef double SPOT_REACH_PX = 0.25  # beyond its own pixel, for a clump whose centroid lies on an edge

LEAST_MOVE_PX = MOVED_PX
VIEWS = MAX_VIEWS


cdef void flag_hot_pixels(const Pixel* pixels, const Plane* plane, uint8_t* scores) noexcept nogil:
    """Those above all four pixels two away by several noises, which allows for clumps of two by two."""
    cdef const Pixel* row
    cdef int x, y, span, start, stop, roughness, least, stride = plane.stride
    for y in range(2, plane.height - 2):
        row = &pixels[y * plane.stride]
        for span in range((plane.width - 4 + SPAN - 1) // SPAN):
            start = 2 + span * SPAN
            stop, roughness = min(start + SPAN, plane.width - 2), 0
            for x in range(start, stop):  # the lesser difference, so that hot pixels do not add to it
                roughness += min(abs(row[x - 2] - row[x + 2]), abs((row - 2 * stride)[x] - (row + 2 * stride)[x]))
            least = <int>(HOT_SIGMAS * max(1.5 * roughness / (stop - start), 0.7))
            for x in range(start, stop):
                scores[y * plane.stride + x] |= STOOD_OUT * (
                    row[x] - least > max(max(row[x - 2], row[x + 2]), max((row - 2 * stride)[x], (row + 2 * stride)[x]))
                )


@cython.final
cdef class DefectMap:
    def __init__(self, int width, int height):
        self.width, self.height = width, height
        cdef long blocks = 8 * (<long>width * height // (8 * BLOCK) + 1)
        self.store, self.block_store = np.zeros(blocks * BLOCK // 8, np.uint64), np.zeros(blocks, np.uint8)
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

    def survey_image(self, image):
        cdef Plane plane
        image = as_plane(image, &plane)
        if plane.width != self.width or plane.height != self.height:
            raise ValueError(f"this map is for images of {self.width} x {self.height} pixels")
        self.block_store.fill(True)
        with nogil:
            if plane.wide:
                flag_hot_pixels(<const uint16_t*>plane.pixels, &plane, self.scores)
            else:
                flag_hot_pixels(<const uint8_t*>plane.pixels, &plane, self.scores)
            self.update_scores()

    def survey_spots(self, spots):
        spots = as_rows(spots, 3)
        cdef const double* row = <const double*>data_of(spots)
        cdef Py_ssize_t i, place
        for i in range(row_count(spots)):
            if 0 <= row[3 * i] < self.width - 1 and 0 <= row[3 * i + 1] < self.height - 1:
                place = <long>(row[3 * i + 1] + 0.5) * self.width + <long>(row[3 * i] + 0.5)
                self.scores[place] |= STOOD_OUT
                self.has_scores[place // BLOCK] = True
        self.update_scores()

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

    cdef void update_scores(self) noexcept nogil:
        cdef long word, block
        for word in range(<long>self.width * self.height // (8 * BLOCK) + 1):
            if not (<const uint64_t*>self.has_scores)[word]:
                continue
            for block in range(8 * word, 8 * word + 8):
                if self.has_scores[block]:
                    self.has_scores[block] = self.update_block(block)

    cdef bint update_block(self, long block) noexcept nogil:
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
                if not self.scores[place]:
                    continue
                before = after = self.scores[place] & ~STOOD_OUT
                if self.has_sky_moved(place % self.width, place // self.width):
                    after = min(before + 2, <int>MOST_SCORE) if self.scores[place] & STOOD_OUT else before - 1
                self.scores[place] = after
                self.count += (after >= DEFECT_SCORE) - (before >= DEFECT_SCORE)
                self.changes += (after >= DEFECT_SCORE) != (before >= DEFECT_SCORE)
        return had_scores
