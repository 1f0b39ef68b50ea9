"""SP-Search (Mortari, 1999): every other spot is a fixed combination of a basis pair and its cross product.

The same combination of each catalogue pair that matches the basis predicts a direction. Three
k-vectors, on x, y and z, give the stars in the spherical polygon around it.

Departures: the cone's width follows each spot's distance from the basis, rather than a fixed h = 8.
The paper stops at single stars; here the catalogue pair that names the most wins, and a basis that
names none, having a false star in it, gives way to the next.
"""
cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint32_t

from flightsw_ext.arrays cimport section
from flightsw_ext.match.verifier cimport MAX_SEED, Seed, Verifier
from flightsw_ext.maths.vector cimport Vec3, add, chord, cross, dot, scaled, unit
from flightsw_ext.methods.method cimport Method, begin, extend, leverage, uses
from flightsw_ext.search.kvector cimport KVector, Span, kvector_span, open_kvector

cdef double LEAST_BASIS = 0.14  # of the field's radius to a corner: the paper's 2 degrees in 20


@cython.final
cdef class SpSearch(Method):
    cdef KVector[3] components
    cdef const uint32_t* stars[3]

    def __init__(self, Verifier verifier not None):
        super().__init__(verifier)
        self.criteria.least_stars = 3  # as in the paper, whose sensor often sees no more
        cdef int axis, count = self.sky.grid.count
        for axis, name in enumerate(("x", "y", "z")):
            open_kvector(&self.components[axis], self.sky.tables, name)
            self.stars[axis] = <const uint32_t*>section(
                self.sky.tables, f"{name}.stars", "u4", (self.components[axis].count,), count
            )

    def polygon(self, direction, double sine):
        """The catalogue number of the only star in the polygon around a cone with that sine, or -1."""
        cdef int star = self.only_star(Vec3(direction[0], direction[1], direction[2]), sine)
        return self.sky.ids[star] if star >= 0 else -1

    cdef void search(self) noexcept nogil:
        cdef int gap, first, pool = min(self.spots.count, <int>MAX_SEED)
        for gap in range(1, pool):
            for first in range(pool - gap):
                if self.effort <= 0 or self.try_basis(first, first + gap, pool):
                    return

    cdef bint try_basis(self, int first, int second, int pool) noexcept nogil:
        cdef Vec3 a = self.spots.ray[first], b = self.spots.ray[second], normal = cross(a, b), ray, predicted
        if chord(a, b) < LEAST_BASIS * self.verifier.field.corner:
            return False
        cdef Vec3[MAX_SEED] coefficients
        cdef double[MAX_SEED] sines
        cdef Span ends = self.pairs_like(chord(a, b))
        cdef Seed seed, best
        cdef int spot, end, star
        for spot in range(pool):
            ray = self.spots.ray[spot]
            coefficients[spot] = scaled(
                Vec3(dot(ray, cross(b, normal)), dot(ray, cross(normal, a)), dot(ray, normal)), 1 / dot(normal, normal)
            )
            sines[spot] = min(self.tolerance * leverage(a, b, ray), 1.0)
        best.count = 0
        for end in range(ends.start, ends.stop):
            if self.effort <= 0:
                break
            a, b = self.sky.guide(self.sky.pair_end(end)), self.sky.guide(self.sky.pair_end(end ^ 1))
            begin(
                &seed, first, self.sky.star_of(self.sky.pair_end(end)),
                second, self.sky.star_of(self.sky.pair_end(end ^ 1)),
            )
            for spot in range(pool):
                if spot != first and spot != second:
                    predicted = add(scaled(a, coefficients[spot].x), scaled(b, coefficients[spot].y))
                    star = self.only_star(unit(add(predicted, scaled(cross(a, b), coefficients[spot].z))), sines[spot])
                    if star >= 0 and not uses(&seed, -1, star):
                        extend(&seed, spot, star)
            if seed.count > best.count:
                best = seed
        return best.count >= min(4, pool) and self.propose(&best)

    cdef int only_star(self, Vec3 direction, double sine) noexcept nogil:
        """The paper's Eqs. 11 to 14. The thinnest of the three rings is scanned."""
        cdef double cosine = sqrt(1 - sine * sine), value, across
        cdef double[3] low, high
        cdef const double* star
        cdef Span span, thinnest = Span(0, 0)
        cdef int axis, row, index, chosen = 0, found = -1
        for axis in range(3):
            value = (<double*>&direction)[axis]
            across = sqrt(max(1 - value * value, 0.0)) * sine
            low[axis] = -1 if value <= -cosine else value * cosine - across
            high[axis] = 1 if value >= cosine else value * cosine + across
            span = kvector_span(&self.components[axis], low[axis] - 1e-7, high[axis] + 1e-7)  # keys are float32
            self.effort -= 40
            if span.start == span.stop:
                return -1
            if axis == 0 or span.stop - span.start < thinnest.stop - thinnest.start:
                chosen, thinnest = axis, span
        self.effort -= 8 * (thinnest.stop - thinnest.start)
        for row in range(thinnest.start, thinnest.stop):
            index = min(self.stars[chosen][row], <uint32_t>self.sky.grid.count - 1)
            star = <const double*>&self.sky.grid.directions[index]
            if low[0] <= star[0] <= high[0] and low[1] <= star[1] <= high[1] and low[2] <= star[2] <= high[2]:
                if found >= 0:
                    return -1
                found = index
        return found
