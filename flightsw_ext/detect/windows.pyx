"""The brightest star in each of a few small windows. A window's border gives its sky level and noise."""
cimport cython
from libc.math cimport hypot
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memset

from flightsw_ext.arrays cimport Plane, as_plane, as_rows, data_of, is_writable, new_doubles, row_count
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
from flightsw_ext.detect.raw cimport GREY_LINES, LINE_SPARE, RawBuffer, RawPlane, Rectangle, fill_grey
from flightsw_ext.match.spots cimport MAX_SPOTS

cdef enum:
    MAX_WINDOW = 128
    MARK_WORDS = (MAX_WINDOW * MAX_WINDOW >> 6) + 1
    SMALL_WINDOW = 16  # holds a focused star
    WIDE_WINDOW = 64

cdef float SIGMAS = 5
cdef double SAME_STAR_PX = 3  # from its place in the binned image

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


cdef inline Rectangle square_within(int left, int top, int size, int width, int height) noexcept nogil:
    size = min(size, <int>MAX_WINDOW)
    return Rectangle(
        max(left, 0), max(top, 0), min(left + size, width) - max(left, 0), min(top + size, height) - max(top, 0)
    )


@cython.final
cdef class WindowReader:
    cdef Flood flood
    cdef uint64_t[MARK_WORDS] marks
    cdef double[MAX_SPOTS][3] spots
    cdef uint16_t[MAX_WINDOW * MAX_WINDOW] grey  # of a raw image
    cdef uint32_t[GREY_LINES * (MAX_WINDOW + LINE_SPARE)] work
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
        cdef bint is_raw = isinstance(image, RawBuffer)
        if is_raw:
            plane.width, plane.height = (<RawBuffer>image).raw.width, (<RawBuffer>image).raw.height
        else:
            image = as_plane(image, &plane)
        cdef Rectangle part = square_within(left, top, size, plane.width, plane.height)
        if min(part.width, part.height) < 5 or self.count == MAX_SPOTS:
            return
        cdef double* spot = self.spots[self.count]
        if is_raw:
            self.count += self.brightest_in_raw(&(<RawBuffer>image).raw, part, spot)
        else:
            self.count += self.brightest_in_plane(plane, part, spot)
        spot[0] += part.left + origin_x
        spot[1] += part.top + origin_y
        self.area_px += part.width * part.height

    def sharpen(self, RawBuffer image not None, spots):
        """Measure again, at full resolution, spots that were found in the binned image. They are changed in place."""
        if as_rows(spots, 3) is not spots or not is_writable(spots):
            raise ValueError("the spots must be a plain array")
        cdef double* rows = <double*>data_of(spots)
        cdef Py_ssize_t i, count = row_count(spots)
        with nogil:
            for i in range(count):
                if not self.sharpen_one(&image.raw, SMALL_WINDOW, &rows[3 * i]):
                    self.sharpen_one(&image.raw, WIDE_WINDOW, &rows[3 * i])

    cdef bint sharpen_one(self, const RawPlane* raw, int size, double* spot) noexcept nogil:
        cdef double[3] found
        if not (0 <= spot[0] < raw.width and 0 <= spot[1] < raw.height):
            return False
        cdef Rectangle part = square_within(
            <int>spot[0] + 1 - size // 2, <int>spot[1] + 1 - size // 2, size, raw.width, raw.height
        )
        if min(part.width, part.height) < 5 or not self.brightest_in_raw(raw, part, found):
            return False
        if hypot(found[0] + part.left - spot[0], found[1] + part.top - spot[1]) < SAME_STAR_PX:
            spot[0], spot[1] = found[0] + part.left, found[1] + part.top
        return True

    cdef bint brightest_in_raw(self, const RawPlane* raw, Rectangle part, double* spot) noexcept nogil:
        cdef Plane plane = Plane(&self.grey[0], part.width, part.height, part.width, True)
        fill_grey(raw, part, self.work, self.grey)
        return brightest_star(&self.flood, <const uint16_t*>self.grey, &plane, spot)

    cdef bint brightest_in_plane(self, Plane plane, Rectangle part, double* spot) noexcept nogil:
        cdef Py_ssize_t corner = part.top * plane.stride + part.left
        plane.width, plane.height = part.width, part.height
        if plane.wide:
            return brightest_star(&self.flood, <const uint16_t*>plane.pixels + corner, &plane, spot)
        return brightest_star(&self.flood, <const uint8_t*>plane.pixels + corner, &plane, spot)
