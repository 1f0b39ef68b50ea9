"""A multiplicative extended Kalman filter for attitude and rate.

The six error states are a small turn about the camera's axes and a rate offset. The rate is the
latest gyro sample plus that offset, so with a gyro the offset is minus its bias, and without one it
is the rate itself. Process noise adapts on each axis: innovations that keep their sign raise it, and
white ones let it sink to the floor. That floor is higher in roll, which fixes measure worse, so that
all three axes have the same memory and none is left further behind by a manoeuvre.

That adaptation takes a few frames, and until then a manoeuvre leaves the filter behind by up to about
four times one fix's noise, however small its own covariance. `cautious_estimate` adds a term for that.
"""
from libc.math cimport INFINITY, M_PI, exp, sqrt

from flightsw_ext.arrays cimport new_doubles
from flightsw_ext.attitude.estimate cimport Estimate
from flightsw_ext.maths.symmetric cimport inner, invert, quadratic_form
from flightsw_ext.maths.vector cimport (
    Axes,
    Quat,
    Vec3,
    add,
    axes_of,
    from_rotation_vector,
    multiply,
    normalised,
    scaled,
    square,
    subtract,
    turn_between,
    turned,
)

cdef double BIAS_MEMORY = 0.85  # of the running mean of normalised innovations
cdef double BIAS_VARIANCE = (1 - BIAS_MEMORY) / (1 + BIAS_MEMORY)  # of that mean, when they are white
cdef double BIAS_TOLERATED = 3  # in those variances
cdef double NOISE_MEMORY = 0.97  # of the running mean of normalised innovations squared
cdef double UNSEEN_LAG = 0.35  # of one fix's noise: a tenth of the lag that can pass for noise
cdef double RESIDUAL_LAG = 0.25  # of the distance from the latest fix
cdef double HARMLESS_NOISE = 4 * M_PI / 648000  # with fixes this precise, even that lag is under 30 arcseconds
cdef double MOST_FLOOR_SCALE = 100  # that of a 15 degree field
cdef double GROWTH = 0.3
cdef double DECAY = 0.96  # a fix
cdef int SETTLING_FIXES = 20
cdef double MAX_NOISE = 1.0  # rad^2/s^3


