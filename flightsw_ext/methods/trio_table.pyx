"""Trios of guides indexed by their features. Table and search use one function to measure them, so they agree."""
from libc.stdint cimport uint16_t

from flightsw_ext.arrays cimport as_rows, data_of, row_count, section
from flightsw_ext.match.sky cimport Sky
from flightsw_ext.maths.vector cimport Vec3
from flightsw_ext.search.ndkv cimport open_ndkv

import numpy as np


cdef int open_trios(TrioTable* table, Sky sky, str name, int features) except -1:
    open_ndkv(&table.index, sky.tables, name, features)
    table.guides = <const uint16_t*>section(sky.tables, f"{name}.guides", "u2", (table.index.count, 3), sky.guide_count)
    return 0


cdef object features_of(object corners, Measure measure, int features):
    """For table builders: rows of three directions give rows of features."""
    corners = as_rows(corners, 9)
    result = np.empty((len(corners), features))
    cdef const Vec3* corner = <const Vec3*>data_of(corners)
    cdef double* feature = <double*>data_of(result)
    cdef Py_ssize_t row
    for row in range(row_count(corners)):
        measure(&corner[3 * row], &feature[features * row])
    return result
