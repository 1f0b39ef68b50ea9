"""The pixels around one star: those that it lights, and a band outside them that gives the sky's level and noise."""
from libc.math cimport ceil, fabs, floor, sqrt
from libc.stdint cimport uint8_t, uint16_t

from flightsw_ext.arrays cimport Plane
from flightsw_ext.detect.pixels cimport prefetch
from flightsw_ext.detect.raw cimport LINE_SPARE, RawPlane, unpack_row
from flightsw_ext.detect.star_loops cimport MAX_PATCH, Samples, drop_from, padded, plane_sums, subtract_plane
from flightsw_ext.maths.symmetric cimport inner, invert

cdef enum:
    LEAST_SKY_PIXELS = 16
    CLIPPING_PASSES = 5
    DEFECT_SCORE = 5  # from which a pixel of the defect map counts as bad
    MAX_REACH = 200  # of a patch, along x and y together
    COLOURS = 3

# Part of the sensor, with its top-left pixel's place, and the whole sensor's defect map if there is one.
ctypedef struct Pixels:
    Plane plane  # only its size, if there is `raw`
    const RawPlane* raw
    int left, top
    const uint8_t* defects
    int sensor_width, sensor_height

ctypedef struct Patch:
    Samples lit, sky  # once the sky is fitted, `lit` holds the light above it
    int[COLOURS + 1] colour_start  # in a mosaic, `lit` is in order of colour
    int usable  # of the lit pixels
    double sky_variance
    bint saturated, is_mosaic


cdef inline bint is_defect(const Pixels* pixels, int x, int y) noexcept nogil:
    if not (pixels.defects and 0 <= x < pixels.sensor_width and 0 <= y < pixels.sensor_height):
        return False
    return pixels.defects[<size_t>y * pixels.sensor_width + x] >= DEFECT_SCORE


cdef inline void pad(Samples* samples) noexcept nogil:
    cdef int i
    for i in range(samples.count, padded(samples.count)):
        samples.x[i] = samples.y[i] = samples.value[i] = samples.weight[i] = 0


cdef inline void sort_by_colour(Patch* patch) noexcept nogil:
    cdef float[3][MAX_PATCH] given
    cdef int[COLOURS] slots = [0, 0, 0]
    cdef Samples* lit = &patch.lit
    cdef int i, slot, colour
    for i in range(lit.count):
        given[0][i], given[1][i], given[2][i] = lit.x[i], lit.y[i], lit.value[i]
        slots[lit.colour[i]] += 1
    patch.colour_start = [0, slots[0], slots[0] + slots[1], lit.count]
    slots = [0, slots[0], slots[0] + slots[1]]
    for i in range(lit.count):
        slot = slots[lit.colour[i]]
        slots[lit.colour[i]] += 1
        lit.x[slot], lit.y[slot], lit.value[slot] = given[0][i], given[1][i], given[2][i]
    for colour in range(COLOURS):
        for i in range(patch.colour_start[colour], patch.colour_start[colour + 1]):
            lit.colour[i] = colour


