from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t

ctypedef fused Pixel:
    uint8_t
    uint16_t

cdef extern from "pixel_loops.h" nogil:
    enum:
        TILE_WIDTH
        STRIP_ROWS
        NOISE_LAG
        BLOCK_COLUMNS

    # Each takes pointers to either kind of Pixel.
    void box_means(...)
    void tile_sums(...)
    void strip_hits(...)
    uint64_t block_summits(...)
    uint32_t least_step(...)

    void prefetch "__builtin_prefetch"(const void* address)
    int lowest_bit "__builtin_ctzll"(unsigned long long bits)


cdef inline int pair_sum(const Pixel* left) noexcept nogil:
    return left[0] + left[1]


cdef inline int box_sum(const Pixel* corner, Py_ssize_t stride) noexcept nogil:
    return pair_sum(corner) + pair_sum(corner + stride)
