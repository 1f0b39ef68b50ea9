from flightsw_ext.attitude.estimate cimport Estimate
from flightsw_ext.maths.vector cimport Quat, Vec3


cdef class Mekf:
    cdef readonly bint started, has_gyro
    cdef public bint smoothing  # False: each fix is taken as it is, and the rate is their difference
    cdef public double noise_floor  # rad^2/s^3
    cdef public double gate  # on the normalised innovation squared
    cdef public double unknown_rate  # rad/s, one sigma
    cdef public double gyro_noise  # angle random walk, rad^2/s
    cdef public double gyro_drift  # rate random walk, rad^2/s^3
    cdef Quat attitude
    cdef Vec3 offset, gyro
    cdef double[6][6] covariance
    cdef double[3] noise, innovation_bias, floor_scale
    cdef double since_fix
    cdef readonly int fixes  # taken in since the last restart, up to SETTLING_FIXES
    cdef double noise_ratio  # the innovations' variance over that expected

    cpdef Estimate estimate(self)
    cpdef Estimate cautious_estimate(self, Estimate fix)
    cpdef void loosen(self, double sigma_rad) noexcept
    cpdef bint update(self, Estimate fix)
    cdef bint weigh(
        self, Estimate fix, double extra_sigma, double[3][3] innovation_covariance, double[3][3] weight
    ) noexcept nogil
    cdef void propagate(self, double seconds, Vec3 rate) noexcept nogil
    cdef void correct(self, Estimate fix, const double* innovation, double[3][3] weight) noexcept nogil
    cdef void adapt(self, int axis, double innovation, double variance) noexcept nogil
    cdef double noise_for(self, double innovation) noexcept nogil
    cdef void adopt(self, Estimate fix) noexcept nogil
    cdef void forget(self, int first, double variance) noexcept nogil
    cdef double floor(self, int axis) noexcept nogil
