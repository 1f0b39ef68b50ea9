"""Measuring one star: flood outward from its peak, then take the moments of that footprint."""
from libc.math cimport logf
from libc.stdint cimport uint8_t, uint64_t

from flightsw_ext.arrays cimport Plane
from flightsw_ext.detect.pixels cimport Pixel

cdef extern from "small_star.h" nogil:
    enum:
        SQUARE
        PEAK_AT

    ctypedef struct SmallStar:
        int area, light, total, along_x, along_y

    uint64_t small_star(...)
    bint mark_square(uint8_t* marks, size_t first, int width, uint64_t footprint)

cdef enum:
    MAX_FOOTPRINT = 4096  # pixels; anything larger is the Moon, a cloud or a lamp
    COMPACT = 6  # pixels across

ctypedef struct Place:
    int x, y

# The sky around a star.
ctypedef struct Background:
    float level, noise

# Adjacent pixels of one row, both ends included.
ctypedef struct Run:
    int y, left, right

# Sums of weights in sixteenths of a count, and of the weights times the offsets from the peak.
ctypedef struct Moments:
    long total, along_x, along_y

ctypedef struct Flood:
    uint64_t* marks  # one bit a pixel: already part of a footprint
    bint keep_sharp
    int count, area
    Run[MAX_FOOTPRINT] runs
    Place low, high


