cimport cython
from libc.stdint cimport int64_t, uint16_t, uint32_t

from flightsw_ext.maths.vector cimport Vec3
from flightsw_ext.search.cone cimport SkyGrid
from flightsw_ext.search.kvector cimport KVector


@cython.final
cdef class Sky:
    cdef object tables
    cdef SkyGrid grid
    cdef const int64_t* ids
    cdef const float* magnitudes
    cdef const float* blurs
    cdef int guide_count
    cdef const Vec3* guide_directions
    cdef const uint32_t* guide_stars
    cdef KVector pair_chords
    cdef const uint16_t* pair_guides

    # Indices were checked at load. They are clamped again because a bit may flip before the scrubber finds it.

    cdef inline int checked_guide(self, int guide) noexcept nogil:
        return min(guide, self.guide_count - 1)

    cdef inline Vec3 guide(self, int guide) noexcept nogil:
        return self.guide_directions[self.checked_guide(guide)]

    cdef inline int star_of(self, int guide) noexcept nogil:
        return min(self.guide_stars[self.checked_guide(guide)], <uint32_t>self.grid.count - 1)

    cdef inline int pair_end(self, int end) noexcept nogil:
        """Ends 2 * row and 2 * row + 1 are the two guides of a pair, so end ^ 1 is the other."""
        return self.checked_guide(self.pair_guides[end])
