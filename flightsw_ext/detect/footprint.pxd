"""Measuring one star: flood outward from its peak, then take the moments of that footprint."""
from libc.math cimport log10
from libc.stdint cimport uint8_t

from flightsw_ext.arrays cimport Plane
from flightsw_ext.detect.pixels cimport Pixel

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


cdef inline bint is_marked(const Flood* flood, const Plane* plane, int x, int y) noexcept nogil:
    cdef size_t bit = <size_t>y * plane.width + x
    return flood.marks[bit >> 3] >> (bit & 7) & 1


cdef inline void take(Flood* flood, const Plane* plane, int x, int y) noexcept nogil:
    cdef size_t bit = <size_t>y * plane.width + x
    flood.marks[bit >> 3] |= 1 << (bit & 7)
    flood.pixels[flood.count] = Place(x, y)
    flood.count += 1
    flood.low = Place(min(flood.low.x, x), min(flood.low.y, y))
    flood.high = Place(max(flood.high.x, x), max(flood.high.y, y))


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
    cdef int x, y, done = 0
    cdef bint whole = True
    cdef Place place
    flood.count, flood.low, flood.high = 0, peak, peak
    take(flood, plane, peak.x, peak.y)
    while done < flood.count:
        place = flood.pixels[done]
        done += 1
        if flood.count >= MAX_FOOTPRINT:
            return False
        if not is_inner(plane, place):
            whole = False
            continue
        for y in range(place.y - 1, place.y + 2):
            for x in range(place.x - 1, place.x + 2):
                if pixels[y * plane.stride + x] <= level:
                    continue
                if not is_marked(flood, plane, x, y):
                    take(flood, plane, x, y)
                elif x < flood.low.x or x > flood.high.x or y < flood.low.y or y > flood.high.y:
                    return False
    return whole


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
    cdef float weight, total = 0, along_x = 0, along_y = 0, flux = 0
    cdef int i, x, y
    cdef bint compact = max(flood.high.x - flood.low.x, flood.high.y - flood.low.y) < COMPACT
    for i in range(flood.count):
        x, y = flood.pixels[i].x, flood.pixels[i].y
        flux += pixels[y * plane.stride + x] - ground.level
        if not compact:
            weight = pixels[y * plane.stride + x] - edge
            total, along_x, along_y = total + weight, along_x + weight * (x - peak.x), along_y + weight * (y - peak.y)
    if compact:  # cutting a small star at its edge would pull it to the middle of a pixel
        edge = ground.level + ground.noise
        for y in range(flood.low.y - 1, flood.high.y + 2):
            for x in range(flood.low.x - 1, flood.high.x + 2):
                weight = max(pixels[y * plane.stride + x] - edge, <float>0)
                total += weight
                along_x, along_y = along_x + weight * (x - peak.x), along_y + weight * (y - peak.y)
    if not (total > 0 and flux > 0):
        return False
    spot[0], spot[1], spot[2] = peak.x + <double>along_x / total, peak.y + <double>along_y / total, -2.5 * log10(flux)
    return True
