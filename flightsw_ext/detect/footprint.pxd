"""Measuring one star: flood outward from its peak, then take the moments of that footprint."""
from libc.math cimport logf
from libc.stdint cimport uint8_t

from flightsw_ext.arrays cimport Plane
from flightsw_ext.detect.pixels cimport Pixel, lowest_bit

cdef enum:
    MAX_FOOTPRINT = 4096  # pixels; anything larger is the Moon, a cloud or a lamp
    COMPACT = 6  # pixels across

ctypedef struct Place:
    int x, y

# The sky around a star.
ctypedef struct Ground:
    float level, noise

ctypedef struct Flood:
    uint8_t* marks  # one bit a pixel: already part of a footprint
    bint keep_sharp
    int count
    Place[MAX_FOOTPRINT + 8] pixels
    Place low, high


cdef inline size_t mark_bytes(const Plane* plane) noexcept nogil:
    return <size_t>plane.width * plane.height // 8 + 2


cdef inline int three_marks(const uint8_t* marks, size_t bit) noexcept nogil:
    return (marks[bit >> 3] | marks[(bit >> 3) + 1] << 8) >> (bit & 7) & 7


cdef inline bint is_marked(const Flood* flood, const Plane* plane, Place place) noexcept nogil:
    return three_marks(flood.marks, <size_t>place.y * plane.width + place.x) & 1


cdef inline int three_over(const Pixel* row, int level) noexcept nogil:
    return (row[0] > level) | (row[1] > level) << 1 | (row[2] > level) << 2


cdef inline Place brightest_in_box(const Pixel* pixels, Py_ssize_t stride, Place box) noexcept nogil:
    cdef const Pixel* corner = &pixels[box.y * stride + box.x]
    cdef int top = corner[1] > corner[0], bottom = corner[stride + 1] > corner[stride]
    if corner[stride + bottom] > corner[top]:
        return Place(box.x + bottom, box.y + 1)
    return Place(box.x + top, box.y)


cdef inline bint is_inner(const Plane* plane, Place place) noexcept nogil:
    return (place.x > 0) & (place.y > 0) & (place.x < plane.width - 1) & (place.y < plane.height - 1)


cdef inline bint is_hot(const Pixel* peak, Py_ssize_t stride, Ground ground) noexcept nogil:
    """Even a well focused star spills light into its four neighbours; a hot pixel does not."""
    cdef float spill = (peak - 1)[0] + peak[1] + (peak - stride)[0] + peak[stride] - 4 * ground.level
    return spill < 0.15 * (peak[0] - ground.level) + 3 * ground.noise


cdef inline bint spread(Flood* flood, const Pixel* pixels, const Plane* plane, Place peak, int level) noexcept nogil:
    """False when the footprint is cut by the border, is too large, or is a bump on a brighter star's halo."""
    # Each 3 x 3 neighbourhood is nine bits, row by row, because branching on every pixel costs four times as much.
    cdef uint8_t* marks = flood.marks
    cdef Py_ssize_t stride = plane.stride
    cdef size_t bit, width = plane.width
    cdef const Pixel* corner
    cdef int over, marked, outside, next, fresh = 1 << 4, done = 0, count = 0
    cdef bint whole = True
    cdef Place taken, place = peak, low = peak, high = peak
    while count < MAX_FOOTPRINT:
        while fresh:
            next = lowest_bit(fresh)
            fresh &= fresh - 1
            taken = Place(place.x + next % 3 - 1, place.y + next // 3 - 1)
            bit = taken.y * width + taken.x
            marks[bit >> 3] |= 1 << (bit & 7)
            flood.pixels[count] = taken
            count += 1
            low = Place(min(low.x, taken.x), min(low.y, taken.y))
            high = Place(max(high.x, taken.x), max(high.y, taken.y))
        if done == count:
            flood.count, flood.low, flood.high = count, low, high
            return whole
        place = flood.pixels[done]
        done += 1
        if not is_inner(plane, place):
            whole = False
            continue
        corner, bit = &pixels[(place.y - 1) * stride + place.x - 1], (place.y - 1) * width + place.x - 1
        over = three_over(corner, level) | three_over(corner + stride, level) << 3
        over |= three_over(corner + 2 * stride, level) << 6
        marked = three_marks(marks, bit) | three_marks(marks, bit + width) << 3
        marked |= three_marks(marks, bit + 2 * width) << 6
        outside = (place.x == low.x) * 0o111 | (place.x == high.x) * 0o444
        outside |= (place.y == low.y) * 0o007 | (place.y == high.y) * 0o700
        if over & marked & outside:
            return False
        fresh = over & ~marked
    return False


cdef inline bint measure(
    Flood* flood, const Pixel* pixels, const Plane* plane, Place peak, Ground ground, double* spot
) noexcept nogil:
    """Write x, y and magnitude. False when this is no star."""
    cdef const Pixel* top = &pixels[peak.y * plane.stride + peak.x]
    if not flood.keep_sharp and is_hot(top, plane.stride, ground):
        return False
    cdef float edge = ground.level + max(2.2 * ground.noise, 0.1 * (top[0] - ground.level))
    if top[0] <= edge or not spread(flood, pixels, plane, peak, <int>edge):
        return False
    cdef int i, x, y, weight
    cdef long total = 0, along_x = 0, along_y = 0, light = 0
    cdef bint compact = max(flood.high.x - flood.low.x, flood.high.y - flood.low.y) < COMPACT
    # Weights are in sixteenths of a count. Cutting a small star at its edge would pull it to the middle of a pixel.
    cdef int floor = <int>(16 * (ground.level + ground.noise if compact else edge))
    for i in range(flood.count):
        x, y = flood.pixels[i].x, flood.pixels[i].y
        light += pixels[y * plane.stride + x]
        if not compact:
            weight = 16 * pixels[y * plane.stride + x] - floor
            total += weight
            along_x, along_y = along_x + <long>weight * (x - peak.x), along_y + <long>weight * (y - peak.y)
    cdef float flux = light - <double>flood.count * ground.level
    if compact:
        for y in range(flood.low.y - 1, flood.high.y + 2):
            for x in range(flood.low.x - 1, flood.high.x + 2):
                weight = max(16 * pixels[y * plane.stride + x] - floor, 0)
                total += weight
                along_x, along_y = along_x + weight * (x - peak.x), along_y + weight * (y - peak.y)
    if not (total > 0 and flux > 0):
        return False
    spot[0], spot[1] = peak.x + <double>along_x / total, peak.y + <double>along_y / total
    spot[2] = -1.0857362 * logf(flux)  # 2.5 / ln 10
    return True