cdef inline void prefetch_patch(const Pixels* pixels, double x, double y, int reach) noexcept nogil:
    """A raw frame is far larger than the cache, so each of a star's rows would otherwise be waited for in turn."""
    cdef const RawPlane* raw = pixels.raw
    cdef int row, bits
    if not (raw and reach <= x < raw.width - reach and reach <= y < raw.height - reach):
        return
    bits = raw.bits if raw.is_packed else 8 if raw.bits + raw.shift <= 8 else 16
    for row in range(<int>y - reach, <int>y + reach + 1):
        prefetch(&raw.data[row * raw.stride + (raw.left + <int>x - reach) * bits // 8])
        prefetch(&raw.data[row * raw.stride + (raw.left + <int>x + reach) * bits // 8])


cdef inline bint gather_patch(
    Patch* patch, const Pixels* pixels, double x, double y, double trail_x, double trail_y, double reach
) noexcept nogil:
    """Take the pixels within `reach` of a trail, and two more for the sky. False if there are too few or too many."""
    cdef const Plane* plane = &pixels.plane
    cdef double outer = reach + 2, length2 = trail_x * trail_x + trail_y * trail_y, right, down, along, distance2
    cdef double half_x = fabs(trail_x) / 2 + outer, half_y = fabs(trail_y) / 2 + outer, inverse = 1 / (length2 + 1e-9)
    cdef Samples* samples
    cdef uint16_t[2 * MAX_REACH + LINE_SPARE] line
    cdef const uint16_t* unpacked = NULL
    cdef int column, row, slot
    x, y = x - pixels.left, y - pixels.top
    if not (1 <= x <= plane.width - 2 and 1 <= y <= plane.height - 2 and half_x + half_y < MAX_REACH):
        return False
    cdef int first = max(<int>ceil(x - half_x), 0), stop = min(<int>floor(x + half_x) + 1, plane.width)
    patch.lit.count = patch.sky.count = 0
    patch.is_mosaic = pixels.raw and pixels.raw.is_bayer
    for row in range(max(<int>ceil(y - half_y), 0), min(<int>floor(y + half_y) + 1, plane.height)):
        if max(patch.lit.count, patch.sky.count) + stop - first > MAX_PATCH:
            return False
        down = row - y
        if pixels.raw:
            unpacked = unpack_row(pixels.raw, row, first, stop - first, line)
        for column in range(first, stop):
            right = column - x
            distance2 = right * right + down * down
            if length2 > 0:
                along = min(max((right * trail_x + down * trail_y) * inverse, -0.5), 0.5)
                distance2 = (right - along * trail_x) ** 2 + (down - along * trail_y) ** 2
            if distance2 > outer * outer or is_defect(pixels, column + pixels.left, row + pixels.top):
                continue
            samples = &patch.sky if distance2 > reach * reach else &patch.lit
            slot = samples.count
            samples.x[slot], samples.y[slot], samples.weight[slot], samples.count = right, down, 1, slot + 1
            if unpacked:
                samples.value[slot] = unpacked[column - first]
                samples.colour[slot] = 0 if (row + column) & 1 == pixels.raw.green_parity else 1 + (row & 1)
            elif plane.wide:
                samples.value[slot] = (<const uint16_t*>plane.pixels)[row * plane.stride + column]
            else:
                samples.value[slot] = (<const uint8_t*>plane.pixels)[row * plane.stride + column]
    if patch.is_mosaic:
        sort_by_colour(patch)
    pad(&patch.lit)
    pad(&patch.sky)
    return patch.sky.count >= LEAST_SKY_PIXELS and patch.lit.count >= 8


cdef inline bint improve_plane(Patch* patch, double* sky) noexcept nogil:
    """Fit a plane to what is left of the sky's pixels, take it off them, and add it to `sky`."""
    cdef double[9] normal, inverse
    cdef double[3] moments, change
    cdef int j
    plane_sums(&patch.sky, normal, moments)
    if not invert(normal, inverse, 3, 3):
        return False
    for j in range(3):
        change[j] = inner(&inverse[3 * j], moments, 3)
        sky[j] += change[j]
    # A sky clipped to black still has rounding.
    patch.sky_variance = max(subtract_plane(&patch.sky, change) / (normal[0] - 3), 0.25)
    return True


cdef inline void level_colours(Samples* sky, double* levels) noexcept nogil:
    """The sky has a colour too. Take each colour's mean off its pixels, and add that to `levels`."""
    cdef double[COLOURS] sums = [0, 0, 0], weights = [0, 0, 0]
    cdef int i
    for i in range(sky.count):
        sums[sky.colour[i]] += sky.weight[i] * sky.value[i]
        weights[sky.colour[i]] += sky.weight[i]
    for i in range(COLOURS):
        sums[i] /= max(weights[i], 1.0)
        levels[i] += sums[i]
    for i in range(sky.count):
        sky.value[i] -= sums[sky.colour[i]]


cdef inline void drop_saturated(Patch* patch, double sky) noexcept nogil:
    """No file says where a sensor saturates. It shows as a flat top, or as the last count of some number of bits."""
    cdef int i, top = 0, at_top = 0
    for i in range(padded(patch.lit.count)):
        top = max(top, <int>patch.lit.value[i])
    for i in range(patch.lit.count):
        at_top += patch.lit.value[i] == top
    cdef bint is_full_scale = top >= 255 and (top & (top + 1)) == 0
    patch.saturated = (is_full_scale or at_top > 1) and top - sky > 30 * sqrt(patch.sky_variance)
    patch.usable = drop_from(&patch.lit, top) if patch.saturated else patch.lit.count


cdef inline bint subtract_sky(Patch* patch) noexcept nogil:
    """Fit a sloping sky, leaving out hits and other stars. Glare and the Earth's limb show in its variance."""
    cdef double[3] sky = [0, 0, 0]
    cdef double[COLOURS] levels = [0, 0, 0]
    cdef int _pass, i, kept = patch.sky.count, before
    for _pass in range(CLIPPING_PASSES):
        if patch.is_mosaic:
            level_colours(&patch.sky, levels)
        if kept < LEAST_SKY_PIXELS or not improve_plane(patch, sky):
            return False
        before, kept = kept, drop_from(&patch.sky, 3 * sqrt(patch.sky_variance))
        if kept == before:
            break
    drop_saturated(patch, sky[0] + levels[0])
    for i in range(patch.lit.count if patch.is_mosaic else 0):
        patch.lit.value[i] -= levels[patch.lit.colour[i]]
    subtract_plane(&patch.lit, sky)
    return patch.usable >= 8


cdef inline double concentration_of(const Patch* patch) noexcept nogil:
    """One over the number of pixels that the light is in effect spread over. It needs no model of the spot."""
    cdef double total = 0, squares = 0
    cdef int i
    for i in range(patch.lit.count):
        total, squares = total + patch.lit.value[i], squares + patch.lit.value[i] * patch.lit.value[i]
    return squares / (total * total + 1e-30)
