"""The Angle method (Gottlieb; six-method paper): one pair by its separation, then a direct-match test.

The test takes the attitude for each way round of the pair, and counts the other spots that land on stars.
Departure: the paper goes on only when a single catalogue pair matches. With real noise dozens do, so
each is put to the test, and the best must line up two more stars.
"""
cimport cython

from flightsw_ext.attitude.wahba cimport triad
from flightsw_ext.match.verifier cimport MAX_SEED, Seed
from flightsw_ext.maths.vector cimport Axes, chord
from flightsw_ext.methods.method cimport Method, begin
from flightsw_ext.search.kvector cimport Span

cdef enum:
    TEST_AMONG = 12


@cython.final
cdef class Angle(Method):
    cdef void search(self) noexcept nogil:
        cdef int first, second, pool = min(self.spots.count, <int>TEST_AMONG)
        for first in range(pool):
            for second in range(first + 1, pool):
                if self.effort <= 0 or self.try_pair(first, second):
                    return

    cdef bint try_pair(self, int first, int second) noexcept nogil:
        cdef Span ends = self.pairs_like(chord(self.spots.ray[first], self.spots.ray[second]))
        cdef Seed seed, best
        cdef Axes axes
        cdef int end, a, b
        best.count = 0
        for end in range(ends.start, ends.stop):
            if self.effort <= 0:
                break
            a, b = self.sky.pair_end(end), self.sky.pair_end(end ^ 1)
            begin(&seed, first, self.sky.star_of(a), second, self.sky.star_of(b))
            axes = triad(self.spots.ray[first], self.spots.ray[second], self.sky.guide(a), self.sky.guide(b))
            self.add_aligned(&seed, &axes, MAX_SEED - 2, TEST_AMONG)
            if seed.count > best.count:
                best = seed
        return best.count >= 4 and self.propose(&best)
