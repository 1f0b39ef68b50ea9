"""Geometric voting (Kolomenkin and others, 2008), a baseline of the GMTV paper.

Every pair of spots votes, at both its spots, for both stars of each catalogue pair that far apart.
Each spot takes its most voted star. In a second round two named spots vote for each other if their
stars are the right distance apart, and those near the top score are kept.
Departure: only the brightest spots vote.
"""
cimport cython
from libc.stdint cimport uint16_t
from libc.string cimport memset

from flightsw_ext.match.verifier cimport Seed
from flightsw_ext.maths.vector cimport chord
from flightsw_ext.methods.cluster cimport Names, add_name, connect, count_bits
from flightsw_ext.methods.method cimport MAX_GUIDES, Method, extend
from flightsw_ext.search.kvector cimport Span

cdef enum:
    VOTERS = 24


@cython.final
cdef class GeometricVoting(Method):
    cdef uint16_t[MAX_GUIDES] votes

    cdef void search(self) noexcept nogil:
        cdef int i, top = 0, voters = min(self.spots.count, <int>VOTERS)
        cdef Names names
        cdef Seed seed
        names.count = seed.count = 0
        seed.log_focal = 0
        for i in range(voters):
            if self.effort > 0:
                add_name(&names, i, self.most_voted(i, voters))
        connect(self, &names)
        for i in range(names.count):
            top = max(top, count_bits(names.connected[i]))
        for i in range(names.count):
            if count_bits(names.connected[i]) >= max(3, (3 * top + 3) // 4):
                extend(&seed, names.spot[i], self.sky.star_of(names.guide[i]))
        if seed.count >= 3:
            self.propose(&seed)

    cdef int most_voted(self, int spot, int voters) noexcept nogil:
        cdef Span ends
        cdef int other, end, guide, best = 0
        memset(self.votes, 0, self.sky.guide_count * sizeof(uint16_t))
        for other in range(voters):
            if other != spot:
                ends = self.pairs_like(chord(self.spots.ray[spot], self.spots.ray[other]))
                for end in range(ends.start, ends.stop):
                    guide = self.sky.pair_end(end)
                    self.votes[guide] += 1
                    if self.votes[guide] > self.votes[best]:
                        best = guide
        return best
