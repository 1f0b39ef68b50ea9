"""Symmetric 2 x 2 matrices: the covariance of a place on the sensor, or its inverse."""
from libc.math cimport sqrt

ctypedef struct PixelCovariance:
    double xx, xy, yy


cdef inline PixelCovariance isotropic(double variance) noexcept nogil:
    return PixelCovariance(variance, 0, variance)


cdef inline PixelCovariance combined(PixelCovariance a, PixelCovariance b, double factor) noexcept nogil:
    """The first plus that many times the second."""
    return PixelCovariance(a.xx + factor * b.xx, a.xy + factor * b.xy, a.yy + factor * b.yy)


cdef inline double determinant_of(PixelCovariance a) noexcept nogil:
    return a.xx * a.yy - a.xy * a.xy


cdef inline PixelCovariance inverse_of(PixelCovariance a) noexcept nogil:
    cdef double factor = 1 / determinant_of(a)
    return PixelCovariance(a.yy * factor, -a.xy * factor, a.xx * factor)


cdef inline double weighted_product(PixelCovariance weight, double ax, double ay, double bx, double by) noexcept nogil:
    return ax * (weight.xx * bx + weight.xy * by) + ay * (weight.xy * bx + weight.yy * by)


cdef inline double in_sigmas(PixelCovariance covariance, double x, double y) noexcept nogil:
    """The squared Mahalanobis length of an offset."""
    return (covariance.yy * x * x - 2 * covariance.xy * x * y + covariance.xx * y * y) / determinant_of(covariance)


cdef inline double largest_ratio(PixelCovariance part, PixelCovariance weight) noexcept nogil:
    """The largest ratio, over all directions, of `part` to the covariance whose inverse is `weight`."""
    cdef double half_trace = 0.5 * (part.xx * weight.xx + part.yy * weight.yy) + part.xy * weight.xy
    return half_trace + sqrt(max(half_trace * half_trace - determinant_of(part) * determinant_of(weight), 0.0))
