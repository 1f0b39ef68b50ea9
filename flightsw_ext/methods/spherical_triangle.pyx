"""The Spherical Triangle method (Cole and Crassidis, 2004): area and polar moment on the sphere.

area_moment.pyx has the search, and its departures. One more: the moment is integrated by the
three-midpoint rule rather than by recursive subdivision, alike for the table and the image.
"""
cimport cython
from libc.math cimport asin, atan2

from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.maths.vector cimport Vec3, add, chord, dot, square, triple, unit
from flightsw_ext.methods.area_moment cimport AreaMoment
from flightsw_ext.methods.trio_table cimport features_of, open_trios


def spherical_features(corners):
    return features_of(corners, measure_spherical, 2)


cdef void measure_spherical(const Vec3* corner, double* feature) noexcept nogil:
    cdef Vec3 a = corner[0], b = corner[1], c = corner[2], centroid = unit(add(add(a, b), c))
    cdef int i
    feature[0] = 2 * atan2(abs(triple(a, b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a))  # Van Oosterom and Strackee
    feature[1] = 0
    for i in range(3):
        feature[1] += feature[0] / 3 * square(2 * asin(chord(centroid, unit(add(corner[i], corner[(i + 1) % 3]))) / 2))


@cython.final
cdef class SphericalTriangle(AreaMoment):
    def __init__(self, Verifier verifier not None):
        super().__init__(verifier)
        open_trios(&self.table, self.sky, "spherical", 2)
        self.measure = measure_spherical
