"""Geometry of three directions, shared by the methods and their table builders."""
from libc.math cimport atan2

from flightsw_ext.maths.vector cimport Vec3, chord, dot, triple


cdef inline void order_by_opposite_side(const Vec3* rays, int* corner, double* side) noexcept nogil:
    """Sort three indices into rays by the chord opposite each, shortest first, and write those chords."""
    cdef int i, step
    for i in range(3):
        side[i] = chord(rays[corner[(i + 1) % 3]], rays[corner[(i + 2) % 3]])
    for step in range(3):
        i = step & 1
        if side[i] > side[i + 1]:
            side[i], side[i + 1] = side[i + 1], side[i]
            corner[i], corner[i + 1] = corner[i + 1], corner[i]


cdef inline double dihedral(Vec3 a, Vec3 b, Vec3 c) noexcept nogil:
    """The spherical angle at a. Unlike the sine rule, atan2 does not fold obtuse angles."""
    return atan2(abs(triple(a, b, c)), dot(b, c) - dot(a, b) * dot(a, c))


cdef inline void permutation(int number, int* order) noexcept nogil:
    """The six orders of 0, 1, 2. Even numbers keep handedness."""
    order[0] = number // 2
    order[1] = (order[0] + 1 + (number & 1)) % 3
    order[2] = 3 - order[0] - order[1]
