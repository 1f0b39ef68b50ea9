from libc.stdint cimport uint8_t, uint16_t, uint32_t

cdef extern from "raw_loops.h" nogil:
    enum:
        LINE_SPARE

    ctypedef struct RawPlane:
        const uint8_t* data
        Py_ssize_t stride
        int width, height, left, bits, shift, is_packed, is_bayer, green_parity

    const uint16_t* unpack_row(const RawPlane* raw, int y, int first, int count, uint16_t* line)
    void bin_rows(const uint16_t* upper, const uint16_t* lower, int count, int shift, uint16_t* binned)
    void weigh_down(const uint16_t* above, const uint16_t* middle, const uint16_t* below, int count, uint32_t* sums)
    void weigh_across(const uint32_t* sums, int count, int shift, uint16_t* grey)

ctypedef struct Rectangle:
    int left, top, width, height


cdef class RawBuffer:
    cdef RawPlane raw
    cdef readonly object _bytes


# `work` has GREY_LINES lines, each of the rectangle's width and LINE_SPARE more.
cdef enum:
    GREY_LINES = 4

cdef void fill_grey(const RawPlane* raw, Rectangle part, uint32_t* work, uint16_t* grey) noexcept nogil
