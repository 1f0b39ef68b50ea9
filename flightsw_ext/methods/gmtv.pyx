"""Global multi-triangle voting (GMTV): every triangle of the brightest spots votes for stars.

A triangle's sorted sides are projected on two principal components, which index a 2-D table; the cell
and its eight neighbours vote. The most voted stars then go through the largest-cluster check.

Departures: cells are sized from the noise; a triangle of the right handedness votes corner by corner,
not for all three stars at each spot; each spot keeps its few best stars rather than all over a
threshold; the cluster is grown greedily, so one wrong member cannot empty its core; and when the
paper's eight spots fail, twelve and then sixteen vote.
"""
cimport cython
from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.string cimport memset

from flightsw_ext.arrays cimport section
from flightsw_ext.match.verifier cimport Seed, Verifier
from flightsw_ext.maths.symmetric cimport inner
from flightsw_ext.maths.vector cimport Vec3, clamped_index, triple
from flightsw_ext.methods.cluster cimport MAX_NAMES, Names, add_name, largest_cluster
from flightsw_ext.methods.method cimport MAX_GUIDES, Method
from flightsw_ext.methods.triangle cimport order_by_opposite_side

cdef enum:
    FIRST_VOTERS = 8
    MAX_VOTERS = 16
    LEAST_VOTES = 2


@cython.final
cdef class Gmtv(Method):
    cdef const double* projection  # two rows of three weights and an offset, giving a position in cells
    cdef const uint32_t* cells  # (rows, columns + 1): the first triangle of each
    cdef const uint16_t* guides
    cdef int rows, columns
    cdef uint32_t triangles
    cdef uint8_t[MAX_VOTERS][MAX_GUIDES] votes

    def __init__(self, Verifier verifier not None):
        super().__init__(verifier)
        tables = self.sky.tables
        self.projection = <const double*>section(tables, "principal.projection", "f8", (2, 4))
        self.guides = <const uint16_t*>section(tables, "principal.guides", "u2", (None, 3), self.sky.guide_count)
        self.triangles = len(tables["principal.guides"])
        self.cells = <const uint32_t*>section(tables, "principal.cells", "u4", (None, None), self.triangles + 1)
        self.rows, self.columns = len(tables["principal.cells"]), tables["principal.cells"].shape[1] - 1
        if min(self.rows, self.columns) < 1:
            raise ValueError("section principal.cells is empty")

    cdef void search(self) noexcept nogil:
        cdef int a, b, c, voters = min(self.spots.count, <int>MAX_VOTERS)
        for c in range(voters):
            memset(self.votes[c], 0, self.sky.guide_count)
            for b in range(c):
                for a in range(b):
                    if self.effort > 0:
                        self.vote(a, b, c)
            if c + 1 == voters or (c + 1 >= FIRST_VOTERS and (c + 1) % 4 == 0):
                if self.count_votes(c + 1) or self.effort <= 0:
                    return

    cdef void vote(self, int a, int b, int c) noexcept nogil:
        cdef const Vec3* ray = self.spots.ray
        cdef int[3] corner = [a, b, c], guide
        cdef double[4] side = [0, 0, 0, 1]
        order_by_opposite_side(ray, corner, side)
        cdef int row = clamped_index(inner(self.projection, side, 4), self.rows - 1)
        cdef int column = clamped_index(inner(&self.projection[4], side, 4), self.columns - 1)
        cdef double handedness = triple(ray[corner[0]], ray[corner[1]], ray[corner[2]])
        cdef const uint32_t* cells
        cdef Vec3[3] star
        cdef int near, triangle, stop, i
        for near in range(max(row - 1, 0), min(row + 2, self.rows)):
            cells = &self.cells[near * (self.columns + 1)]
            stop = min(cells[min(column + 2, self.columns)], self.triangles)
            for triangle in range(min(cells[max(column - 1, 0)], self.triangles), stop):
                self.effort -= 12
                for i in range(3):
                    guide[i] = self.sky.checked_guide(self.guides[3 * triangle + i])
                    star[i] = self.sky.guide(guide[i])
                if handedness * triple(star[0], star[1], star[2]) > 0:
                    for i in range(3):
                        self.votes[corner[i]][guide[i]] += self.votes[corner[i]][guide[i]] < 255

    cdef bint count_votes(self, int voters) noexcept nogil:
        cdef int[MAX_NAMES + 1] best
        cdef const uint8_t* votes
        cdef Names names
        cdef Seed seed
        cdef int spot, guide, place, kept, most = MAX_NAMES // voters
        names.count = 0
        for spot in range(voters):
            votes, kept = self.votes[spot], 0
            for guide in range(self.sky.guide_count):
                if votes[guide] < LEAST_VOTES:
                    continue
                place = kept
                while place and votes[best[place - 1]] < votes[guide]:
                    best[place] = best[place - 1]
                    place -= 1
                best[place], kept = guide, min(kept + 1, most)
            for place in range(kept):
                add_name(&names, spot, best[place])
        self.effort -= voters * self.sky.guide_count
        largest_cluster(self, &names, &seed)
        return seed.count >= 3 and self.propose(&seed)
