"""A multiplicative extended Kalman filter that a gyro drives, and that calibrates it.

The true rate is (I + M)(reading - bias), and each reading is `delay` late. So there are sixteen states: a small turn,
the bias, the nine terms of M, and the delay. The attitude is kept at the time of the latest sample, and is carried on
to a frame's time by the latest rate. Everything is about the camera's axes.
"""
cimport cython
from libc.math cimport exp
from libc.string cimport memset

from flightsw_ext.attitude.estimate cimport Estimate, new_covariance, new_estimate
from flightsw_ext.maths.matrix cimport (
    Mat3,
    applied,
    diagonal,
    identity_times,
    inverse_covariance,
    plus,
    rotation_of,
    times,
    trace,
    transposed,
    triple_of,
    vector_of,
)
from flightsw_ext.maths.symmetric cimport inner
from flightsw_ext.maths.vector cimport (
    Quat,
    Vec3,
    add,
    chord_squared,
    cross,
    dot,
    from_rotation_vector,
    scaled,
    square,
    subtract,
    turn_between,
    turned,
)

cdef enum:
    BIAS = 3
    MATRIX = 6
    DELAY = 15
    STATES = 16

cdef double LINEAR_RAD = 0.1  # over a turn of this size the transition is good to 0.1%
cdef double NOISE_HELD_S = 0.5  # from one swing of a panel to the next

# How the states' errors make an error in the attitude, or in the rate.
ctypedef struct Slopes:
    double[3][STATES] rows


