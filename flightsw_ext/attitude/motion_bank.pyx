"""A bank of multiplicative Kalman filters, one for each model of the motion: an interacting multiple model filter.

Each filter has nine states: a small turn from the bank's attitude, the rate and the acceleration. A model is a random
walk of the rate, or of the acceleration. Before a fix each filter starts from its own state, or from the bank's if the
model has just changed. After it, the models' probabilities follow how well each predicted that fix.

The last model takes the fix alone: its noise is as large as whatever the fix shows, so no jump is too large for it.
Every array has the models along its last axis, so that the compiler works on several at once.
"""
cimport cython
from libc.math cimport INFINITY, exp, log

from flightsw_ext.attitude.estimate cimport Estimate, new_covariance, new_estimate
from flightsw_ext.maths.matrix cimport (
    Mat3,
    identity_times,
    plus,
    rotation_of,
    transformed,
    transposed,
    triple_of,
    vector_of,
)
from flightsw_ext.maths.vector cimport Quat, Vec3, add, dot, from_rotation_vector, scaled, turn_between, turned

cdef enum:
    MODELS = 16
    FIX_ALONE = MODELS - 1
    STATES = 9
    RATE = 3  # the first of the rate's three states
    ACCELERATION = 6
    ROLL = 2  # the axis along the boresight

MODEL_COUNT = FIX_ALONE


