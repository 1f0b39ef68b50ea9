cimport cython
from libc.math cimport M_PI

from flightsw_ext.maths.matrix cimport Mat3
from flightsw_ext.maths.vector cimport Quat, Vec3


@cython.final
cdef class View:
    cdef readonly int head
    cdef public double time_s, period_s
    cdef public bint is_valid, is_repeat
    cdef Quat fix, filtered
    cdef Mat3 to_body, fix_covariance, filtered_covariance, rate_covariance
    cdef Vec3 rate, manoeuvre


@cython.final
cdef class Comparison:
    cdef readonly View other
    cdef Vec3 turn, rate
    cdef Mat3 rate_covariance, noise, covariance, weight


cdef inline double harmless_rad() noexcept nogil:
    """The least error that counts as wrong."""
    return 30 * M_PI / 648000


cdef inline double unless_harmless(double square_rad2) noexcept nogil:
    """A weight that fades out a doubt too small to make any frame wrong, which would only spoil sigma."""
    cdef double share = square_rad2 / (square_rad2 + harmless_rad() * harmless_rad())
    return share * share
