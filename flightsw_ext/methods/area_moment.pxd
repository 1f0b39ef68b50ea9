from libc.math cimport sqrt

from flightsw_ext.maths.vector cimport Vec3, chord_squared, cross, dot, subtract
from flightsw_ext.methods.method cimport Method
from flightsw_ext.methods.trio_table cimport Measure, TrioTable

cdef enum:
    MAX_CANDIDATES = 256

ctypedef struct Candidates:
    int count
    int[MAX_CANDIDATES] rows


cdef class AreaMoment(Method):
    cdef TrioTable table
    cdef Measure measure

    cdef void look_up(self, int a, int b, int c, Candidates* found) noexcept nogil
    cdef bint shares_side(self, int row, const Candidates* others) noexcept nogil
    cdef bint match_directly(self, int a, int b, int c, int row) noexcept nogil
    cdef bint try_trio(self, int a, int b, int c, int pool) noexcept nogil


cdef inline void measure_planar(const Vec3* corner, double* feature) noexcept nogil:
    """The area of the flat triangle, and its polar moment about its centroid."""
    cdef Vec3 normal = cross(subtract(corner[1], corner[0]), subtract(corner[2], corner[0]))
    feature[0] = 0.5 * sqrt(dot(normal, normal))
    feature[1] = feature[0] / 36 * (
        chord_squared(corner[0], corner[1]) + chord_squared(corner[1], corner[2]) + chord_squared(corner[2], corner[0])
    )
