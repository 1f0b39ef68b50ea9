from flightsw_ext.arrays cimport as_rows, data_of, row_count
from flightsw_ext.maths.vector cimport Vec3


def apparent_directions(displacement, directions):
    """Where (N, 3) catalogue directions appear. The results are not quite unit vectors."""
    cdef Displacement by = displacement_from(displacement)
    apparent = as_rows(directions, 3).copy()
    cdef Vec3* stars = <Vec3*>data_of(apparent)
    cdef Py_ssize_t i
    for i in range(row_count(apparent)):
        stars[i] = apparent_direction(&by, stars[i])
    return apparent
