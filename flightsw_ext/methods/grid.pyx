"""The grid algorithm (Padgett and Kreutz-Delgado, 1997), a baseline of the GMTV paper.

A spot's surroundings are turned so that its nearest neighbour beyond a buffer lies along x, and
marked on a square grid. The guide whose stored pattern shares the most cells names the spot.
Departures: the neighbour is named too, and the final check compares separations rather than only
asking that the stars share a field.
"""
cimport cython
from libc.stdint cimport uint16_t, uint32_t

from flightsw_ext.arrays cimport section
from flightsw_ext.match.verifier cimport Seed, Verifier
from flightsw_ext.maths.vector cimport Vec3, chord, clamped_index, cross, dot, unit
from flightsw_ext.methods.cluster cimport Names, add_name, largest_cluster
from flightsw_ext.methods.method cimport Method

cdef enum:
    SIDE = 32  # so that a row of cells is one word
    POOL = 28
    CENTRES = 12
    LEAST_SHARED = 3

GRID_SIDE = SIDE


@cython.final
cdef class Grid(Method):
    cdef const double* radii  # chords of the buffer and of the pattern
    cdef const uint32_t* patterns  # (SIDE, guides)
    cdef const uint16_t* neighbours

    def __init__(self, Verifier verifier not None):
        super().__init__(verifier)
        tables, guides = self.sky.tables, self.sky.guide_count
        self.radii = <const double*>section(tables, "grid.radii", "f8", (2,))
        self.patterns = <const uint32_t*>section(tables, "grid.patterns", "u4", (SIDE, guides))
        self.neighbours = <const uint16_t*>section(tables, "grid.neighbours", "u2", (guides,), guides)

    cdef void search(self) noexcept nogil:
        cdef int centre, neighbour, guide, pool = min(self.spots.count, <int>POOL)
        cdef Names names
        cdef Seed seed
        names.count = 0
        for centre in range(min(pool, <int>CENTRES)):
            neighbour = self.neighbour_of(centre, pool)
            guide = self.best_guide(centre, neighbour, pool) if neighbour >= 0 and self.effort > 0 else -1
            if guide >= 0:
                add_name(&names, centre, guide)
                add_name(&names, neighbour, self.neighbours[guide])
        largest_cluster(self, &names, &seed)
        if seed.count >= 3:
            self.propose(&seed)

    cdef int neighbour_of(self, int centre, int pool) noexcept nogil:
        cdef double distance, nearest = self.radii[1]
        cdef int spot, found = -1
        for spot in range(pool):
            distance = chord(self.spots.ray[centre], self.spots.ray[spot])
            if self.radii[0] < distance < nearest:
                found, nearest = spot, distance
        return found

    cdef int best_guide(self, int centre, int neighbour, int pool) noexcept nogil:
        cdef const Vec3* ray = self.spots.ray
        cdef Vec3 across = unit(cross(ray[centre], ray[neighbour])), along = cross(across, ray[centre])
        cdef double scale = 0.5 * SIDE / self.radii[1]
        cdef const uint32_t* rows[POOL]
        cdef int[POOL] columns
        cdef int spot, guide, shared, marked = 0, most = LEAST_SHARED - 1, best = -1
        for spot in range(pool):
            if spot != centre and spot != neighbour and chord(ray[centre], ray[spot]) < self.radii[1]:
                rows[marked] = self.patterns + self.sky.guide_count * clamped_index(
                    dot(ray[spot], across) * scale + 0.5 * SIDE, SIDE - 1
                )
                columns[marked] = clamped_index(dot(ray[spot], along) * scale + 0.5 * SIDE, SIDE - 1)
                marked += 1
        for guide in range(self.sky.guide_count):
            shared = 0
            for spot in range(marked):
                shared += rows[spot][guide] >> columns[spot] & 1
            if shared > most:
                best, most = guide, shared
        self.effort -= marked * self.sky.guide_count
        return best