cdef inline size_t mark_bytes(const Plane* plane) noexcept nogil:
    return (<size_t>plane.width * plane.height // 64 + 1) * 8


cdef inline bint is_marked(const Flood* flood, const Plane* plane, Place place) noexcept nogil:
    cdef size_t bit = <size_t>place.y * plane.width + place.x
    return flood.marks[bit >> 6] >> (bit & 63) & 1


cdef inline bint mark(uint64_t* marks, size_t first, size_t last) noexcept nogil:
    """False if any of the bits was set already."""
    cdef uint64_t everything = ~<uint64_t>0, bits = everything << (first & 63), met = 0
    cdef size_t word
    for word in range(first >> 6, last >> 6):
        met |= marks[word] & bits
        marks[word] |= bits
        bits = everything
    bits &= everything >> (63 - (last & 63))
    met |= marks[last >> 6] & bits
    marks[last >> 6] |= bits
    return not met


cdef inline Place brightest_in_box(const Pixel* pixels, Py_ssize_t stride, Place box) noexcept nogil:
    cdef const Pixel* corner = &pixels[box.y * stride + box.x]
    cdef int top = corner[1] > corner[0], bottom = corner[stride + 1] > corner[stride]
    if corner[stride + bottom] > corner[top]:
        return Place(box.x + bottom, box.y + 1)
    return Place(box.x + top, box.y)


cdef inline bint is_inner(const Plane* plane, Place place) noexcept nogil:
    return (place.x > 0) & (place.y > 0) & (place.x < plane.width - 1) & (place.y < plane.height - 1)


cdef inline bint is_hot(const Pixel* peak, Py_ssize_t stride, Background background) noexcept nogil:
    """Even a well focused star spills light into its four neighbours; a hot pixel does not."""
    cdef float spill = (peak - 1)[0] + peak[1] + (peak - stride)[0] + peak[stride] - 4 * background.level
    return spill < 0.15 * (peak[0] - background.level) + 3 * background.noise


cdef inline bint add_run(Flood* flood, const Pixel* row, const Plane* plane, Place place, int level) noexcept nogil:
    """Take in the run through a pixel. False if that meets another footprint, or makes this one too large."""
    cdef int left = place.x, right = place.x
    cdef size_t start = <size_t>place.y * plane.width
    while left > 0 and row[left - 1] > level:
        left -= 1
    while right < plane.width - 1 and row[right + 1] > level:
        right += 1
    flood.runs[flood.count] = Run(place.y, left, right)
    flood.count += 1
    flood.area += right - left + 1
    flood.low = Place(min(flood.low.x, left), min(flood.low.y, place.y))
    flood.high = Place(max(flood.high.x, right), max(flood.high.y, place.y))
    return mark(flood.marks, start + left, start + right) and flood.area < MAX_FOOTPRINT


cdef inline bint flood_row(
    Flood* flood, const Pixel* pixels, const Plane* plane, Run run, int y, int level
) noexcept nogil:
    cdef const Pixel* row = &pixels[y * plane.stride]
    cdef int x = max(run.left - 1, 0), last = min(run.right + 1, plane.width - 1)
    while x <= last:
        if row[x] > level:
            if not is_marked(flood, plane, Place(x, y)):
                if not add_run(flood, row, plane, Place(x, y), level):
                    return False
                x = flood.runs[flood.count - 1].right
            elif (x < flood.low.x) | (x > flood.high.x) | (y < flood.low.y) | (y > flood.high.y):
                return False  # so the mark is another footprint's
        x += 1
    return True


cdef inline bint flood_fill(
    Flood* flood, const Pixel* pixels, const Plane* plane, Place peak, int level
) noexcept nogil:
    """False when the footprint is cut by the border, is too large, or is a bump on a brighter star's halo."""
    cdef int done = 0
    cdef Run run
    flood.count = flood.area = 0
    flood.low = flood.high = peak
    if not add_run(flood, &pixels[peak.y * plane.stride], plane, peak, level):
        return False
    while done < flood.count:
        run = flood.runs[done]
        done += 1
        if run.y > 0 and not flood_row(flood, pixels, plane, run, run.y - 1, level):
            return False
        if run.y < plane.height - 1 and not flood_row(flood, pixels, plane, run, run.y + 1, level):
            return False
    return is_inner(plane, flood.low) and is_inner(plane, flood.high)


cdef inline long sum_of_run(const Pixel* pixels, const Plane* plane, Run run) noexcept nogil:
    cdef long total = 0
    cdef int x
    for x in range(run.left, run.right + 1):
        total += pixels[run.y * plane.stride + x]
    return total


cdef inline void weigh_run(
    Moments* moments, const Pixel* pixels, const Plane* plane, Run run, Place peak, float floor
) noexcept nogil:
    """Add the light that stands above `floor`."""
    cdef long weight, sixteenths = <int>(16 * floor)
    cdef int x
    for x in range(run.left, run.right + 1):
        weight = max(16 * pixels[run.y * plane.stride + x] - sixteenths, 0)
        moments.total += weight
        moments.along_x += weight * (x - peak.x)
        moments.along_y += weight * (run.y - peak.y)


cdef inline bint measure_small(
    Flood* flood, const Pixel* pixels, const Plane* plane, Place peak, int level, float floor, SmallStar* star
) noexcept nogil:
    """False if the star must be flooded instead: it is large, or near another or the border."""
    cdef int left = peak.x - PEAK_AT, top = peak.y - PEAK_AT
    if not (0 <= left <= plane.width - SQUARE and 0 <= top < plane.height - SQUARE and plane.width >= 2 * SQUARE):
        return False
    cdef const Pixel* corner = &pixels[top * plane.stride + left]
    cdef uint64_t footprint = small_star(corner, plane.stride, level, <int>(16 * floor), star)
    return footprint and mark_square(<uint8_t*>flood.marks, <size_t>top * plane.width + left, plane.width, footprint)


cdef inline bint write_spot(double* spot, Place peak, Moments moments, float flux) noexcept nogil:
    if not (moments.total > 0 and flux > 0):
        return False
    spot[0] = peak.x + <double>moments.along_x / moments.total
    spot[1] = peak.y + <double>moments.along_y / moments.total
    spot[2] = -1.0857362 * logf(flux)  # 2.5 / ln 10
    return True


cdef inline bint measure(
    Flood* flood, const Pixel* pixels, const Plane* plane, Place peak, Background background, double* spot
) noexcept nogil:
    """Write x, y and magnitude. False when this is no star."""
    cdef const Pixel* top = &pixels[peak.y * plane.stride + peak.x]
    if not flood.keep_sharp and is_hot(top, plane.stride, background):
        return False
    cdef float edge = background.level + max(2.2 * background.noise, 0.1 * (top[0] - background.level))
    if top[0] <= edge:
        return False
    cdef SmallStar star
    if measure_small(flood, pixels, plane, peak, <int>edge, background.level + background.noise, &star):
        return write_spot(
            spot, peak, Moments(star.total, star.along_x, star.along_y),
            star.light - <double>star.area * background.level
        )
    if not flood_fill(flood, pixels, plane, peak, <int>edge):
        return False
    cdef int i, y
    cdef Moments moments = Moments(0, 0, 0)
    cdef long light = 0
    for i in range(flood.count):
        light += sum_of_run(pixels, plane, flood.runs[i])
    cdef float flux = light - <double>flood.area * background.level
    if max(flood.high.x - flood.low.x, flood.high.y - flood.low.y) < COMPACT:
        # Cutting a small star at its edge would pull it to the middle of a pixel, so its whole box is weighed.
        edge = background.level + background.noise
        for y in range(flood.low.y - 1, flood.high.y + 2):
            weigh_run(&moments, pixels, plane, Run(y, flood.low.x - 1, flood.high.x + 1), peak, edge)
    else:
        for i in range(flood.count):
            weigh_run(&moments, pixels, plane, flood.runs[i], peak, edge)
    return write_spot(spot, peak, moments, flux)
