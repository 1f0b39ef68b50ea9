cimport cython
from libc.math cimport M_PI

from flightsw_ext.attitude.estimate cimport Estimate

ctypedef (double, double, double) Triple


@cython.final
@cython.no_gc
cdef class Prediction:
    cdef readonly double time_s
    cdef readonly Estimate estimate  # None before the first fix
    cdef readonly double unseen_turn_rad  # one sigma of a manoeuvre that the estimate cannot know of
    cdef readonly Triple rate_rad_s
    cdef readonly double rate_sigma_rad_s  # on the worst axis, with such a manoeuvre counted
    cdef readonly bint knows_rate  # the stars have measured it since the filter last started
    cdef readonly double since_fix_s
    cdef readonly double period_s  # since the frame before
    cdef readonly Triple aberration  # the observer's velocity over that of light

    cdef Prediction copy(self)


@cython.final
@cython.no_gc
cdef class Fix:
    cdef readonly Estimate estimate
    cdef readonly str method
    cdef readonly int stars
    cdef readonly bint fitted_camera  # the focal length and axis were fitted too
    cdef readonly bint partial  # much of the frame is left unexplained
    cdef readonly bint repeated  # the frame is an earlier one again, noise and all
    cdef readonly double noise_doubt  # a factor on the variance, since few stars cannot show that the noise has grown
    cdef readonly double lasting_share  # of the estimate's variance: the part that is the same in every frame
    cdef readonly (double, double) axis_variance_rad2  # what the axis's own error adds about x and y
    cdef readonly bint axis_is_reference  # it was stated or has been flown on, so its error counts against `valid`
    cdef readonly object axis_evidence  # None when the camera was fitted
    cdef readonly object fitted_shift  # of the axis from the one in use, when the camera was fitted
    cdef readonly bint axis_is_new  # the axis in use has been found afresh since the last fix
    cdef readonly double calibration_step_rad  # about how far a new calibration has moved fixes since the last one


cdef inline double far_axis_rad() noexcept nogil:
    """Half of the error that is wrong whatever sigma says."""
    return 0.25 * M_PI / 180


cdef inline Triple triple_of(object values) except *:
    return <double>values[0], <double>values[1], <double>values[2]
