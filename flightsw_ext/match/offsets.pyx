"""The algebra of the calibration's Kalman filter, on a few terms at a time.

A block's normal equations N and gradient g are in square pixels, and v is the variance of a centroid.
"""
from flightsw_ext.arrays cimport as_rows, data_of, new_doubles, row_count
from flightsw_ext.maths.symmetric cimport inner, quadratic_form

cdef enum:
    MOST = 8


cdef object as_matrix(object values, int size):
    values = as_rows(values, size)
    if row_count(values) != size or size > MOST:
        raise ValueError(f"expected a square matrix with at most {MOST} rows")
    return values


cdef int copy_vector(object values, double* vector, int size) except -1:
    cdef int i
    for i, value in enumerate(values.tolist()):
        if i < size:
            vector[i] = value
    if len(values) != size:
        raise ValueError(f"expected {size} values")
    return 0


cdef void posterior(const double* normal, const double* prior, double variance, int size, double* result) noexcept:
    """Solve (I + P N / v) X = P. This form lets a term be held, with no variance."""
    cdef double[MOST][2 * MOST] rows
    cdef double factor
    cdef int i, j, k, pivot
    for i in range(size):
        for j in range(size):
            rows[i][j] = (i == j) + inner(&prior[i * size], &normal[j * size], size) / variance
            rows[i][size + j] = prior[i * size + j]
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            pivot = i if abs(rows[i][k]) > abs(rows[pivot][k]) else pivot
        for j in range(2 * size):
            rows[k][j], rows[pivot][j] = rows[pivot][j], rows[k][j]
        for i in range(size):
            factor = rows[i][k] / rows[k][k] if i != k else 0
            for j in range(k, 2 * size):
                rows[i][j] -= factor * rows[k][j]
    for i in range(size):
        for j in range(size):
            result[i * size + j] = rows[i][size + j] / rows[i][i]


cdef double gain_of(const double* normal, const double* gradient, const double* offsets, int size) noexcept:
    return 2 * inner(offsets, gradient, size) - quadratic_form(normal, offsets, size, size)


cdef class NormalEquations:
    """With one more term than is given, which the block cannot see."""

    cdef int size
    cdef public double variance
    cdef double[MOST * MOST] normal
    cdef double[MOST] gradient

    def __init__(self, normal, gradient, double variance):
        cdef int i, j, given = len(gradient)
        normal = as_matrix(normal, given)
        if given >= MOST:
            raise ValueError(f"expected under {MOST} terms")
        self.size, self.variance = given + 1, variance
        copy_vector(gradient, self.gradient, given)
        for i in range(given):
            for j in range(given):
                self.normal[i * self.size + j] = (<const double*>data_of(normal))[i * given + j]

    def copy(self):
        cdef NormalEquations other = NormalEquations.__new__(NormalEquations)
        other.size, other.variance, other.normal, other.gradient = self.size, self.variance, self.normal, self.gradient
        return other

    def observe(self, int term, double value, double information):
        """Add a direct observation of one term."""
        if not 0 <= term < self.size:
            raise IndexError(f"there is no term {term}")
        self.normal[term * self.size + term] += information * self.variance
        self.gradient[term] += information * self.variance * value

    def gain(self, offsets):
        """How much less the squared residuals would be with those offsets."""
        cdef double[MOST] vector
        copy_vector(offsets, vector, self.size)
        return gain_of(self.normal, self.gradient, vector, self.size)

    def best_gain(self, prior):
        cdef double[MOST * MOST] covariance
        cdef double[MOST] best
        cdef int i
        prior = as_matrix(prior, self.size)
        posterior(self.normal, <const double*>data_of(prior), self.variance, self.size, covariance)
        for i in range(self.size):
            best[i] = inner(&covariance[i * self.size], self.gradient, self.size) / self.variance
        return gain_of(self.normal, self.gradient, best, self.size)

    def update(self, mean, prior):
        """The mean and the covariance after this block."""
        cdef double[MOST * MOST] covariance
        cdef double[MOST] state, surprise
        cdef int i, size = self.size
        prior = as_matrix(prior, size)
        copy_vector(mean, state, size)
        posterior(self.normal, <const double*>data_of(prior), self.variance, size, covariance)
        for i in range(size):
            surprise[i] = (self.gradient[i] - inner(&self.normal[i * size], state, size)) / self.variance
        for i in range(size):
            state[i] += inner(&covariance[i * size], surprise, size)
        return new_doubles(state, size, 0), new_doubles(covariance, size, size)


def predict(mean, covariance, double drifting_s, walks, double seconds):
    """The first term drifts at the rate that the last holds, and each takes a random walk."""
    cdef int i, size = len(mean), last = size - 1
    cdef double[MOST] state, walk
    covariance = as_matrix(covariance, size).copy()
    cdef double* matrix = <double*>data_of(covariance)
    copy_vector(mean, state, size)
    copy_vector(walks, walk, size)
    state[0] += drifting_s * state[last]
    for i in range(size):
        matrix[i] += drifting_s * matrix[last * size + i]
    for i in range(size):
        matrix[i * size] += drifting_s * matrix[i * size + last]
    for i in range(size):
        matrix[i * size + i] += walk[i] * walk[i] * seconds
    return new_doubles(state, size, 0), covariance
