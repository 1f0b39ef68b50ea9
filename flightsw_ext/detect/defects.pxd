cimport cython
from libc.stdint cimport uint8_t

from flightsw_ext.lens cimport Lens
from flightsw_ext.maths.vector cimport Vec3

cdef enum:
    MAX_VIEWS = 4


@cython.final
cdef class DefectMap:
    cdef readonly int width, height
    cdef readonly long count  # of pixels that are defects now
    cdef readonly long changes  # to the set of defects, since the start
    cdef uint8_t* has_scores
    cdef object block_store, line_store
    cdef object store
    cdef uint8_t* scores
    cdef Lens lens
    cdef Vec3[MAX_VIEWS] turns
    cdef int turn_count

    cdef bint has_sky_moved(self, int x, int y) noexcept nogil
    cdef void update_scores(self, long low, long high) noexcept nogil
    cdef bint update_block(self, long block, long low, long high) noexcept nogil
    cdef bint is_near_defect(self, double x, double y) noexcept nogil
