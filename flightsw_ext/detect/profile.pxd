"""A star's image: a Gaussian, spread round a ring by defocus, and along a trail by the motion during the exposure.

The round part is tabulated against the squared radius. The pixel's own width is part of the Gaussian's. A sharp
star also shows that the pixel is square, so it is sampled at four points, placed to give a square's fourth moment.
"""
from libc.math cimport M_PI, ceil, cos, exp, sqrt
from libc.string cimport memset

from flightsw_ext.detect.star_loops cimport KNOTS, Light, Samples, add_light, padded

cdef enum:
    MAX_TRAIL_STEPS = 64

ctypedef struct Shape:
    double sigma, ring  # in pixels
    double exposure  # in seconds

ctypedef struct Profile:
    Shape shape
    float reach  # the radius that holds nearly all of the light
    float corner  # the four points' offset along x and y, or 0 for one point
    float knots_a_square_pixel
    float[KNOTS + 2] share  # of the light, in one pixel

# Evenly spaced points that stand for a trail.
ctypedef struct Trail:
    int steps
    float x, y  # from one to the next


cdef inline void tabulate(Profile* profile, Shape shape) noexcept nogil:
    cdef int knot, i, points = <int>min(ceil(M_PI * shape.ring / shape.sigma) + 1, 32.0) if shape.ring > 0 else 1
    cdef double radius2, total, variance = shape.sigma * shape.sigma, edge = shape.ring + 4.5 * shape.sigma
    cdef double[32] cosines
    profile.corner = 0.254 if shape.sigma < 0.75 else 0
    variance -= profile.corner * profile.corner
    profile.shape, profile.reach = shape, shape.ring + 3 * shape.sigma
    profile.knots_a_square_pixel = KNOTS / (edge * edge)
    for i in range(points):  # half of the ring, since it is symmetric
        cosines[i] = 2 * shape.ring * cos(M_PI * (i + 0.5) / points)
    for knot in range(KNOTS):
        radius2, total = knot / profile.knots_a_square_pixel, 0
        for i in range(points):
            total += exp((cosines[i] * sqrt(radius2) - radius2 - shape.ring * shape.ring) / (2 * variance))
        profile.share[knot] = total / (points * 2 * M_PI * variance)
    profile.share[KNOTS] = profile.share[KNOTS + 1] = 0


cdef inline Trail trail_of(const Profile* profile, double speed_x, double speed_y) noexcept nogil:
    cdef double x = speed_x * profile.shape.exposure, y = speed_y * profile.shape.exposure
    cdef int steps = 1 + <int>min(sqrt(x * x + y * y) / profile.shape.sigma, MAX_TRAIL_STEPS - 1.0)
    return Trail(steps, x / steps, y / steps)


cdef inline void shine(
    Light* light, const Samples* lit, const Profile* profile, Trail trail, double x, double y
) noexcept nogil:
    """The light that a star at that place puts on each pixel."""
    cdef int step, point, points = 4 if profile.corner else 1, size = padded(lit.count) * sizeof(float)
    cdef double along
    memset(light.share, 0, size)
    memset(light.dx, 0, size)
    memset(light.dy, 0, size)
    for step in range(trail.steps):
        along = step - 0.5 * (trail.steps - 1)
        for point in range(points):
            add_light(
                light, lit, profile.share, profile.knots_a_square_pixel,
                x + along * trail.x + profile.corner * (2 * (point & 1) - 1),
                y + along * trail.y + profile.corner * ((point & 2) - 1),
                1.0 / (trail.steps * points),
            )
