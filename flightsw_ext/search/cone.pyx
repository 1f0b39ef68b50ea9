"""Cone search. Stars are sorted into the cells of a cube around the unit sphere.

Working in x, y and z needs no trigonometry and has no special case at the poles or at RA 0.
"""
cimport cython
from libc.stdint cimport uint32_t

from flightsw_ext.arrays cimport data_of, section
from flightsw_ext.maths.vector cimport Vec3

import numpy as np


cdef int open_grid(SkyGrid* grid, object tables, str name) except -1:
    grid.directions = <const Vec3*>section(tables, f"{name}.direction", "f8", (None, 3))
    grid.count = len(tables[f"{name}.direction"])
    grid.cells = <const uint32_t*>section(tables, f"{name}.cells", "u4", (None,), grid.count + 1)
    cells = len(tables[f"{name}.cells"]) - 1
    grid.side = round(max(cells, 1) ** (1.0 / 3))
    if cells != grid.side * grid.side * grid.side:
        raise ValueError(f"section {name}.cells is not a cube")
    return 0


@cython.final
cdef class ConeSearch:
    """One grid of stars, queried from Python. Distances are chords."""

    cdef SkyGrid grid
    cdef object tables, rows

    def __init__(self, tables, str name):
        self.tables = tables
        open_grid(&self.grid, tables, name)
        self.rows = np.empty(self.grid.count, dtype=np.intc)

    def within(self, axis, double reach):
        cdef Vec3 centre = Vec3(axis[0], axis[1], axis[2])
        return self.rows[:cone_search(&self.grid, centre, reach, <int*>data_of(self.rows), self.grid.count)].copy()

    def count_earlier(self, ranks, double reach):
        """For each star, how many within reach have a lower rank."""
        ranks = np.array(ranks, dtype=np.intc).reshape(self.grid.count)
        counts = np.zeros(self.grid.count, dtype=np.intc)
        cdef const int* rank = <int*>data_of(ranks)
        cdef int* count = <int*>data_of(counts)
        cdef int* rows = <int*>data_of(self.rows)
        cdef int star, i
        for star in range(self.grid.count):
            for i in range(cone_search(&self.grid, self.grid.directions[star], reach, rows, self.grid.count)):
                count[star] += rank[rows[i]] < rank[star]
        return counts

    def pairs(self, double reach):
        """Every two rows within reach of each other, once."""
        cdef int total = self.count_earlier(np.arange(self.grid.count), reach).sum()
        pairs = np.empty((total, 2), dtype=np.intc)
        cdef int* pair = <int*>data_of(pairs)
        cdef int* rows = <int*>data_of(self.rows)
        cdef int star, i
        for star in range(self.grid.count):
            for i in range(cone_search(&self.grid, self.grid.directions[star], reach, rows, self.grid.count)):
                if rows[i] < star and total:
                    total -= 1
                    pair[2 * total], pair[2 * total + 1] = rows[i], star
        return pairs
