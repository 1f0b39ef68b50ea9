cimport cython

from flightsw_ext.attitude.estimate cimport Estimate
from flightsw_ext.lens cimport Lens
from flightsw_ext.match.field cimport Field
from flightsw_ext.match.fit cimport Fit, Optics
from flightsw_ext.match.sky cimport Sky
from flightsw_ext.match.spots cimport Spots
from flightsw_ext.maths.vector cimport Quat, Vec3

cdef enum:
    MAX_SEED = 16

cdef enum Verdict:
    UNMATCHED = 0
    VERIFIED = 1
    MISFIT = 2  # the stars are recognised, but the camera model does not fit them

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


@cython.final
cdef class Verifier:
    cdef Sky sky
    cdef Lens lens
    cdef Spots spots
    cdef Field field
    cdef Fit fit, second_opinion
    cdef Vec3 turn_per_row
    cdef double log_chance
    cdef readonly Estimate estimate
    cdef public double searched_area_px

    cdef Verdict verify(self, const Seed* seed, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil
    cdef Verdict follow(self, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil
    cdef Verdict judge(self, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil
    cdef bint is_partial(self) noexcept nogil
    cdef bint is_no_accident(self, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil
    cdef bint looser_camera_explains_more(self, const Optics* slack) noexcept nogil
    cdef void hold_axis_unless_refuted(self) noexcept nogil
    cdef void publish(self, bint hold_axis) noexcept nogil
