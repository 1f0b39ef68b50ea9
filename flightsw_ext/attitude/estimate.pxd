cimport cython

from flightsw_ext.maths.matrix cimport Mat3
from flightsw_ext.maths.vector cimport Quat


@cython.final
@cython.no_gc
cdef class Covariance:
    cdef Mat3 matrix


@cython.final
@cython.no_gc
cdef class Estimate:
    cdef Quat attitude
    cdef readonly Covariance covariance

cdef Covariance new_covariance(Mat3 matrix)
cdef Estimate new_estimate(Quat attitude, Mat3 covariance)
