"""Small symmetric positive-definite matrices, row-major."""


cdef inline double invert(const double* matrix, double* inverse, int size, int stride) noexcept nogil:
    """Gauss-Jordan sweeps; needs no pivoting on such a matrix. Returns the determinant, or 0 if not positive."""
    cdef int i, j, k
    cdef double pivot, factor, determinant = 1
    for i in range(size):
        for j in range(size):
            inverse[i * stride + j] = matrix[i * stride + j]
    for k in range(size):
        pivot = inverse[k * stride + k]
        if not pivot > 0:
            return 0
        determinant *= pivot
        inverse[k * stride + k] = 1
        pivot = 1 / pivot
        for j in range(size):
            inverse[k * stride + j] *= pivot
        for i in range(size):
            if i != k:
                factor = inverse[i * stride + k]
                inverse[i * stride + k] = 0
                for j in range(size):
                    inverse[i * stride + j] -= factor * inverse[k * stride + j]
    return determinant


cdef inline double inner(const double* a, const double* b, int size) noexcept nogil:
    cdef int i
    cdef double total = 0
    for i in range(size):
        total += a[i] * b[i]
    return total


cdef inline double quadratic_form(const double* matrix, const double* vector, int size, int stride) noexcept nogil:
    cdef int i
    cdef double total = 0
    for i in range(size):
        total += vector[i] * inner(&matrix[i * stride], vector, size)
    return total
