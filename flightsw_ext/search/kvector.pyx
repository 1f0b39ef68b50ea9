"""Mortari's k-vector: a range search in sorted keys with no bisection.

A straight line from the first key to the last maps a value to a bin, and the k-vector holds the
number of keys before each bin. Only the two end bins need comparing.
"""
cimport cython
from libc.stdint cimport uint32_t

from flightsw_ext.arrays cimport section


cdef int open_kvector(KVector* index, object tables, str name) except -1:
    index.keys = <const float*>section(tables, f"{name}.keys", "f4", (None,))
    index.count = len(tables[f"{name}.keys"])
    index.ranks = <const uint32_t*>section(tables, f"{name}.ranks", "u4", (None,), index.count + 1)
    index.bins = len(tables[f"{name}.ranks"]) - 1
    if index.bins < 1:
        raise ValueError(f"section {name}.ranks is empty")
    index.origin = index.keys[0] if index.count else 0
    cdef double extent = index.keys[index.count - 1] - index.origin if index.count else 0
    index.scale = index.bins / extent if extent > 0 else 0
    return 0


@cython.final
cdef class KVectorSearch:
    """One k-vector, queried from Python."""

    cdef KVector index
    cdef object tables

    def __init__(self, tables, str name):
        self.tables = tables
        open_kvector(&self.index, tables, name)

    def span(self, double low, double high):
        cdef Span rows = kvector_span(&self.index, low, high)
        return rows.start, rows.stop
