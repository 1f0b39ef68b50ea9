"""The n-dimensional k-vector (Arnas, Leake and Mortari): every point inside a box.

Points are split by rank on the first dimension into blocks. Each block has a k-vector for every
dimension; a query reads from them which dimension leaves the fewest rows, and scans those.
A block is stored in the order of its second dimension, and holds a permutation for each other one.
"""
cimport cython
from libc.stdint cimport uint16_t

from flightsw_ext.arrays cimport data_of, section
from flightsw_ext.maths.vector cimport clamped_index
from flightsw_ext.search.kvector cimport Span

import numpy as np

cdef enum:
    BLOCK = 1024

BLOCK_ROWS = BLOCK


cdef int open_ndkv(Ndkv* index, object tables, str name, object dimensions) except -1:
    index.points = <const float*>section(tables, f"{name}.points", "f4", (None, dimensions))
    index.count, index.dimensions = tables[f"{name}.points"].shape
    index.blocks = (index.count + BLOCK - 1) // BLOCK
    shape = (index.blocks, index.dimensions)
    index.bounds = <const float*>section(tables, f"{name}.bounds", "f4", (*shape, 2))
    index.ranks = <const uint16_t*>section(tables, f"{name}.ranks", "u2", (*shape, None), BLOCK + 1)
    index.bins = tables[f"{name}.ranks"].shape[2] - 1
    if index.bins < 1 or not 1 <= index.dimensions <= MAX_DIMENSIONS:
        raise ValueError(f"section {name}.ranks has an impossible shape")
    index.orders = <const uint16_t*>section(tables, f"{name}.orders", "u2", (index.dimensions - 1, index.count), BLOCK)
    return 0


cdef inline int first_block(const Ndkv* index, double low) noexcept nogil:
    cdef int middle, start = 0, stop = index.blocks
    while start < stop:
        middle = (start + stop) // 2
        if index.bounds[2 * middle * index.dimensions + 1] < low:
            start = middle + 1
        else:
            stop = middle
    return start


cdef inline Span block_span(const Ndkv* index, int block, int dimension, double low, double high) noexcept nogil:
    cdef int slot = block * index.dimensions + dimension
    cdef double least = index.bounds[2 * slot], greatest = index.bounds[2 * slot + 1]
    if high < least or low > greatest:
        return Span(0, 0)
    cdef double scale = index.bins / (greatest - least) if greatest > least else 0
    cdef const uint16_t* ranks = &index.ranks[slot * (index.bins + 1)]
    return Span(
        ranks[clamped_index((low - least) * scale, index.bins - 1)],
        ranks[clamped_index((high - least) * scale, index.bins - 1) + 1],
    )


cdef int ndkv_search(
    const Ndkv* index, const double* low, const double* high, int* rows, int capacity, long* effort
) noexcept nogil:
    """Write the rows inside the closed box, at most `capacity`; `effort` loses one for each row read."""
    cdef int block, base, size, d, best, position, row, found = 0
    cdef int stored = min(1, index.dimensions - 1)
    cdef Span span, narrowest
    cdef const uint16_t* order
    cdef const float* point
    cdef bint inside
    for block in range(first_block(index, low[0]), index.blocks):
        if not index.bounds[2 * block * index.dimensions] <= high[0]:
            break
        best, narrowest = stored, block_span(index, block, stored, low[stored], high[stored])
        for d in range(index.dimensions):
            if d != stored:
                span = block_span(index, block, d, low[d], high[d])
                # A permuted scan jumps about in memory, so it must be clearly shorter to win.
                if 2 * (span.stop - span.start) < narrowest.stop - narrowest.start:
                    best, narrowest = d, span
        base = block * BLOCK
        size = min(<int>BLOCK, index.count - base)
        order = NULL if best == stored else &index.orders[<Py_ssize_t>(best - (best > stored)) * index.count + base]
        effort[0] -= 16 + max(0, narrowest.stop - narrowest.start)
        for position in range(narrowest.start, min(narrowest.stop, size)):
            if found == capacity:
                return found
            row = base + (min(<int>order[position], size - 1) if order else position)
            point = &index.points[<Py_ssize_t>row * index.dimensions]
            inside = True
            for d in range(index.dimensions):
                inside &= (point[d] >= low[d]) & (point[d] <= high[d])
            rows[found] = row
            found += inside
    return found


@cython.final
cdef class NdkvSearch:
    """One n-dimensional k-vector, queried from Python."""

    cdef Ndkv index
    cdef object tables, rows

    def __init__(self, tables, str name):
        self.tables = tables
        open_ndkv(&self.index, tables, name, None)
        self.rows = np.empty(self.index.count, dtype=np.intc)

    def inside(self, low, high):
        cdef double[MAX_DIMENSIONS] lows, highs
        cdef long effort = 0
        cdef int d
        for d in range(self.index.dimensions):
            lows[d], highs[d] = low[d], high[d]
        found = ndkv_search(&self.index, lows, highs, <int*>data_of(self.rows), self.index.count, &effort)
        return self.rows[:found].copy()
