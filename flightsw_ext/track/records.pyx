"""What passes between a head and its estimator: a prediction one way, and a fix the other. Python can change neither.

Their fields are described in records.pxd.
"""
cimport cython

from flightsw_ext.attitude.estimate cimport Estimate

from collections import namedtuple

FAR_AXIS_RAD = far_axis_rad()

# A shift of the optical axis, as the turn about the camera's x and y that it passes for.
AxisShift = namedtuple("AxisShift", ["x", "y", "sigma_rad"])


@cython.final
@cython.no_gc
cdef class Prediction:
    def with_rate(self, rate_rad_s, double sigma_rad_s, bint knows_rate):
        cdef Prediction other = self.copy()
        other.rate_rad_s, other.rate_sigma_rad_s, other.knows_rate = triple_of(rate_rad_s), sigma_rad_s, knows_rate
        return other

    def with_estimate(self, Estimate estimate not None, double unseen_turn_rad):
        cdef Prediction other = self.copy()
        other.estimate, other.unseen_turn_rad = estimate, unseen_turn_rad
        return other

    cdef Prediction copy(self):
        cdef Prediction other = Prediction.__new__(Prediction)
        other.time_s, other.since_fix_s, other.period_s = self.time_s, self.since_fix_s, self.period_s
        other.estimate, other.unseen_turn_rad, other.aberration = self.estimate, self.unseen_turn_rad, self.aberration
        other.rate_rad_s, other.rate_sigma_rad_s = self.rate_rad_s, self.rate_sigma_rad_s
        other.knows_rate = self.knows_rate
        return other


@cython.final
@cython.no_gc
cdef class Fix:
    """One frame's own attitude, from its stars alone."""