@cython.final
cdef class GyroFilter:
    cdef public double angle_density, bias_density, matrix_density  # the variance that each gains in a second
    cdef readonly double delay_s
    cdef double smoothing_s, steady_sigmas
    cdef Quat attitude
    cdef Vec3 offset  # the bias
    cdef Mat3 matrix
    cdef double[STATES][STATES] covariance
    cdef Vec3 latest, recent  # readings: the last, and a short mean
    cdef Vec3 steady_rate  # the mean since the rate last changed; its noise would pass for motion that calibrates
    cdef Vec3 roughness  # the mean square of a reading's distance from the short mean before it
    cdef Vec3 pending_turn, pending_variances  # since the covariance was last brought up to date
    cdef double pending_s, steady_s, rate_noise

    def __init__(self, double smoothing_s, double steady_sigmas):
        """The rate is a mean over `smoothing_s`. A change under `steady_sigmas` teaches nothing of M or the delay."""
        self.smoothing_s, self.steady_sigmas, self.attitude = smoothing_s, steady_sigmas, Quat(0, 0, 0, 1)

    @property
    def delay_variance(self):
        return self.covariance[DELAY][DELAY]

    def forget_calibration(self, double bias_sigma, double matrix_sigma, double delay_sigma_s):
        """Call `seat` before the attitude is used again."""
        memset(self.covariance, 0, sizeof(self.covariance))
        for state in range(BIAS, STATES):
            self.covariance[state][state] = square(bias_sigma if state < MATRIX else matrix_sigma)
        self.covariance[DELAY][DELAY] = square(delay_sigma_s)
        self.offset, self.matrix, self.delay_s = Vec3(0, 0, 0), identity_times(1), 0

    def loosen_delay(self, double variance):
        """Add this variance to the delay. Call `seat` afterwards."""
        self.covariance[DELAY][DELAY] += variance

    def begin(self, reading):
        """Take the first sample, or the first after a gap."""
        self.latest = self.recent = vector_of(reading)
        self.roughness, self.steady_rate, self.steady_s = Vec3(0, 0, 0), self.corrected(self.latest), 0

    def integrate(self, double seconds, reading):
        """Take a sample that long after the last."""
        cdef Vec3 now = vector_of(reading), before = self.corrected(self.latest), after = self.corrected(now)
        cdef Vec3 coning = scaled(cross(before, after), square(seconds) / 12)
        cdef Vec3 turn = add(scaled(add(before, after), seconds / 2), coning)
        cdef Vec3 change = subtract(now, self.latest), miss = subtract(now, self.recent)
        cdef double weight = 1 - exp(-seconds / self.smoothing_s)
        self.attitude, self.latest = turned(self.attitude, turn), now
        self.recent = add(self.recent, scaled(miss, weight))
        self.roughness = add(scaled(self.roughness, 1 - weight / 2), scaled(squares(miss), weight / 2))
        self.pending_turn, self.pending_s = add(self.pending_turn, turn), self.pending_s + seconds
        # The change between two samples may have come at any moment between them.
        self.pending_variances = add(self.pending_variances, scaled(squares(change), square(seconds) / 12))
        if dot(self.pending_turn, self.pending_turn) > square(LINEAR_RAD):
            self.propagate()

    def predicted(self, double ahead_s):
        """The attitude that long after the latest sample's stamp."""
        self.propagate()
        cdef Slopes slopes = self.attitude_slopes(ahead_s)
        cdef Mat3 covariance = plus(self.covariance_of(&slopes), 1, self.error_of_carrying(ahead_s))
        return new_estimate(self.carried(ahead_s), covariance)

    def seat(self, double ahead_s, Estimate fix not None):
        """Put the attitude at a fix, and learn nothing of the gyro from it."""
        self.propagate()
        cdef Slopes slopes = self.attitude_slopes(ahead_s)
        cdef Mat3 noise = plus(fix.covariance.matrix, 1, self.error_of_carrying(ahead_s))
        cdef int i, j
        self.attitude = turned(fix.attitude, scaled(self.corrected(self.recent), -(ahead_s + self.delay_s)))
        for i in range(3):
            for j in range(STATES):
                slopes.rows[i][j] *= -1 if j >= BIAS else 0
        self.transform_attitude(&slopes, noise)

    def update(self, double ahead_s, Estimate fix not None):
        """Take a fix at that time, and return the estimate for the same time."""
        self.propagate()
        cdef Slopes slopes = self.attitude_slopes(ahead_s)
        cdef Estimate before = self.predicted(ahead_s)
        cdef Mat3 weight = inverse_covariance(plus(before.covariance.matrix, 1, fix.covariance.matrix))
        cdef Vec3 innovation = turn_between(before.attitude, fix.attitude)
        cdef Vec3[STATES] spread, gain
        cdef double[STATES] step
        cdef int i, j
        for i in range(STATES):
            for j in range(3):
                (<double*>&spread[i])[j] = inner(slopes.rows[j], self.covariance[i], STATES)
            gain[i] = applied(weight, spread[i])
            step[i] = dot(gain[i], innovation)
        for i in range(STATES):
            for j in range(i + 1):
                self.covariance[i][j] -= dot(gain[i], spread[j])
                self.covariance[j][i] = self.covariance[i][j]
        self.attitude = turned(self.attitude, (<Vec3*>step)[0])
        self.offset = add(self.offset, (<Vec3*>&step[BIAS])[0])
        self.matrix = plus(self.matrix, 1, (<Mat3*>&step[MATRIX])[0])
        self.delay_s += step[DELAY]
        return before.fused(fix)

    def reading(self):
        """The short mean, as the gyro gave it."""
        return triple_of(self.recent)

    def rate(self):
        return triple_of(self.corrected(self.recent))

    def rate_covariance(self, double ahead_s):
        """The rate's covariance, including how much the rate may have changed since the latest samples."""
        cdef Slopes slopes = self.rate_slopes(1)
        cdef double spans = 1 + abs(ahead_s + self.delay_s) / (2 * self.smoothing_s)
        return new_covariance(plus(self.covariance_of(&slopes), spans, diagonal(self.roughness)))

    def bias(self):
        return triple_of(self.offset)

    def bias_covariance(self):
        cdef Slopes slopes
        memset(&slopes, 0, sizeof(slopes))
        for axis in range(3):
            slopes.rows[axis][BIAS + axis] = 1
        return new_covariance(self.covariance_of(&slopes))

    def matrix_error(self):
        """The rows of M."""
        cdef Mat3 error = plus(self.matrix, -1, identity_times(1))
        return triple_of(error.x), triple_of(error.y), triple_of(error.z)

    def turn(self, turn):
        """The camera's frame has been redefined by this small turn."""
        self.attitude = turned(self.attitude, vector_of(turn))

    cdef Vec3 corrected(self, Vec3 reading) noexcept nogil:
        return applied(self.matrix, subtract(reading, self.offset))

    cdef Quat carried(self, double ahead_s) noexcept nogil:
        return turned(self.attitude, scaled(self.corrected(self.recent), ahead_s + self.delay_s))

    cdef Mat3 error_of_carrying(self, double ahead_s) noexcept nogil:
        return times(diagonal(self.roughness), square(ahead_s + self.delay_s) + square(self.smoothing_s))

    cdef Slopes rate_slopes(self, double seconds) noexcept nogil:
        """The derivatives, by the states, of the turn in that time."""
        cdef Slopes slopes
        cdef int i, j
        memset(&slopes, 0, sizeof(slopes))
        for i in range(3):
            for j in range(3):
                slopes.rows[i][BIAS + j] = -seconds * (<double*>&self.matrix)[3 * i + j]
                slopes.rows[i][MATRIX + 3 * i + j] = seconds * (<double*>&self.steady_rate)[j]
        return slopes

    cdef Slopes attitude_slopes(self, double ahead_s) noexcept nogil:
        cdef Slopes slopes = self.rate_slopes(ahead_s + self.delay_s)
        cdef int i
        for i in range(3):
            slopes.rows[i][i], slopes.rows[i][DELAY] = 1, (<double*>&self.steady_rate)[i]
        return slopes

    cdef Mat3 covariance_of(self, const Slopes* slopes) noexcept nogil:
        cdef double[STATES] spread
        cdef Mat3 result
        cdef int i, j
        for j in range(3):
            for i in range(STATES):
                spread[i] = inner(self.covariance[i], slopes.rows[j], STATES)
            for i in range(3):
                (<double*>&result)[3 * i + j] = inner(slopes.rows[i], spread, STATES)
        return result

    cdef void transform_attitude(self, const Slopes* slopes, Mat3 noise) noexcept nogil:
        """The attitude's error becomes the slopes times the states' errors, plus that noise."""
        cdef Mat3 own = plus(self.covariance_of(slopes), 1, noise)
        cdef double[3][STATES] rows
        cdef int i, j
        for i in range(3):
            for j in range(STATES):
                if j >= BIAS:
                    rows[i][j] = inner(slopes.rows[i], self.covariance[j], STATES)
                else:
                    rows[i][j] = (<double*>&own)[3 * i + j]
        for i in range(3):
            for j in range(STATES):
                self.covariance[i][j] = self.covariance[j][i] = rows[i][j]

    cdef void propagate(self) noexcept nogil:
        """Bring the covariance up to the latest sample."""
        cdef double seconds = self.pending_s
        if not seconds > 0:
            return
        cdef Vec3 rate = scaled(self.pending_turn, 1 / seconds)
        cdef Mat3 noise = plus(diagonal(self.pending_variances), 1, identity_times(self.angle_density * seconds))
        # Flexure that the samples barely follow is noise here too, or its loss between them would pass for a scale.
        self.rate_noise = max(trace(noise) / square(seconds) / 2, self.rate_noise * exp(-seconds / NOISE_HELD_S))
        if chord_squared(rate, self.steady_rate) > square(self.steady_sigmas) * self.rate_noise:
            self.steady_s = 0
        self.steady_s += seconds
        self.steady_rate = add(self.steady_rate, scaled(subtract(rate, self.steady_rate), seconds / self.steady_s))
        cdef Mat3 back = transposed(rotation_of(from_rotation_vector(self.pending_turn)))
        cdef Mat3 midway = times(plus(back, 1, identity_times(1)), 0.5)
        cdef Slopes slopes = self.rate_slopes(seconds)
        cdef Vec3 column
        cdef int i, j
        for j in range(BIAS, STATES):
            column = applied(midway, Vec3(slopes.rows[0][j], slopes.rows[1][j], slopes.rows[2][j]))
            slopes.rows[0][j], slopes.rows[1][j], slopes.rows[2][j] = column.x, column.y, column.z
        for i in range(3):
            for j in range(3):
                slopes.rows[i][j] = (<double*>&back)[3 * i + j]
        self.transform_attitude(&slopes, noise)
        for i in range(BIAS, DELAY):
            self.covariance[i][i] += seconds * (self.bias_density if i < MATRIX else self.matrix_density)
        self.pending_turn = self.pending_variances = Vec3(0, 0, 0)
        self.pending_s = 0


cdef inline Vec3 squares(Vec3 a) noexcept nogil:
    return Vec3(a.x * a.x, a.y * a.y, a.z * a.z)
