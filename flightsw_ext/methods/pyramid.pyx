"""Pyramid (Mortari, Samaan, Bruccoleri and Junkins, 2004): a triangle by its sides, confirmed by a fourth star.

Departures: only the two shorter sides are looked up in the k-vector and the third is computed; a
triangle must have the right handedness, but need not be unique, since the verifier settles that; and
the fourth star is fetched by position before its three sides are compared.
"""
cimport cython
from libc.stdint cimport uint16_t

from flightsw_ext.attitude.wahba cimport triad
from flightsw_ext.match.verifier cimport Seed
from flightsw_ext.maths.vector cimport Axes, Vec3, chord_squared, square, triple
from flightsw_ext.methods.method cimport MAX_GUIDES, Method, begin, extend
from flightsw_ext.methods.triangle cimport order_by_opposite_side
from flightsw_ext.search.kvector cimport Span

cdef enum:
    MAX_LINKS = 65535
    FOURTH_AMONG = 128


@cython.final
cdef class Pyramid(Method):
    # For each guide, a chain through the candidate pairs of one side that it is in; 0 ends a chain.
    cdef uint16_t[MAX_GUIDES] first_link
    cdef uint16_t[MAX_LINKS + 1] next_link

    cdef void search(self) noexcept nogil:
        cdef int[3] corner
        cdef double[3] side
        cdef Span short, middle
        cdef int end, guide
        cdef bint over = False
        while not over and self.another_trio():
            corner = self.trios.spot
            order_by_opposite_side(self.spots.ray, corner, side)
            short, middle = self.pairs_like(side[0]), self.pairs_like(side[1])
            if short.stop - short.start > MAX_LINKS:
                continue
            for end in range(short.start, short.stop):
                guide = self.sky.pair_end(end)
                self.next_link[end - short.start + 1] = self.first_link[guide]
                self.first_link[guide] = end - short.start + 1
            over = self.close_triangles(corner, side, short, middle)
            for end in range(short.start, short.stop):
                self.first_link[self.sky.pair_end(end)] = 0
            self.effort -= 100 + 2 * (short.stop - short.start + middle.stop - middle.start)

    cdef bint close_triangles(self, const int* corner, const double* side, Span short, Span middle) noexcept nogil:
        """Corner 2 joins the short side, which leads to corner 1, and the middle one, which leads to corner 0."""
        cdef const Vec3* ray = self.spots.ray
        cdef double least = square(max(side[2] - self.tolerance, 0.0)), most = square(side[2] + self.tolerance)
        cdef double handedness = triple(ray[corner[0]], ray[corner[1]], ray[corner[2]]), length
        cdef bint flat = abs(handedness) < self.tolerance * side[2]
        cdef int end, link, a, b, c
        cdef Seed seed
        cdef Axes axes
        for end in range(middle.start, middle.stop):
            c = self.sky.pair_end(end)
            link = self.first_link[c]
            while link and self.effort > 0:
                a, b = self.sky.pair_end(end ^ 1), self.sky.pair_end((short.start + link - 1) ^ 1)
                link = self.next_link[link]
                self.effort -= 12
                length = chord_squared(self.sky.guide(a), self.sky.guide(b))
                if not (least <= length) & (length <= most) or a == b:
                    continue
                if not flat and handedness * triple(self.sky.guide(a), self.sky.guide(b), self.sky.guide(c)) < 0:
                    continue
                begin(&seed, corner[0], self.sky.star_of(a), corner[1], self.sky.star_of(b))
                extend(&seed, corner[2], self.sky.star_of(c))
                axes = triad(ray[corner[0]], ray[corner[1]], self.sky.guide(a), self.sky.guide(b))
                if self.add_aligned(&seed, &axes, 1, FOURTH_AMONG) and self.propose(&seed):
                    return True
        return False
