"""The Composite Pyramid method (six-method paper): Pyramid's order and fourth star, on planar area and moment.

Departures: the paper wants one candidate before the fourth star is tried, and all three of that star's
triangles to match, and finds this too harsh. Here the fourth star may also choose among candidates, and
two of its triangles are enough, since the table holds only triangles of near neighbours.
"""
cimport cython

from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.methods.area_moment cimport AreaMoment, Candidates, measure_planar
from flightsw_ext.methods.shifting cimport Trios, next_trio, trios_of
from flightsw_ext.methods.trio_table cimport open_trios

cdef enum:
    FOURTH_AMONG = 10


@cython.final
cdef class CompositePyramid(AreaMoment):
    def __init__(self, Verifier verifier not None):
        super().__init__(verifier)
        open_trios(&self.table, self.sky, "planar", 2)
        self.measure = measure_planar

    cdef void search(self) noexcept nogil:
        cdef Trios trios = trios_of(self.spots.count)
        cdef Candidates found
        cdef int fourth, row
        while self.effort > 0 and next_trio(&trios):
            self.look_up(trios.spot[0], trios.spot[1], trios.spot[2], &found)
            for fourth in range(min(self.spots.count, <int>FOURTH_AMONG) if found.count else 0):
                if fourth == trios.spot[0] or fourth == trios.spot[1] or fourth == trios.spot[2]:
                    continue
                row = self.backed_by(trios.spot, fourth, &found)
                if row >= 0 and self.match_directly(trios.spot[0], trios.spot[1], trios.spot[2], row):
                    return

    cdef int backed_by(self, const int* trio, int fourth, const Candidates* found) noexcept nogil:
        """The only candidate that the fourth spot's triangles agree with, or -1."""
        cdef Candidates[3] around
        cdef int i, side, votes, chosen = -1
        for side in range(3):
            self.look_up(trio[side], trio[(side + 1) % 3], fourth, &around[side])
        for i in range(found.count):
            votes = 0
            for side in range(3):
                votes += self.shares_side(found.rows[i], &around[side])
            if votes >= 2:
                if chosen >= 0:
                    return -1
                chosen = found.rows[i]
        return chosen
