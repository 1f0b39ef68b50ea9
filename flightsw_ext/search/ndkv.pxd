from libc.stdint cimport uint16_t

cdef enum:
    MAX_DIMENSIONS = 4

ctypedef struct Ndkv:
    const float* points  # (count, dimensions)
    const float* bounds  # (blocks, dimensions, 2): least and greatest value
    const uint16_t* ranks  # (blocks, dimensions, bins + 1)
    const uint16_t* orders  # (dimensions - 1, count): each block's rows by the other dimensions
    int count, dimensions, blocks, bins

cdef int open_ndkv(Ndkv* index, object tables, str name, object dimensions) except -1
cdef int ndkv_search(
    const Ndkv* index, const double* low, const double* high, int* rows, int capacity, long* effort
) noexcept nogil
