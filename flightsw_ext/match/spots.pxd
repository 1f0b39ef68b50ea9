"""One frame's spots: cleaned, brightest first, and binned by column for look-up."""
from libc.math cimport INFINITY
from libc.string cimport memset

from flightsw_ext.lens cimport Lens, Point, on_sensor, project, unproject
from flightsw_ext.maths.covariance cimport PixelCovariance, determinant_of, isotropic
from flightsw_ext.maths.ranking cimport Ranked, keep_smallest, sort_ranked
from flightsw_ext.maths.vector cimport Vec3, add, clamped_index, cross, scaled, square

cdef enum:
    MAX_SPOTS = 512
    COLUMNS = 128

# A rolling shutter, and what is known of the rate while it ran.
ctypedef struct Shutter:
    double line_time  # seconds from one row to the next
    Vec3 rate  # rad/s about the camera's axes
    double rate_sigma

ctypedef struct Spots:
    int count
    int given  # rows in the caller's array
    int surplus  # usable, but past MAX_SPOTS
    int off_sensor  # rows that lie well outside the sensor
    double columns_per_pixel
    bint is_weighed  # each spot came with a covariance of its own
    double noisiest  # the largest variance among them
    PixelCovariance[MAX_SPOTS] noise  # relative to the centroid variance that a search assumes
    Point[MAX_SPOTS] pixel
    Vec3[MAX_SPOTS] ray
    int[MAX_SPOTS] source  # row in the caller's array
    short[COLUMNS] first  # spot in that column, or -1
    short[MAX_SPOTS] next


cdef inline int column_of(const Spots* spots, double x) noexcept nogil:
    return clamped_index(x * spots.columns_per_pixel, COLUMNS - 1)


cdef inline double unknown_shear_px(const Shutter* shutter, const Lens* lens) noexcept nogil:
    """One sigma of how far the rate's error displaces a star in the first or last row."""
    return abs(shutter.line_time) * 0.5 * lens.height * shutter.rate_sigma * lens.focal


cdef inline bint is_well_outside(const Lens* lens, Point pixel) noexcept nogil:
    """Further out than a centroid of a star on the edge could be. NaN is not."""
    cdef double margin = 0.02 * lens.width
    return pixel.x < -margin or pixel.y < -margin or pixel.x > lens.width + margin or pixel.y > lens.height + margin


cdef inline Point unsheared(const Lens* lens, Point pixel, Vec3 turn_per_row) noexcept nogil:
    """Where the spot was when the middle row was exposed, for a rolling shutter."""
    cdef Vec3 ray = unproject(lens, pixel.x, pixel.y)
    cdef Vec3 turn = scaled(turn_per_row, pixel.y - 0.5 * (lens.height - 1))
    return project(lens, add(ray, cross(turn, ray)))


cdef inline void add_spot(Spots* spots, const Lens* lens, Point pixel, int source) noexcept nogil:
    """Append a spot, unless it repeats a brighter one."""
    cdef int column = column_of(spots, pixel.x), other = spots.first[column]
    while other >= 0:
        if square(spots.pixel[other].x - pixel.x) + square(spots.pixel[other].y - pixel.y) < 0.25:
            return
        other = spots.next[other]
    spots.pixel[spots.count] = pixel
    spots.ray[spots.count] = unproject(lens, pixel.x, pixel.y)
    spots.noise[spots.count] = isotropic(1)
    spots.source[spots.count] = source
    spots.next[spots.count] = spots.first[column]
    spots.first[column] = spots.count
    spots.count += 1


cdef inline void load_spots(
    Spots* spots, const Lens* lens, const double* rows, int given, const Shutter* shutter
) noexcept nogil:
    """Take rows of x, y, magnitude. Positions that are NaN or off the sensor are left out."""
    cdef Ranked[2 * MAX_SPOTS] order
    cdef int row, usable = 0, kept = 0
    cdef double magnitude
    cdef Point pixel
    cdef Vec3 turn_per_row = scaled(shutter.rate, shutter.line_time)
    cdef bint rolling = turn_per_row.x != 0 or turn_per_row.y != 0 or turn_per_row.z != 0
    spots.off_sensor, spots.is_weighed, spots.noisiest = 0, False, 1
    for row in range(given):
        pixel = Point(rows[3 * row], rows[3 * row + 1])
        if not on_sensor(lens, pixel):
            spots.off_sensor += is_well_outside(lens, pixel)
        else:
            magnitude = rows[3 * row + 2]
            kept = keep_smallest(order, kept, MAX_SPOTS, Ranked(magnitude if magnitude == magnitude else INFINITY, row))
            usable += 1
    sort_ranked(order, kept)
    spots.count, spots.given, spots.surplus = 0, given, max(0, usable - MAX_SPOTS)
    spots.columns_per_pixel = COLUMNS / lens.width
    memset(spots.first, -1, sizeof(spots.first))
    for row in range(min(kept, <int>MAX_SPOTS)):
        pixel = Point(rows[3 * order[row].item], rows[3 * order[row].item + 1])
        add_spot(spots, lens, unsheared(lens, pixel, turn_per_row) if rolling else pixel, order[row].item)


cdef inline void weigh_spots(Spots* spots, const PixelCovariance* given, double floor, double unit) noexcept nogil:
    """Give each spot its row's covariance plus the variance `floor`, over `unit`. One that is no covariance keeps 1."""
    cdef PixelCovariance own
    cdef int i
    spots.is_weighed, spots.noisiest = True, 0
    for i in range(spots.count):
        own = given[spots.source[i]]
        if 0 < own.xx < 1e4 and own.yy < 1e4 and determinant_of(own) > 0:
            spots.noise[i] = PixelCovariance((own.xx + floor) / unit, own.xy / unit, (own.yy + floor) / unit)
        spots.noisiest = max(spots.noisiest, spots.noise[i].xx, spots.noise[i].yy)
