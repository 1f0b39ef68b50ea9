"""A star's image: a Gaussian, spread round a ring by defocus, and along a trail by the motion during the exposure.

The round part is tabulated against the squared radius. The pixel's own width is part of the Gaussian's. A sharp
star also shows that the pixel is square, so it is sampled at four points, placed to give a square's fourth moment.
"""
from libc.math cimport M_PI, ceil, cos, exp, sqrt

cdef enum:
    KNOTS = 256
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

# A pixel's share of the light, and its derivatives for a move of the star.
ctypedef struct Light:
    float share, dx, dy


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


cdef inline Light light_at_point(const Profile* profile, Trail trail, float x, float y) noexcept nogil:
    cdef Light light = Light(0, 0, 0)
    cdef float place, slope, part = <float>1 / trail.steps
    cdef int _step, knot
    x += <float>0.5 * (trail.steps - 1) * trail.x
    y += <float>0.5 * (trail.steps - 1) * trail.y
    for _step in range(trail.steps):
        place = (x * x + y * y) * profile.knots_a_square_pixel
        if place < KNOTS:
            knot = <int>place
            slope = profile.share[knot + 1] - profile.share[knot]
            light.share += profile.share[knot] + (place - knot) * slope
            light.dx += slope * x
            light.dy += slope * y
        x, y = x - trail.x, y - trail.y
    slope = -2 * profile.knots_a_square_pixel * part
    return Light(light.share * part, light.dx * slope, light.dy * slope)


cdef inline Light light_at(const Profile* profile, Trail trail, float x, float y) noexcept nogil:
    """For the pixel at that offset from the star."""
    cdef Light part, mean = Light(0, 0, 0)
    cdef float right, down
    cdef int i
    if not profile.corner:
        return light_at_point(profile, trail, x, y)
    for i in range(4):
        right, down = profile.corner * (2 * (i & 1) - 1), profile.corner * ((i & 2) - 1)
        part = light_at_point(profile, trail, x + right, y + down)
        mean = Light(mean.share + part.share / 4, mean.dx + part.dx / 4, mean.dy + part.dy / 4)
    return mean
