from libc.math cimport sqrt

from flightsw_ext.maths.vector cimport Vec3, square

ctypedef struct Point:
    double x, y

ctypedef struct Lens:
    double width, height
    double focal, aspect  # pixels along x; the same along y is focal * aspect
    double axis_x, axis_y
    double k1, k2, p1, p2, k3
    double flip  # -1 when mirrored
    bint distorted

# A distorted position on the plane z = 1, and its symmetric derivative.
ctypedef struct Bent:
    double x, y, dxx, dxy, dyy

cdef Lens lens_from(object values) except *


cdef inline Bent bend(const Lens* lens, double x, double y) noexcept nogil:
    if not lens.distorted:
        return Bent(x, y, 1, 0, 1)
    cdef double r2 = x * x + y * y
    cdef double radial = 1 + r2 * (lens.k1 + r2 * (lens.k2 + r2 * lens.k3))
    cdef double slope = 2 * lens.k1 + r2 * (4 * lens.k2 + r2 * 6 * lens.k3)
    return Bent(
        x * radial + 2 * lens.p1 * x * y + lens.p2 * (r2 + 2 * x * x),
        y * radial + 2 * lens.p2 * x * y + lens.p1 * (r2 + 2 * y * y),
        radial + slope * x * x + 2 * lens.p1 * y + 6 * lens.p2 * x,
        slope * x * y + 2 * lens.p1 * x + 2 * lens.p2 * y,
        radial + slope * y * y + 2 * lens.p2 * x + 6 * lens.p1 * y,
    )


cdef inline bint folded(Bent bent) noexcept nogil:
    """Far outside the field a distortion polynomial turns back, and would put stars on the sensor."""
    return bent.dxx <= 0 or bent.dxx * bent.dyy - bent.dxy * bent.dxy < 0.05


cdef inline Point pixel_of(const Lens* lens, Bent bent) noexcept nogil:
    return Point(lens.axis_x + lens.focal * bent.x, lens.axis_y + lens.focal * lens.aspect * bent.y)


cdef inline Point project(const Lens* lens, Vec3 ray) noexcept nogil:
    return pixel_of(lens, bend(lens, lens.flip * ray.x / ray.z, ray.y / ray.z))


cdef inline Vec3 unproject(const Lens* lens, double pixel_x, double pixel_y) noexcept nogil:
    cdef double want_x = (pixel_x - lens.axis_x) / lens.focal
    cdef double want_y = (pixel_y - lens.axis_y) / (lens.focal * lens.aspect)
    cdef double x = want_x, y = want_y, factor
    cdef Bent bent
    cdef int _step
    for _step in range(12 if lens.distorted else 0):  # Newton's method
        bent = bend(lens, x, y)
        if folded(bent) or square(want_x - bent.x) + square(want_y - bent.y) < 1e-22:
            break
        factor = 1 / (bent.dxx * bent.dyy - bent.dxy * bent.dxy)
        x += factor * (bent.dyy * (want_x - bent.x) - bent.dxy * (want_y - bent.y))
        y += factor * (bent.dxx * (want_y - bent.y) - bent.dxy * (want_x - bent.x))
    factor = 1 / sqrt(x * x + y * y + 1)
    return Vec3(lens.flip * x * factor, y * factor, factor)


cdef inline bint on_sensor(const Lens* lens, Point pixel) noexcept nogil:
    return (pixel.x >= -0.5) & (pixel.x <= lens.width - 0.5) & (pixel.y >= -0.5) & (pixel.y <= lens.height - 0.5)
