cimport cython

from flightsw_ext.match.field cimport BRIGHTNESS_CLASSES
from flightsw_ext.match.verifier cimport Verifier


@cython.final
cdef class NoiseByBrightness:
    cdef double[BRIGHTNESS_CLASSES] squares, freedom, relative_variance

    cpdef void add(self, Verifier verifier)
    cdef void make_even(self) noexcept
