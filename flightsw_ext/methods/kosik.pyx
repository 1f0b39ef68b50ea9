"""Kosik's method (1991, as given by Acikgoz and others): pairs by separation and orientation near a coarse attitude.

The paper's Eq. 8 lacks an absolute value and its Eq. 9 is reversed; both are put right here.
Departures: the k-vector supplies the pairs of the right separation, both limits follow from the
prior's covariance, and a third star must line up before the verifier is asked.
"""
cimport cython
from libc.math cimport M_PI, cos, sqrt

from flightsw_ext.attitude.wahba cimport triad
from flightsw_ext.match.verifier cimport Seed, Verifier
from flightsw_ext.maths.vector cimport Axes, Vec3, axes_of, chord, chord_squared, dot, subtract, to_sky
from flightsw_ext.methods.method cimport Method, begin
from flightsw_ext.search.kvector cimport Span

cdef enum:
    POOL = 64

cdef double REACH_SIGMAS = 4


@cython.final
cdef class Kosik(Method):
    def __init__(self, Verifier verifier not None):
        super().__init__(verifier)
        self.criteria.least_stars = 3

    cdef void search(self) noexcept nogil:
        if not self.has_prior:
            return
        cdef Axes coarse = axes_of(self.prior.attitude)
        cdef double reach = REACH_SIGMAS * sqrt(
            max(self.prior.covariance[0][0], self.prior.covariance[1][1], self.prior.covariance[2][2])
        )
        cdef int gap, spot, pool = min(self.spots.count, <int>POOL)
        for gap in range(1, pool):
            for spot in range(pool - gap):
                if self.effort <= 0 or self.try_pair(spot, spot + gap, &coarse, reach):
                    return

    cdef bint try_pair(self, int first, int second, const Axes* coarse, double reach) noexcept nogil:
        cdef Vec3 a = self.spots.ray[first], b = self.spots.ray[second], star_a, star_b
        cdef Vec3 near_a = to_sky(coarse, a), measured = subtract(to_sky(coarse, b), near_a)
        cdef double side = chord(a, b)
        cdef double aligned = side * side * cos(min(reach + self.tolerance / side, M_PI))
        cdef Span ends = self.pairs_like(side)
        cdef Seed seed
        cdef Axes axes
        cdef int end
        for end in range(ends.start, ends.stop):
            star_a, star_b = self.sky.guide(self.sky.pair_end(end)), self.sky.guide(self.sky.pair_end(end ^ 1))
            if chord_squared(star_a, near_a) > (reach + self.tolerance) * (reach + self.tolerance):
                continue
            if dot(subtract(star_b, star_a), measured) < aligned - side * self.tolerance:
                continue
            begin(
                &seed, first, self.sky.star_of(self.sky.pair_end(end)),
                second, self.sky.star_of(self.sky.pair_end(end ^ 1)),
            )
            axes = triad(a, b, star_a, star_b)
            if self.add_aligned(&seed, &axes, 1, POOL) and self.propose(&seed):
                return True
        return False
