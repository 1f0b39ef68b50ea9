cimport cython

from flightsw_ext.maths.vector cimport Quat


@cython.final
cdef class Estimate:
    cdef Quat attitude
    cdef double[3][3] covariance
