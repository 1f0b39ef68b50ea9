from libc.stdint cimport int64_t

ctypedef struct Plane:
    const void* pixels
    int width, height
    Py_ssize_t stride  # in pixels
    bint wide  # uint16, else uint8

cdef object as_rows(object values, int columns)
cdef Py_ssize_t row_count(object array) noexcept
cdef bint is_writable(object array) noexcept
cdef void* data_of(object array) noexcept
cdef object new_doubles(const double* values, int rows, int columns)
cdef object new_labels(Py_ssize_t count, int64_t fill)
cdef object as_plane(object image, Plane* plane)
cdef const void* section(object tables, str name, str dtype, tuple shape, object below=*) except? NULL
