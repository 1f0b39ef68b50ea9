from flightsw_ext.fusion.view cimport View
from flightsw_ext.maths.matrix cimport Mat3
from flightsw_ext.maths.vector cimport Quat, Vec3

cdef enum:
    MAX_HEADS = 4
    STATES = 4  # of each head: a turn about the body's axes, and a time offset
    MAX_STATES = MAX_HEADS * STATES

# How the states' errors turn an attitude.
ctypedef struct Sensitivity:
    double[3][MAX_STATES] rows


cdef class AlignmentFilter:
    cdef readonly int heads
    cdef public double least_walk_rad
    cdef Quat[MAX_HEADS] mountings
    cdef double[MAX_HEADS] offsets_s, timing_sigmas_s
    cdef double[MAX_HEADS][3] drifts, lag_variances
    cdef double[MAX_STATES][MAX_STATES] covariance
    cdef double time_s

    cdef int checked(self, int head) except -1
    cdef double seconds_between(self, View view, int head, double time_s) noexcept
    cdef Quat body_attitude(self, Quat camera, int head) noexcept
    cdef Mat3 turn_covariance(self, int head) noexcept
    cdef double timing_variance(self, int head, int other_head) noexcept
    cdef Vec3 best_known_rate(self, int head, int other_head) noexcept
    cdef Vec3 assumed_rate(self, int head, int other_head, Vec3 measured, double variance) noexcept
    cdef void find_sensitivity(self, Sensitivity* to, int head, int other_head, Vec3 rate) noexcept
    cdef void add_sensitivity(self, Sensitivity* to, double sign, int head, int now_head, Vec3 rate) noexcept
    cdef Mat3 cross_covariance(self, const Sensitivity* one, const Sensitivity* other) noexcept
    cdef void add_variance(self, int head, Mat3 covariance) noexcept
    cdef void clear_state(self, int state) noexcept
