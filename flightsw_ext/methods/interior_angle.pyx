"""Liebe's Interior Angle method (six-method paper): a star, its two nearest neighbours, and their angle.

A unique match names all three at once, since the table stores each trio with its centre first.
Departures: the table holds trios among each guide's few nearest neighbours, not every permutation in a
field; tolerances are propagated from the noise; and handedness must agree.
"""
cimport cython
from libc.math cimport sqrt

from flightsw_ext.match.verifier cimport Seed, Verifier
from flightsw_ext.maths.vector cimport Vec3, chord, chord_squared, square, triple
from flightsw_ext.methods.method cimport Method, begin, extend
from flightsw_ext.methods.trio_table cimport TrioTable, features_of, guide_at, open_trios
from flightsw_ext.methods.triangle cimport dihedral
from flightsw_ext.search.ndkv cimport ndkv_search

cdef enum:
    POOL = 28  # about as many as a field has guides; fainter spots would be false neighbours
    MAX_CANDIDATES = 64


def interior_features(corners):
    return features_of(corners, measure, 3)


cdef void measure(const Vec3* corner, double* feature) noexcept nogil:
    feature[0], feature[1] = chord(corner[0], corner[1]), chord(corner[0], corner[2])
    feature[2] = dihedral(corner[0], corner[1], corner[2])


@cython.final
cdef class InteriorAngle(Method):
    cdef TrioTable table

    def __init__(self, Verifier verifier not None):
        super().__init__(verifier)
        open_trios(&self.table, self.sky, "interior", 3)

    cdef void search(self) noexcept nogil:
        cdef const Vec3* ray = self.spots.ray
        cdef int centre, spot, pool = min(self.spots.count, <int>POOL)
        cdef int[3] trio
        cdef double distance, nearest, second
        for centre in range(pool):
            trio[0], nearest, second = centre, 5, 5
            for spot in range(pool):
                distance = chord_squared(ray[centre], ray[spot]) if spot != centre else 5
                if distance < nearest:
                    trio[2], second = trio[1], nearest
                    trio[1], nearest = spot, distance
                elif distance < second:
                    trio[2], second = spot, distance
            if self.effort <= 0 or (second < 5 and self.try_trio(trio)):
                return

    cdef bint try_trio(self, const int* trio) noexcept nogil:
        cdef Vec3[3] ray = [self.spots.ray[trio[0]], self.spots.ray[trio[1]], self.spots.ray[trio[2]]]
        cdef double[3] feature, low, high
        cdef int[MAX_CANDIDATES] rows
        cdef int[3] guide, kept
        cdef int i, corner, matches = 0
        cdef Seed seed
        measure(ray, feature)
        cdef double swing = sqrt(square(feature[0]) + square(feature[1]) + chord_squared(ray[1], ray[2]))
        swing *= 3 * self.sigma / (feature[0] * feature[1])
        for i in range(3):
            low[i] = feature[i] - (self.tolerance if i < 2 else swing)
            high[i] = feature[i] + (self.tolerance if i < 2 else swing)
        for i in range(ndkv_search(&self.table.index, low, high, rows, MAX_CANDIDATES, &self.effort)):
            for corner in range(3):
                guide[corner] = guide_at(&self.table, rows[i], corner)
            if 0 <= triple(ray[0], ray[1], ray[2]) * triple(
                self.sky.guide(guide[0]), self.sky.guide(guide[1]), self.sky.guide(guide[2])
            ):
                matches += 1
                kept = guide
        if matches != 1:
            return False
        begin(&seed, trio[0], self.sky.star_of(kept[0]), trio[1], self.sky.star_of(kept[1]))
        extend(&seed, trio[2], self.sky.star_of(kept[2]))
        return self.propose(&seed)
