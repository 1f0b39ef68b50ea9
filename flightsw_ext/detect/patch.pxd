"""The pixels around one star: those that it lights, and a band outside them that gives the sky's level and noise."""
from libc.math cimport ceil, fabs, floor, sqrt
from libc.stdint cimport uint8_t, uint16_t

from flightsw_ext.arrays cimport Plane
from flightsw_ext.maths.symmetric cimport inner, invert

cdef enum:
    MAX_PATCH = 2048  # pixels, in each of the two parts
    LEAST_SKY_PIXELS = 16
    CLIPPING_PASSES = 5
    DEFECT_SCORE = 5  # from which a pixel of the defect map counts as bad

ctypedef struct Sample:
    float x, y  # from the patch's centre
    float value

# Part of the sensor, with its top-left pixel's place, and the whole sensor's defect map if there is one.
ctypedef struct Pixels:
    Plane plane
    int left, top
    const uint8_t* defects
    int sensor_width, sensor_height

ctypedef struct Patch:
    int lit_count, sky_count
    Sample[MAX_PATCH] lit, sky  # once the sky is fitted, `lit` holds the light above it
    double sky_variance
    bint saturated


cdef inline bint is_defect(const Pixels* pixels, int x, int y) noexcept nogil:
    if not (pixels.defects and 0 <= x < pixels.sensor_width and 0 <= y < pixels.sensor_height):
        return False
    return pixels.defects[<size_t>y * pixels.sensor_width + x] >= DEFECT_SCORE


cdef inline bint gather_patch(
    Patch* patch, const Pixels* pixels, double x, double y, double trail_x, double trail_y, double reach
) noexcept nogil:
    """Take the pixels within `reach` of a trail, and two more for the sky. False if there are too few or too many."""
    cdef const Plane* plane = &pixels.plane
    cdef double outer = reach + 2, length2 = trail_x * trail_x + trail_y * trail_y + 1e-9, along, distance2
    cdef double half_x = fabs(trail_x) / 2 + outer, half_y = fabs(trail_y) / 2 + outer
    cdef Sample sample
    cdef int column, row
    x, y = x - pixels.left, y - pixels.top
    if not (1 <= x <= plane.width - 2 and 1 <= y <= plane.height - 2 and half_x + half_y < 200):
        return False
    patch.lit_count = patch.sky_count = 0
    for row in range(max(<int>ceil(y - half_y), 0), min(<int>floor(y + half_y) + 1, plane.height)):
        for column in range(max(<int>ceil(x - half_x), 0), min(<int>floor(x + half_x) + 1, plane.width)):
            sample.x, sample.y = column - x, row - y
            along = min(max((sample.x * trail_x + sample.y * trail_y) / length2, -0.5), 0.5)
            distance2 = (sample.x - along * trail_x) ** 2 + (sample.y - along * trail_y) ** 2
            if distance2 > outer * outer or is_defect(pixels, column + pixels.left, row + pixels.top):
                continue
            if plane.wide:
                sample.value = (<const uint16_t*>plane.pixels)[row * plane.stride + column]
            else:
                sample.value = (<const uint8_t*>plane.pixels)[row * plane.stride + column]
            if max(patch.lit_count, patch.sky_count) == MAX_PATCH:
                return False
            if distance2 > reach * reach:
                patch.sky[patch.sky_count] = sample
                patch.sky_count += 1
            else:
                patch.lit[patch.lit_count] = sample
                patch.lit_count += 1
    return patch.sky_count >= LEAST_SKY_PIXELS and patch.lit_count >= 8


cdef inline double plane_at(const double* sky, Sample sample) noexcept nogil:
    return sky[0] + sky[1] * sample.x + sky[2] * sample.y


cdef inline bint fit_plane(Patch* patch, double* sky) noexcept nogil:
    """Least squares through the sky's pixels, and their variance about it."""
    cdef double[9] normal = [0, 0, 0, 0, 0, 0, 0, 0, 0], inverse
    cdef double[3] moments = [0, 0, 0], terms
    cdef double squares = 0
    cdef int i, j, k
    for i in range(patch.sky_count):
        terms = [1, patch.sky[i].x, patch.sky[i].y]
        for j in range(3):
            moments[j] += terms[j] * patch.sky[i].value
            for k in range(3):
                normal[3 * j + k] += terms[j] * terms[k]
    if not invert(normal, inverse, 3, 3):
        return False
    for j in range(3):
        sky[j] = inner(&inverse[3 * j], moments, 3)
    for i in range(patch.sky_count):
        squares += (patch.sky[i].value - plane_at(sky, patch.sky[i])) ** 2
    patch.sky_variance = max(squares / (patch.sky_count - 3), 0.25)  # a sky clipped to black still has rounding
    return True


cdef inline void drop_saturated(Patch* patch, double sky) noexcept nogil:
    """No file says where a sensor saturates. It shows as a flat top, or as the last count of some number of bits."""
    cdef float top = 0
    cdef int i, kept = 0, at_top = 0
    for i in range(patch.lit_count):
        top = max(top, patch.lit[i].value)
    for i in range(patch.lit_count):
        at_top += patch.lit[i].value == top
    cdef bint is_full_scale = top >= 255 and (<int>top & (<int>top + 1)) == 0
    patch.saturated = (is_full_scale or at_top > 1) and top - sky > 30 * sqrt(patch.sky_variance)
    if patch.saturated:
        for i in range(patch.lit_count):
            patch.lit[kept] = patch.lit[i]
            kept += patch.lit[i].value < top
        patch.lit_count = kept


cdef inline bint subtract_sky(Patch* patch) noexcept nogil:
    """Fit a sloping sky, leaving out hits and other stars. Glare and the Earth's limb show in its variance."""
    cdef double[3] sky
    cdef int _pass, i, kept
    for _pass in range(CLIPPING_PASSES):
        if patch.sky_count < LEAST_SKY_PIXELS or not fit_plane(patch, sky):
            return False
        kept = 0
        for i in range(patch.sky_count):
            patch.sky[kept] = patch.sky[i]
            kept += patch.sky[i].value - plane_at(sky, patch.sky[i]) < 3 * sqrt(patch.sky_variance)
        if kept == patch.sky_count:
            break
        patch.sky_count = kept
    drop_saturated(patch, sky[0])
    for i in range(patch.lit_count):
        patch.lit[i].value -= plane_at(sky, patch.lit[i])
    return patch.lit_count >= 8
