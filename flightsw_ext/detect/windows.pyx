"""The brightest star in each of a few small windows. A window's border gives its sky level and noise."""
cimport cython
from libc.stdint cimport uint8_t, uint16_t, uint64_t
from libc.string cimport memset

from flightsw_ext.arrays cimport Plane, as_plane, new_doubles
from flightsw_ext.detect.footprint cimport (
    Background,
    Flood,
    Place,
    brightest_in_box,
    is_hot,
    is_inner,
    mark_bytes,
    measure,
)
from flightsw_ext.detect.pixels cimport Pixel, box_sum
from flightsw_ext.match.spots cimport MAX_SPOTS

cdef enum:
    MAX_WINDOW = 128
    MARK_WORDS = (MAX_WINDOW * MAX_WINDOW >> 6) + 1

cdef float SIGMAS = 5

WINDOW_LIMIT = MAX_WINDOW


cdef Background border_background(const Pixel* pixels, const Plane* plane) noexcept nogil:
    """From the quieter two of the four sides, since a star or its trail may cross the others."""
    cdef Background[4] sides
    cdef const Pixel* start
    cdef Py_ssize_t step
    cdef int side, i, length
    for side in range(4):
        length = plane.width if side < 2 else plane.height
        step = 1 if side < 2 else plane.stride
        start = pixels + (side == 1) * (plane.height - 1) * plane.stride + (side == 3) * (plane.width - 1)
        sides[side] = Background(0, 0)
        for i in range(length - 2):
            sides[side].level += <float>start[i * step] / (length - 2)
            sides[side].noise += 0.886 * abs(<int>start[i * step] - <int>start[(i + 2) * step]) / (length - 2)
        for i in range(side, 0, -1):
            if sides[i].level < sides[i - 1].level:
                sides[i], sides[i - 1] = sides[i - 1], sides[i]
    return Background(0.5 * (sides[1].level + sides[2].level), max((sides[0].noise + sides[1].noise) / 2, 0.7))


cdef bint brightest_star(Flood* flood, const Pixel* pixels, const Plane* plane, double* spot) noexcept nogil:
    cdef Background background = border_background(pixels, plane)
    cdef int x, y, total, best = <int>(4 * background.level + 2 * SIGMAS * background.noise)
    cdef const Pixel* top
    cdef Place place, peak = Place(0, 0)
    for y in range(plane.height - 1):
        for x in range(plane.width - 1):
            total = box_sum(&pixels[y * plane.stride + x], plane.stride)
            if total > best:
                place = brightest_in_box(pixels, plane.stride, Place(x, y))
                top = &pixels[place.y * plane.stride + place.x]
                if is_inner(plane, place) and not is_hot(top, plane.stride, background):
                    best, peak = total, place
    memset(flood.marks, 0, mark_bytes(plane))
    return peak.x > 0 and measure(flood, pixels, plane, peak, background, spot)


@cython.final
cdef class WindowReader:
    cdef Flood flood
    cdef uint64_t[MARK_WORDS] marks
    cdef double[MAX_SPOTS][3] spots
    cdef int count
    cdef readonly double area_px  # of the windows read since `clear`

    def __init__(self):
        self.flood.marks = self.marks

    def clear(self):
        self.count, self.area_px = 0, 0

    def found(self):
        return new_doubles(&self.spots[0][0], self.count, 3)

    def read(self, image, int left, int top, int size, int origin_x, int origin_y):
        """Read the square of `image` at left, top. The image's own corner is at the origin on the sensor."""
        cdef Plane plane
        image = as_plane(image, &plane)
        size = min(size, <int>MAX_WINDOW)
        plane.width = min(left + size, plane.width) - max(left, 0)
        plane.height = min(top + size, plane.height) - max(top, 0)
        if min(plane.width, plane.height) < 5 or self.count == MAX_SPOTS:
            return
        left, top = max(left, 0), max(top, 0)
        cdef Py_ssize_t corner = top * plane.stride + left
        cdef double* spot = self.spots[self.count]
        if plane.wide:
            self.count += brightest_star(&self.flood, <const uint16_t*>plane.pixels + corner, &plane, spot)
        else:
            self.count += brightest_star(&self.flood, <const uint8_t*>plane.pixels + corner, &plane, spot)
        spot[0] += left + origin_x
        spot[1] += top + origin_y
        self.area_px += plane.width * plane.height
