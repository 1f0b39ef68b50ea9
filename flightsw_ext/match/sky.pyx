"""The tables that every method shares: all stars, the locally brightest of them (guides), and guide pairs."""
cimport cython
from libc.stdint cimport int64_t, uint16_t, uint32_t

from flightsw_ext.arrays cimport section
from flightsw_ext.maths.vector cimport Vec3
from flightsw_ext.search.cone cimport open_grid
from flightsw_ext.search.kvector cimport open_kvector


@cython.final
cdef class Sky:
    def __init__(self, tables):
        self.tables = tables
        open_grid(&self.grid, tables, "stars")
        stars = (self.grid.count,)
        self.ids = <const int64_t*>section(tables, "stars.id", "i8", stars)
        self.magnitudes = <const float*>section(tables, "stars.magnitude", "f4", stars)
        self.blurs = <const float*>section(tables, "stars.blur", "f4", stars)
        self.guide_stars = <const uint32_t*>section(tables, "guides.star", "u4", (None,), self.grid.count)
        self.guide_count = len(tables["guides.star"])
        if not 0 < self.guide_count <= 1 << 16:
            raise ValueError("section guides.star is empty or too long")
        self.guide_directions = <const Vec3*>section(tables, "guides.direction", "f8", (self.guide_count, 3))
        open_kvector(&self.pair_chords, tables, "pairs")
        self.pair_guides = <const uint16_t*>section(
            tables, "pairs.guides", "u2", (self.pair_chords.count, 2), self.guide_count
        )
