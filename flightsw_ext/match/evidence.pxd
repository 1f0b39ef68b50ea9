cimport cython

from flightsw_ext.lens cimport Point
from flightsw_ext.match.fit cimport MAX_TERMS, Fit
from flightsw_ext.match.verifier cimport Verifier

cdef enum:
    SLOTS = 256  # a star has the one that its index ends in

ctypedef struct Sighting:
    int star
    Point residual


@cython.final
cdef class AxisEvidence:
    cdef double xx, xy, yy, x, y

    cpdef double information_along(self, double x, double y) noexcept
    cdef double chi2(self, double variance_x, double variance_y) noexcept


@cython.final
cdef class Evidence:
    cdef readonly AxisEvidence latest  # of the frame last measured
    cdef readonly int terms, frames, freedom
    cdef readonly double squares
    cdef double[MAX_TERMS][MAX_TERMS] normal, frame_normal
    cdef double[MAX_TERMS] gradient, frame_gradient
    cdef double frame_squares
    cdef Sighting[SLOTS] first
    cdef double repeat_products, repeat_squares
    cdef int repeat_pairs

    cpdef AxisEvidence measure(self, Verifier verifier, double noise_px, double variance_x, double variance_y)
    cpdef int add(self, Verifier verifier)
    cdef void compare_with_first(self, const Fit* fit) noexcept nogil
