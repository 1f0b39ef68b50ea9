from libc.stdint cimport uint16_t

from flightsw_ext.match.sky cimport Sky
from flightsw_ext.maths.vector cimport Vec3
from flightsw_ext.search.ndkv cimport Ndkv

ctypedef void (*Measure)(const Vec3* corners, double* features) noexcept nogil

ctypedef struct TrioTable:
    Ndkv index
    const uint16_t* guides

cdef int open_trios(TrioTable* table, Sky sky, str name, int features) except -1
cdef object features_of(object corners, Measure measure, int features)


cdef inline int guide_at(const TrioTable* table, int row, int corner) noexcept nogil:
    return table.guides[3 * <Py_ssize_t>row + corner]
