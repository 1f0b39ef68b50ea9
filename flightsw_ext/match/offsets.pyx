"""The algebra of the calibration's Kalman filter, on a few terms at a time.

A block's normal equations N and gradient g are in square pixels, and v is the variance of a centroid.
"""
cimport cython

from flightsw_ext.arrays cimport as_rows, data_of, new_doubles, row_count
from flightsw_ext.match.evidence cimport Evidence
from flightsw_ext.maths.symmetric cimport inner, quadratic_form

cdef enum:
    MOST = 8

cdef double PRIOR_WIDENING = 1e4  # on variances, to free every term that is not held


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


@cython.final
cdef class Block:
    """What a block of frames says of the camera. It has one more term than is given: the drift, which it cannot see."""

    cdef int size
    cdef public double variance
    cdef readonly double squares  # of the residuals
    cdef readonly int freedom, frames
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

    @staticmethod
    def of(Evidence evidence not None, double variance):
        cdef Block block = Block.__new__(Block)
        cdef int i, j
        block.size, block.variance = evidence.terms + 1, variance
        block.squares, block.freedom, block.frames = evidence.squares, evidence.freedom, evidence.frames
        for i in range(evidence.terms):
            block.gradient[i] = evidence.gradient[i]
            for j in range(evidence.terms):
                block.normal[i * block.size + j] = evidence.normal[i][j]
        return block

    def covariance_from(self, prior):
        """After this block."""
        cdef double[MOST * MOST] covariance
        prior = as_matrix(prior, self.size)
        posterior(self.normal, <const double*>data_of(prior), self.variance, self.size, covariance)
        return new_doubles(covariance, self.size, self.size)

    def copy(self):
        cdef Block other = Block.__new__(Block)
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

    cdef double best_gain(self, const double* prior) noexcept:
        cdef double[MOST * MOST] covariance
        cdef double[MOST] best
        cdef int i
        posterior(self.normal, prior, self.variance, self.size, covariance)
        for i in range(self.size):
            best[i] = inner(&covariance[i * self.size], self.gradient, self.size) / self.variance
        return gain_of(self.normal, self.gradient, best, self.size)


@cython.final
cdef class OffsetFilter:
    """The first term drifts at the rate that the last holds, and each takes a random walk."""

    cdef int size
    cdef double[MOST] state, walks
    cdef double[MOST * MOST] matrix, freest_prior

    def __init__(self, covariance, walks, freest_prior):
        """It starts at zero. `freest_prior` is the covariance of all that the camera could have become."""
        cdef int i
        self.size = len(walks)
        covariance, freest_prior = as_matrix(covariance, self.size), as_matrix(freest_prior, self.size)
        copy_vector(walks, self.walks, self.size)
        for i in range(self.size * self.size):
            self.matrix[i] = (<const double*>data_of(covariance))[i]
            self.freest_prior[i] = (<const double*>data_of(freest_prior))[i]

    @property
    def mean(self):
        return new_doubles(self.state, self.size, 0)

    @mean.setter
    def mean(self, values):
        copy_vector(values, self.state, self.size)

    @property
    def covariance(self):
        return new_doubles(self.matrix, self.size, self.size)

    def first_term_exceeds(self, double sigmas):
        return self.state[0] * self.state[0] > sigmas * sigmas * self.matrix[0]

    def predict(self, double drifting_s, double seconds):
        cdef int i, size = self.size, last = size - 1
        self.state[0] += drifting_s * self.state[last]
        for i in range(size):
            self.matrix[i] += drifting_s * self.matrix[last * size + i]
        for i in range(size):
            self.matrix[i * size] += drifting_s * self.matrix[i * size + last]
        for i in range(size):
            self.matrix[i * size + i] += self.walks[i] * self.walks[i] * seconds

    def best_gains(self, Block block not None):
        """Of the freest camera, and of one that is free in all but the terms which this filter holds."""
        cdef double[MOST * MOST] widened
        cdef int i
        self.check(block)
        for i in range(self.size * self.size):
            widened[i] = PRIOR_WIDENING * self.matrix[i]
        return block.best_gain(self.freest_prior), block.best_gain(widened)

    def gain(self, Block block not None):
        """Of the present mean."""
        self.check(block)
        return gain_of(block.normal, block.gradient, self.state, self.size)

    def update(self, Block block not None):
        cdef double[MOST * MOST] prior = self.matrix
        cdef double[MOST] surprise
        cdef int i, size = self.size
        self.check(block)
        posterior(block.normal, prior, block.variance, size, self.matrix)
        for i in range(size):
            surprise[i] = (block.gradient[i] - inner(&block.normal[i * size], self.state, size)) / block.variance
        for i in range(size):
            self.state[i] += inner(&self.matrix[i * size], surprise, size)

    cdef int check(self, Block block) except -1:
        if block.size != self.size:
            raise ValueError(f"expected a block of {self.size} terms")
        return 0
