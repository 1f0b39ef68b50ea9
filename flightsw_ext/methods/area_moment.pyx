"""Cole and Crassidis's search (six-method paper): triangles by area and polar moment, with pivoting.

Trios are taken in plain nested order. While several triangles match, the third spot is swapped for
another, and only the candidates that share a side with one of that trio's are kept. A direct-match
test then settles which spot is which star. The planar and spherical methods differ only in `measure`.

Departures: tolerances are propagated from the noise; and since the table holds only triangles of
near neighbours, a pivot that would leave no candidate is ignored.
"""
from libc.math cimport sqrt

from flightsw_ext.attitude.wahba cimport triad
from flightsw_ext.match.verifier cimport MAX_SEED, Seed
from flightsw_ext.maths.vector cimport Axes, Vec3, add, chord, square, unit
from flightsw_ext.methods.method cimport Method, begin, extend
from flightsw_ext.methods.trio_table cimport guide_at
from flightsw_ext.methods.triangle cimport permutation
from flightsw_ext.search.ndkv cimport ndkv_search

cdef enum:
    POOL = 12
    TEST_AMONG = 24


cdef class AreaMoment(Method):
    cdef void search(self) noexcept nogil:
        cdef int a, b, c, pool = min(self.spots.count, <int>POOL)
        for a in range(pool if self.measure else 0):
            for b in range(a + 1, pool):
                for c in range(b + 1, pool):
                    if self.effort <= 0 or self.try_trio(a, b, c, pool):
                        return

    cdef bint try_trio(self, int a, int b, int c, int pool) noexcept nogil:
        cdef Candidates found, pivoted
        cdef int pivot, i, kept
        self.look_up(a, b, c, &found)
        for pivot in range(c + 1, pool):
            if found.count <= 1 or self.effort <= 0:
                break
            self.look_up(a, b, pivot, &pivoted)
            kept = 0
            for i in range(found.count):
                if self.shares_side(found.rows[i], &pivoted):
                    found.rows[kept] = found.rows[i]
                    kept += 1
            found.count = kept or found.count
        return found.count == 1 and self.match_directly(a, b, c, found.rows[0])

    cdef void look_up(self, int a, int b, int c, Candidates* found) noexcept nogil:
        """Three sigmas on each feature, from moving each corner by one sigma along each image axis."""
        cdef Vec3[3] corner = [self.spots.ray[a], self.spots.ray[b], self.spots.ray[c]]
        cdef double[2] feature, moved, low, high, variance = [0, 0]
        cdef Vec3 kept
        cdef int step, i
        self.measure(corner, feature)
        for step in range(6):
            kept = corner[step // 2]
            corner[step // 2] = unit(add(kept, Vec3(self.sigma * (step & 1), self.sigma * (1 - (step & 1)), 0)))
            self.measure(corner, moved)
            corner[step // 2] = kept
            for i in range(2):
                variance[i] += square(moved[i] - feature[i])
        for i in range(2):
            low[i], high[i] = feature[i] - 3 * sqrt(variance[i]), feature[i] + 3 * sqrt(variance[i])
        self.effort -= 600
        found.count = ndkv_search(&self.table.index, low, high, found.rows, MAX_CANDIDATES, &self.effort)

    cdef bint shares_side(self, int row, const Candidates* others) noexcept nogil:
        cdef int i, corner, guide, shared
        self.effort -= 8 * others.count
        for i in range(others.count):
            shared = 0
            for corner in range(3):
                guide = guide_at(&self.table, others.rows[i], corner)
                shared += (
                    (guide == guide_at(&self.table, row, 0)) | (guide == guide_at(&self.table, row, 1))
                    | (guide == guide_at(&self.table, row, 2))
                )
            if shared == 2:
                return True
        return False

    cdef bint match_directly(self, int a, int b, int c, int row) noexcept nogil:
        """Of the six ways to pair the corners, propose the one that lines up the most other spots."""
        cdef const Vec3* ray = self.spots.ray
        cdef int[3] guide
        cdef Seed seed, best
        cdef Axes axes
        cdef int number, i
        best.count = 0
        for number in range(6):
            permutation(number, guide)
            for i in range(3):
                guide[i] = guide_at(&self.table, row, guide[i])
            if abs(chord(self.sky.guide(guide[0]), self.sky.guide(guide[1])) - chord(ray[a], ray[b])) > self.tolerance:
                continue
            begin(&seed, a, self.sky.star_of(guide[0]), b, self.sky.star_of(guide[1]))
            extend(&seed, c, self.sky.star_of(guide[2]))
            axes = triad(ray[a], ray[b], self.sky.guide(guide[0]), self.sky.guide(guide[1]))
            self.add_aligned(&seed, &axes, MAX_SEED - 3, TEST_AMONG)
            if seed.count > best.count:
                best = seed
        return best.count > 3 and self.propose(&best)