cdef class Mekf:
    def __init__(self):
        self.reset()

    def reset(self):
        self.started = self.has_gyro = False
        self.offset = self.gyro = Vec3(0, 0, 0)
        self.fixes, self.noise_ratio = 0, 1
        self.noise = [0, 0, 0]
        self.innovation_bias = [0, 0, 0]
        self.floor_scale = [1, 1, 1]

    cpdef Estimate estimate(self):
        """The attitude and its covariance, as a new object."""
        cdef Estimate estimate = Estimate.__new__(Estimate)
        cdef int i, j
        estimate.attitude = self.attitude
        for i in range(3):
            for j in range(3):
                estimate.covariance[i][j] = self.covariance[i][j]
        return estimate

    cpdef Estimate cautious_estimate(self, Estimate fix):
        """The same, once `fix` is taken in, with a covariance that also covers a manoeuvre which has just begun."""
        cdef Estimate estimate = self.estimate()
        cdef Vec3 residual = turn_between(self.attitude, fix.attitude)
        cdef const double* lag = <double*>&residual
        cdef double total = fix.covariance[0][0] + fix.covariance[1][1] + fix.covariance[2][2]
        cdef double weight = total / (total + square(HARMLESS_NOISE))
        cdef double shortfall = 0, least_share = weight * square(UNSEEN_LAG) * min(self.noise_ratio, 1.0)
        cdef int i, j
        for i in range(3):
            shortfall = max(shortfall, least_share - self.covariance[i][i] / fix.covariance[i][i])
            # Innovations that keep their sign measure the lag itself.
            estimate.covariance[i][i] += fix.covariance[i][i] * max(
                square(self.innovation_bias[i]) - BIAS_TOLERATED * BIAS_VARIANCE, 0.0
            )
        for i in range(3):
            for j in range(3):
                estimate.covariance[i][j] += (
                    weight * square(RESIDUAL_LAG) * lag[i] * lag[j] + shortfall * fix.covariance[i][j]
                )
        return estimate

    def rate_sigmas(self, double extra_variance):
        return (
            sqrt(self.covariance[3][3] + extra_variance),
            sqrt(self.covariance[4][4] + extra_variance),
            sqrt(self.covariance[5][5] + extra_variance),
        )

    def rate(self):
        cdef Vec3 rate = add(self.gyro, self.offset)
        return rate.x, rate.y, rate.z

    def gyro_bias(self):
        return -self.offset.x, -self.offset.y, -self.offset.z

    def state_covariance(self):
        return new_doubles(&self.covariance[0][0], 6, 6)

    def predict(self, double seconds):
        self.propagate(seconds, add(self.gyro, self.offset))

    def predict_with_gyro(self, double seconds, double x, double y, double z):
        """Advance to the time of a gyro sample, given in the camera frame. A late sample has negative `seconds`."""
        cdef Vec3 sample = Vec3(x, y, z), change = subtract(sample, self.gyro)
        cdef int i
        if not self.has_gyro:
            self.propagate(seconds, self.offset)
            self.has_gyro, self.offset, self.fixes = True, Vec3(0, 0, 0), 0
            self.noise = [0, 0, 0]
            self.forget(3, square(self.unknown_rate))
        elif seconds >= 0:
            self.propagate(seconds, add(scaled(add(self.gyro, sample), 0.5), self.offset))
            for i in range(3):  # the rate may have changed at any moment between the two samples
                self.covariance[i][i] += square((<double*>&change)[i] * seconds) / 12
        elif self.started:  # the earlier sample was held for too long
            self.attitude = turned(self.attitude, scaled(change, min(-seconds, self.since_fix)))
        self.gyro = sample

    def drop_gyro(self):
        """Carry on without the gyro: from the present rate, if the stars have borne it out."""
        self.offset = add(self.gyro, self.offset) if self.fixes else Vec3(0, 0, 0)
        self.has_gyro, self.gyro = False, Vec3(0, 0, 0)
        self.forget(3, square(self.unknown_rate))
        self.fixes = 0

    def take_rate(self, rate, sigmas):
        """Just after a restart with no gyro: begin from a rate that was measured in another way."""
        cdef int i
        self.offset, self.fixes = Vec3(rate[0], rate[1], rate[2]), 1
        for i in range(3):
            self.covariance[3 + i][3 + i] = square(sigmas[i])

    cpdef void loosen(self, double sigma_rad) noexcept:
        """Allow for a step of that size in the next fix, as when the calibration changes."""
        cdef int i
        for i in range(3):
            self.covariance[i][i] += sigma_rad * sigma_rad

    def look_ahead(self, double seconds):
        """The estimate for a later time. The filter stays where it is."""
        cdef Quat attitude = self.attitude
        cdef double[6][6] covariance = self.covariance
        cdef double since_fix = self.since_fix
        self.predict(seconds)
        ahead = self.estimate()
        self.attitude, self.since_fix = attitude, since_fix
        self.covariance = covariance
        return ahead

    def surprise(self, Estimate fix not None, double extra_sigma_rad):
        """The normalised innovation squared, with the prediction widened by that much on each axis."""
        cdef Vec3 innovation = turn_between(self.attitude, fix.attitude)
        cdef double[3][3] covariance, weight
        if not self.weigh(fix, extra_sigma_rad, covariance, weight):
            return INFINITY
        return quadratic_form(&weight[0][0], <double*>&innovation, 3, 3)

    def difference(self, Estimate fix not None):
        """Take a fix as it is, and the rate from its difference with the last."""
        cdef Vec3 innovation = turn_between(self.attitude, fix.attitude)
        cdef double seconds = self.since_fix
        cdef int i, j
        self.adopt(fix)
        if seconds > 0:
            self.offset = add(self.offset, scaled(innovation, 1 / seconds))
            self.fixes = min(self.fixes + 1, SETTLING_FIXES)
            for i in range(3):
                for j in range(3):
                    self.covariance[i][3 + j] = self.covariance[3 + j][i] = fix.covariance[i][j] / seconds
                    self.covariance[3 + i][3 + j] = 2 * fix.covariance[i][j] / square(seconds)

    def restart(self, Estimate fix not None):
        """Begin again from a fix. The rate is kept as a guess only."""
        cdef Vec3 jump = turn_between(self.attitude, fix.attitude)
        cdef int i
        for i in range(3):
            self.innovation_bias[i] = 0
            # A second jump soon after the first means a manoeuvre, so raise the process noise.
            if self.started and self.fixes < SETTLING_FIXES:
                self.noise[i] = min(max(self.noise[i], self.noise_for((<double*>&jump)[i])), MAX_NOISE)
        self.fixes = 0
        self.adopt(fix)
        self.forget(3, square(self.unknown_rate))
        self.started = True

    cpdef bint update(self, Estimate fix):
        """Take in a fix. False, with nothing changed, when it lies outside the gate."""
        cdef Vec3 innovation = turn_between(self.attitude, fix.attitude)
        cdef double[3][3] innovation_covariance, weight
        cdef int i
        if not self.smoothing:
            self.difference(fix)
            return True
        if not self.weigh(fix, 0, innovation_covariance, weight):
            return False
        cdef double surprise = quadratic_form(&weight[0][0], <double*>&innovation, 3, 3)
        if not surprise <= self.gate:
            return False
        cdef double across = (fix.covariance[0][0] + fix.covariance[1][1]) / 2
        self.floor_scale[2] = min(max(fix.covariance[2][2] / across, 1.0), MOST_FLOOR_SCALE)
        for i in range(3):
            self.adapt(i, (<double*>&innovation)[i], innovation_covariance[i][i])
        self.correct(fix, <double*>&innovation, weight)
        self.noise_ratio += (1 - NOISE_MEMORY) * (surprise / 3 - self.noise_ratio)
        self.fixes = min(self.fixes + 1, SETTLING_FIXES)
        return True

    cdef bint weigh(
        self, Estimate fix, double extra_sigma, double[3][3] innovation_covariance, double[3][3] weight
    ) noexcept nogil:
        """Write the innovation's covariance and its inverse. False if there is none."""
        cdef int i, j
        for i in range(3):
            for j in range(3):
                innovation_covariance[i][j] = self.covariance[i][j] + fix.covariance[i][j]
            innovation_covariance[i][i] += extra_sigma * extra_sigma
        return invert(&innovation_covariance[0][0], &weight[0][0], 3, 3) > 0

    cdef void propagate(self, double seconds, Vec3 rate) noexcept nogil:
        if not self.started or not seconds > 0:
            return
        cdef Quat step = from_rotation_vector(scaled(rate, seconds))
        cdef Axes axes = axes_of(step)  # read as rows, this is the inverse turn that errors undergo
        cdef double[3][6] transition, product
        cdef double noise
        cdef int i, j
        for i in range(3):
            for j in range(3):
                transition[i][j] = (<double*>&axes)[3 * i + j]
                transition[i][3 + j] = 0.5 * seconds * (transition[i][j] + (i == j))
            for j in range(6):
                product[i][j] = inner(transition[i], self.covariance[j], 6)
        for i in range(3):
            for j in range(3):
                self.covariance[i][3 + j] = self.covariance[3 + j][i] = product[i][3 + j]
            for j in range(i + 1):
                self.covariance[i][j] = self.covariance[j][i] = inner(product[i], transition[j], 6)
            noise = max(self.noise[i], self.floor(i))
            self.covariance[i][i] += seconds * (noise * seconds * seconds / 3 + self.has_gyro * self.gyro_noise)
            self.covariance[i][3 + i] += noise * seconds * seconds / 2
            self.covariance[3 + i][i] = self.covariance[i][3 + i]
            self.covariance[3 + i][3 + i] += noise * seconds
        self.attitude = normalised(multiply(self.attitude, step))
        self.since_fix += seconds

    cdef void correct(self, Estimate fix, const double* innovation, double[3][3] weight) noexcept nogil:
        """The Kalman update in Joseph's form, which keeps the covariance positive."""
        cdef double[6][3] gain, remainder
        cdef double[6][6] reduced
        cdef double[6] correction
        cdef int i, j
        for i in range(6):
            for j in range(3):
                gain[i][j] = inner(self.covariance[i], weight[j], 3)
            correction[i] = inner(gain[i], innovation, 3)
            for j in range(6):
                reduced[i][j] = self.covariance[i][j] - inner(gain[i], self.covariance[j], 3)
            for j in range(3):
                remainder[i][j] = inner(gain[i], fix.covariance[j], 3) - reduced[i][j]
        for i in range(6):
            for j in range(i + 1):
                self.covariance[i][j] = self.covariance[j][i] = reduced[i][j] + inner(remainder[i], gain[j], 3)
        self.attitude = turned(self.attitude, Vec3(correction[0], correction[1], correction[2]))
        self.offset = add(self.offset, Vec3(correction[3], correction[4], correction[5]))
        self.since_fix = 0

    cdef void adapt(self, int axis, double innovation, double variance) noexcept nogil:
        """Rise fast and sink slowly, so that the noise outlasts the lulls in a slew."""
        cdef double noise = max(self.noise[axis], self.floor(axis))
        self.innovation_bias[axis] += (1 - BIAS_MEMORY) * (innovation / sqrt(variance) - self.innovation_bias[axis])
        cdef double excess = square(self.innovation_bias[axis]) / BIAS_VARIANCE - BIAS_TOLERATED
        if excess < 0:
            self.noise[axis] = noise * DECAY
            return
        # The mean is slow to forget, and would go on raising the noise past what any innovation calls for.
        cdef double justified = max(noise, 4 * self.noise_for(innovation))
        self.noise[axis] = min(noise * exp(min(GROWTH * excess, 3.0)), justified, MAX_NOISE)

    cdef double noise_for(self, double innovation) noexcept nogil:
        cdef double seconds = max(self.since_fix, 1e-6)
        return square(innovation) / (seconds * seconds * seconds)

    cdef void adopt(self, Estimate fix) noexcept nogil:
        cdef int i, j
        self.forget(0, 0)
        for i in range(3):
            for j in range(3):
                self.covariance[i][j] = fix.covariance[i][j]
        self.attitude, self.since_fix = fix.attitude, 0

    cdef void forget(self, int first, double variance) noexcept nogil:
        """Make three states independent of everything, with that variance."""
        cdef int i, j
        for i in range(first, first + 3):
            for j in range(6):
                self.covariance[i][j] = self.covariance[j][i] = variance * (i == j)

    cdef double floor(self, int axis) noexcept nogil:
        return self.gyro_drift if self.has_gyro else self.noise_floor * self.floor_scale[axis]