@cython.final
cdef class MotionBank:
    cdef Quat attitude
    cdef double[STATES] mean  # the bank's; its turn is always zero
    cdef double[STATES][STATES] spread  # the bank's covariance
    cdef double[STATES][MODELS] states
    cdef double[STATES][STATES][MODELS] covariances
    cdef double[MODELS] probability, rate_density, acceleration_density, roll_factor, accelerates, prior_variance
    cdef double switching

    def configure(self, models, double switching):
        """Each model is the variance that its rate and its acceleration gain in a second, and a factor on both
        of them about the boresight.

        `switching` is the chance that the model changes between two fixes.
        """
        if len(models) != FIX_ALONE:
            raise ValueError(f"there must be {FIX_ALONE} models")
        self.roll_factor[FIX_ALONE] = 1
        for model, (rate_density, acceleration_density, roll_factor) in enumerate(models):
            self.rate_density[model], self.acceleration_density[model] = rate_density, acceleration_density
            self.roll_factor[model], self.accelerates[model] = roll_factor, acceleration_density > 0
        self.switching = switching

    def start(self, Estimate fix not None, rate, double rate_variance):
        cdef Mat3 covariance = fix.covariance.matrix
        cdef int i, j, model
        self.attitude, self.rate_density[FIX_ALONE] = fix.attitude, 0
        self.mean = [0, 0, 0, rate[0], rate[1], rate[2], 0, 0, 0]
        for i in range(STATES):
            for j in range(STATES):
                self.spread[i][j] = (<double*>&covariance)[3 * i + j] if max(i, j) < RATE else 0
            if RATE <= i < ACCELERATION:
                self.spread[i][i] = rate_variance
        for model in range(MODELS):
            self.probability[model] = model == 0  # until fixes show some motion, there is none to allow for
            for i in range(STATES):
                self.states[i][model] = self.mean[i]
                for j in range(STATES):
                    self.covariances[i][j][model] = self.spread[i][j]

    def update(self, double seconds, Estimate fix not None):
        """Take a fix that long after the last. Returns the logarithm of its likelihood, but for a constant."""
        cdef Vec3 step = scaled(self.part(RATE), seconds)
        self.attitude = turned(self.attitude, step)
        cdef Vec3 measured = turn_between(self.attitude, fix.attitude)
        self.mix()
        self.propagate(seconds, transposed(rotation_of(from_rotation_vector(step))))
        self.add_noise(seconds, dot(measured, measured))
        cdef double log_likelihood = self.measure(<double*>&measured, &fix.covariance.matrix)
        self.combine()
        return log_likelihood

    def estimate(self):
        return new_estimate(self.attitude, self.block(0, 0))

    def predicted(self, double seconds, double accelerating_s):
        """The attitude that long after the last fix, if the models that prevailed then go on.

        The acceleration lasts for `accelerating_s`, and the rate is steady after that.
        """
        cdef double reach = accelerating_s * (seconds - accelerating_s / 2)
        cdef Vec3 step = add(scaled(self.part(RATE), seconds), scaled(self.part(ACCELERATION), reach))
        cdef double by_acceleration = abs(accelerating_s) ** 3 * seconds * seconds / 20
        cdef Mat3 noise = self.prevailing_noise(abs(seconds) ** 3 / 3, by_acceleration)
        cdef Mat3 covariance = plus(self.covariance_of_sum(1, seconds, reach), 1, noise)
        covariance = transformed(transposed(rotation_of(from_rotation_vector(step))), covariance)
        return new_estimate(turned(self.attitude, step), covariance)

    def rate(self, double accelerating_s):
        return triple_of(add(self.part(RATE), scaled(self.part(ACCELERATION), accelerating_s)))

    def rate_covariance(self, double seconds, double accelerating_s):
        cdef Mat3 noise = self.prevailing_noise(seconds, accelerating_s ** 3 / 3)
        return new_covariance(plus(self.covariance_of_sum(0, 1, accelerating_s), 1, noise))

    def acceleration(self):
        return triple_of(self.part(ACCELERATION))

    def probabilities(self):
        """Of each model in turn, and last of the fix alone."""
        return list(self.probability)

    def turn(self, turn):
        """The camera's frame has been redefined by this small turn."""
        self.attitude = turned(self.attitude, vector_of(turn))

    cdef Vec3 part(self, int first) noexcept nogil:
        return Vec3(self.mean[first], self.mean[first + 1], self.mean[first + 2])

    cdef Mat3 block(self, int row, int column) noexcept nogil:
        cdef Mat3 block
        cdef int i, j
        for i in range(3):
            for j in range(3):
                (<double*>&block)[3 * i + j] = self.spread[row + i][column + j]
        return block

    cdef Mat3 covariance_of_sum(self, double turn, double rate, double acceleration) noexcept nogil:
        """Of the three parts of the state, each times its weight."""
        cdef double[3] weights = [turn, rate, acceleration]
        cdef Mat3 covariance = identity_times(0)
        cdef int i, j
        for i in range(3):
            for j in range(3):
                covariance = plus(covariance, weights[i] * weights[j], self.block(3 * i, 3 * j))
        return covariance

    cdef double prevailing(self, const double* values) noexcept nogil:
        cdef double total = 0
        cdef int model
        for model in range(MODELS):
            total += self.probability[model] * values[model]
        return total

    cdef Mat3 prevailing_noise(self, double by_rate, double by_acceleration) noexcept nogil:
        """The models' mean process noise, where each density counts by its weight."""
        cdef double[MODELS] across, roll
        cdef int model
        for model in range(MODELS):
            across[model] = by_rate * self.rate_density[model] + by_acceleration * self.acceleration_density[model]
            roll[model] = across[model] * self.roll_factor[model]
        cdef Mat3 noise = identity_times(self.prevailing(across))
        (<double*>&noise)[3 * ROLL + ROLL] = self.prevailing(roll)
        return noise

    cdef void mix(self) noexcept nogil:
        cdef double[MODELS] share, between  # of each filter's start that comes from the bank
        cdef double[STATES][MODELS] apart
        cdef double entering = self.switching / MODELS, bank
        cdef int i, j, model
        for model in range(MODELS):
            self.probability[model] = (1 - self.switching) * self.probability[model] + entering
            share[model] = entering / self.probability[model]
            between[model] = share[model] * (1 - share[model])
        for i in range(STATES):
            for model in range(MODELS):
                apart[i][model] = self.mean[i] - self.states[i][model]
                self.states[i][model] += share[model] * apart[i][model]
        for i in range(STATES):
            for j in range(i + 1):
                bank = self.spread[i][j]
                for model in range(MODELS):
                    self.covariances[i][j][model] += (
                        share[model] * (bank - self.covariances[i][j][model])
                        + between[model] * apart[i][model] * apart[j][model]
                    )
                self.mirror(i, j)

    cdef inline void mirror(self, int i, int j) noexcept nogil:
        cdef int model
        for model in range(MODELS if i != j else 0):
            self.covariances[j][i][model] = self.covariances[i][j][model]

    cdef void propagate(self, double seconds, Mat3 back) noexcept nogil:
        """`back` takes a turn about the last fix's axes to the present ones."""
        cdef int i, axis, model
        for axis in range(3):
            for model in range(MODELS):  # the bank's attitude has already turned at the bank's rate
                self.states[axis][model] -= seconds * self.mean[RATE + axis]
        advance(&self.states[0][0], MODELS, self.accelerates, seconds, <double*>&back)
        for i in range(STATES):
            advance(&self.covariances[i][0][0], MODELS, self.accelerates, seconds, <double*>&back)
        for i in range(STATES):
            advance(&self.covariances[0][i][0], STATES * MODELS, self.accelerates, seconds, <double*>&back)

    cdef void add_noise(self, double t, double miss2) noexcept nogil:
        """`miss2` is the square of the fix's distance from where the bank's rate leads."""
        cdef double factor, walk, jerk
        cdef int axis, rate, acceleration, model
        self.rate_density[FIX_ALONE] = 3 * miss2 / (t * t * t)
        for axis in range(3):
            rate, acceleration = RATE + axis, ACCELERATION + axis
            for model in range(MODELS):
                factor = self.roll_factor[model] if axis == ROLL else 1
                walk, jerk = factor * self.rate_density[model] * t, factor * self.acceleration_density[model] * t
                self.covariances[axis][axis][model] += t * t * (walk / 3 + jerk * t * t / 20)
                self.covariances[rate][axis][model] += t * (walk / 2 + jerk * t * t / 8)
                self.covariances[rate][rate][model] += walk + jerk * t * t / 3
                self.covariances[acceleration][axis][model] += jerk * t * t / 6
                self.covariances[acceleration][rate][model] += jerk * t / 2
                self.covariances[acceleration][acceleration][model] += jerk

    cdef double measure(self, const double* measured, const Mat3* noise_matrix) noexcept nogil:
        """Reads and writes only the lower triangles. The innovation's covariance is factored as L D L'."""
        cdef const double* noise = <const double*>noise_matrix
        cdef double[3][MODELS] weight, white  # the inverse of D, and the innovation through the inverse of L
        cdef double[STATES][3][MODELS] cross  # each state's covariance with that
        cdef double[MODELS] yx, zx, zy, log_likelihood
        cdef double xy, xz, yz, best = -INFINITY, total = 0
        cdef int i, j, model
        for model in range(MODELS):
            xy, xz = self.covariances[1][0][model] + noise[1], self.covariances[2][0][model] + noise[2]
            self.prior_variance[model] = self.covariances[0][0][model] + self.covariances[2][2][model]
            weight[0][model] = 1 / (self.covariances[0][0][model] + noise[0])
            yx[model], zx[model] = xy * weight[0][model], xz * weight[0][model]
            weight[1][model] = 1 / (self.covariances[1][1][model] + noise[4] - yx[model] * xy)
            yz = self.covariances[2][1][model] + noise[5] - zx[model] * xy
            zy[model] = yz * weight[1][model]
            weight[2][model] = 1 / (self.covariances[2][2][model] + noise[8] - zx[model] * xz - zy[model] * yz)
            white[0][model] = measured[0] - self.states[0][model]
            white[1][model] = measured[1] - self.states[1][model] - yx[model] * white[0][model]
            white[2][model] = measured[2] - self.states[2][model] - zx[model] * white[0][model]
            white[2][model] -= zy[model] * white[1][model]
        self.mirror(1, 0)
        self.mirror(2, 0)
        self.mirror(2, 1)
        for i in range(STATES):
            for model in range(MODELS):
                cross[i][0][model] = self.covariances[i][0][model]
                cross[i][1][model] = self.covariances[i][1][model] - yx[model] * cross[i][0][model]
                cross[i][2][model] = self.covariances[i][2][model] - zx[model] * cross[i][0][model]
                cross[i][2][model] -= zy[model] * cross[i][1][model]
        cdef double[3][MODELS] gain
        for i in range(STATES):
            for j in range(3):
                for model in range(MODELS):
                    gain[j][model] = cross[i][j][model] * weight[j][model]
                    self.states[i][model] += gain[j][model] * white[j][model]
            for j in range(i + 1):
                for model in range(MODELS):
                    self.covariances[i][j][model] -= (
                        gain[0][model] * cross[j][0][model]
                        + gain[1][model] * cross[j][1][model]
                        + gain[2][model] * cross[j][2][model]
                    )
        for model in range(MODELS):
            log_likelihood[model] = log(weight[0][model] * weight[1][model] * weight[2][model]) / 2
            for j in range(3):
                log_likelihood[model] -= white[j][model] * white[j][model] * weight[j][model] / 2
            best = max(best, log_likelihood[model])
        for model in range(MODELS):
            self.probability[model] *= exp(log_likelihood[model] - best)
            total += self.probability[model]
        for model in range(MODELS):
            self.probability[model] /= total
        self.keep_precision(noise)
        return best + log(total)

    cdef void keep_precision(self, const double* noise) noexcept nogil:
        """A filter that knew next to nothing is left with the fix's own noise, which the subtraction rounds away."""
        cdef int i, j, model
        for model in range(MODELS):
            if self.prior_variance[model] > 1e6 * (noise[0] + noise[4] + noise[8]):
                for i in range(3):
                    for j in range(i + 1):
                        self.covariances[i][j][model] = noise[3 * i + j]

    cdef void combine(self) noexcept nogil:
        cdef double[STATES][MODELS] apart
        cdef double[MODELS] terms
        cdef int i, j, model
        for i in range(STATES):
            self.mean[i] = self.prevailing(self.states[i])
            for model in range(MODELS):
                apart[i][model] = self.states[i][model] - self.mean[i]
        for i in range(STATES):
            for j in range(i + 1):
                for model in range(MODELS):
                    terms[model] = self.covariances[i][j][model] + apart[i][model] * apart[j][model]
                self.spread[i][j] = self.spread[j][i] = self.prevailing(terms)
        self.attitude = turned(self.attitude, self.part(0))
        for i in range(3):
            self.mean[i], self.states[i] = 0, apart[i]


cdef inline void advance(
    double* values, int stride, const double* accelerates, double seconds, const double* back
) noexcept nogil:
    """Apply the transition to nine rows of values that lie `stride` apart."""
    cdef double[3][MODELS] turn
    cdef double* rate
    cdef double* acceleration
    cdef int axis, model
    for axis in range(3):
        rate, acceleration = values + (RATE + axis) * stride, values + (ACCELERATION + axis) * stride
        for model in range(MODELS):
            acceleration[model] *= accelerates[model]
            turn[axis][model] = values[axis * stride + model]
            turn[axis][model] += seconds * (rate[model] + seconds / 2 * acceleration[model])
            rate[model] += seconds * acceleration[model]
    for axis in range(3):
        for model in range(MODELS):
            values[axis * stride + model] = (
                back[3 * axis] * turn[0][model]
                + back[3 * axis + 1] * turn[1][model]
                + back[3 * axis + 2] * turn[2][model]
            )
