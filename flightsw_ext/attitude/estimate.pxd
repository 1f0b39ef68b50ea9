cimport cython

from flightsw_ext.maths.vector cimport Quat


@cython.final
cdef class Estimate:
    cdef Quat attitude
    cdef double[3][3] covariance

    cpdef double largest_sigma_rad(self) noexcept
    cpdef Estimate widened(self, double extra_x, double extra_y, double extra_z)
    cpdef Estimate plus_share_of(self, Estimate other, double share)
