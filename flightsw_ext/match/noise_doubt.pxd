cimport cython

from flightsw_ext.match.verifier cimport Verifier


@cython.final
cdef class NoiseDoubt:
    cdef double log_odds

    cdef double variance_factor(self, Verifier verifier) noexcept nogil
    cdef double log_odds_with(self, Verifier verifier) noexcept nogil
