from libc.stdint cimport uint32_t

from flightsw_ext.maths.vector cimport clamped_index

ctypedef struct Span:
    int start, stop

ctypedef struct KVector:
    const float* keys  # rising
    const uint32_t* ranks  # ranks[b] keys lie in the bins before b
    int count, bins
    double origin, scale

cdef int open_kvector(KVector* index, object tables, str name) except -1


cdef inline Span kvector_span(const KVector* index, double low, double high) noexcept nogil:
    """Exactly the rows whose key lies in [low, high]."""
    cdef uint32_t count = index.count
    cdef int start = min(index.ranks[clamped_index((low - index.origin) * index.scale, index.bins - 1)], count)
    cdef int stop = min(index.ranks[clamped_index((high - index.origin) * index.scale, index.bins - 1) + 1], count)
    while start < stop and not index.keys[start] >= low:
        start += 1
    while start < stop and not index.keys[stop - 1] <= high:
        stop -= 1
    return Span(start, max(start, stop))
