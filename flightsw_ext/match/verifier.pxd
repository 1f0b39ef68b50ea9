cimport cython

from flightsw_ext.attitude.estimate cimport Estimate
from flightsw_ext.lens cimport Lens, Point
from flightsw_ext.match.field cimport Field
from flightsw_ext.match.fit cimport Fit, Optics
from flightsw_ext.match.sky cimport Sky
from flightsw_ext.match.spots cimport Shutter, Spots
from flightsw_ext.maths.vector cimport Quat

cdef enum:
    MAX_SEED = 16

cdef enum Verdict:
    UNMATCHED = 0
    VERIFIED = 1
    MISFIT = 2  # the stars are recognised, but the camera model does not fit them
    AXIS_TOO_FAR = 3  # they fit only with the axis further from its place than any shock could move it

# A method's proposal: these spots are these stars.
ctypedef struct Seed:
    int count
    int[MAX_SEED] spot, star
    double log_focal  # of the true focal length over the nominal one

ctypedef struct Prior:
    Quat attitude
    double[3][3] covariance

# The terms on which a proposal is judged.
ctypedef struct AcceptanceCriteria:
    Optics optics
    Optics slack  # a looser camera, tried when a fixed one explains little of the frame
    double log_max_chance
    int least_stars
    bint hold_axis  # give the attitude about the nominal axis unless the stars refute it

# What is known of a verified fit, besides the fit itself.
ctypedef struct Outcome:
    double[3][3] covariance
    double log_chance, moved_chi2
    int unmatched
    bint partial


@cython.final
cdef class Verifier:
    cdef Sky sky
    cdef Lens lens
    cdef Spots spots
    cdef Field field
    cdef Shutter shutter
    cdef Fit fit, second_opinion, kept_fit
    cdef Outcome result, kept_result
    cdef Point file_axis
    cdef double axis_reach_px
    cdef public double searched_area_px

    cpdef Estimate estimate(self)
    cdef Verdict verify(self, const Seed* seed, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil
    cdef Verdict follow(self, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil
    cdef Verdict judge(self, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil
    cdef bint drop_unchecked_stars(self, const Prior* prior) noexcept nogil
    cdef bint stars_are_missing(self) noexcept nogil
    cdef bint is_partial(self) noexcept nogil
    cdef bint is_no_accident(self, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil
    cdef bint is_camera_displaced(self, Optics slack) noexcept nogil
    cdef bint looser_camera_explains_more(self, const Optics* slack) noexcept nogil
    cdef void work_out_covariance(self) noexcept nogil
    cdef void hold_axis_unless_refuted(self) noexcept nogil
