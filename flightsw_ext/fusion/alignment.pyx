"""Where each head points on the body, and how far its clock is out, learnt from the differences between heads.

This is a Kalman filter with four states for each head: a small turn about the body's axes, and a time offset. The two
must be learnt together, since at a steady rate a late frame looks just like a turned mounting. Only a change of rate
tells them apart, and the noise of a measured rate would pass for one. So a comparison is taken to be at the rate that
the filter knows best, unless the measured rate has clearly left that, and the gap between the two counts as noise.
"""
from libc.math cimport INFINITY, M_PI, sqrt
from libc.string cimport memset

from flightsw_ext.fusion.view cimport Comparison, View, harmless_rad
from flightsw_ext.maths.matrix cimport (
    Mat3,
    applied,
    diagonal,
    identity_times,
    inverse_covariance,
    outer,
    plus,
    rotation_of,
    trace,
    transformed,
    transposed,
    vector_of,
)
from flightsw_ext.maths.symmetric cimport inner
from flightsw_ext.maths.vector cimport (
    Quat,
    Vec3,
    chord_squared,
    dot,
    from_rotation_vector,
    multiply,
    normalised,
    scaled,
    square,
    subtract,
    turn_between,
    turned,
)

from flightsw_ext.fusion.view import GATE

MOST_HEADS = MAX_HEADS
cdef double MOST_WALK = M_PI / 648000  # in a second: it follows an arcsecond a second, but not a faulty head
# Warming is steady, not random, so sigma also grows in a straight line, by this in a second, up to an orbit's swing.
cdef double STEADY_DRIFT = 0.04 * M_PI / 648000
cdef double THERMAL_SWING = 60 * M_PI / 648000
cdef double TIMING_WALK_S = 3e-4  # in a second, of the delay in a camera and its link
cdef double LONGEST_WALK_S = 86400  # thermal drift goes round with the orbit, and does not grow for ever
cdef double DRIFT_MEMORY = 0.97  # of the running mean of normalised residuals
cdef double DRIFT_TOLERATED = 6 * (1 - DRIFT_MEMORY) / (1 + DRIFT_MEMORY)  # six times its variance when they are white
cdef double RATE_CHANGE_SIGMAS = 8
# An unseen fault between two rates becomes a mounting's error, times the rate over its change. This limits that.
cdef double MOST_LEVERAGE = 2
cdef double MANOEUVRE_FRAMES = 25  # over which the rate's lag in a manoeuvre is one error, and does not average out
cdef double FLOOR = square(harmless_rad()) / GATE


cdef inline double added_by_drift(double variance, double seconds) noexcept:
    return square(min(sqrt(variance) + STEADY_DRIFT * seconds, THERMAL_SWING)) - variance


cdef class AlignmentFilter:
    """The first head does not drift, which is how its mounting defines the body."""

    def __init__(self, int heads):
        if not 1 <= heads <= MAX_HEADS:
            raise ValueError(f"there may be 1 to {MAX_HEADS} heads")
        self.heads, self.time_s = heads, -INFINITY

    def mounting(self, int head):
        """Camera to body."""
        cdef Quat mounting = self.mountings[self.checked(head)]
        return mounting.x, mounting.y, mounting.z, mounting.w

    def time_offset_s(self, int head):
        """To add to the head's times."""
        return self.offsets_s[self.checked(head)]

    def sigmas_rad(self, int head):
        cdef Mat3 covariance = self.turn_covariance(self.checked(head))
        return sqrt(covariance.x.x), sqrt(covariance.y.y), sqrt(covariance.z.z)

    def to_body(self, int head, vector):
        cdef Vec3 result = applied(rotation_of(self.mountings[self.checked(head)]), vector_of(vector))
        return result.x, result.y, result.z

    def rate_seen_by(self, int head, View view not None):
        """The view's rate, about that head's axes."""
        cdef Vec3 rate = applied(transposed(rotation_of(self.mountings[self.checked(head)])), view.rate)
        return rate.x, rate.y, rate.z

    def seconds_since(self, View view not None, int head, double time_s):
        """From that view to a frame of this head. It is negative when frames come out of order."""
        self.checked(view.head)
        return self.seconds_between(view, self.checked(head), time_s)

    def timing_sigma_s(self, int head, int other):
        """Of the difference between two heads' clocks."""
        return sqrt(self.timing_variance(self.checked(head), self.checked(other)))

    def start(self, int head, mounting, double sigma_rad):
        """Forget what was learnt of the head's mounting, and take this one."""
        self.mountings[self.checked(head)] = normalised(Quat(mounting[0], mounting[1], mounting[2], mounting[3]))
        for axis in range(3):
            self.clear_state(STATES * head + axis)
            self.drifts[head][axis] = self.lag_variances[head][axis] = 0
        self.add_variance(head, identity_times(square(sigma_rad)))

    def start_timing(self, int head, double sigma_s):
        """The head's times are now known only to that."""
        cdef int state = STATES * self.checked(head) + 3
        self.clear_state(state)
        self.covariance[state][state], self.offsets_s[head], self.timing_sigmas_s[head] = square(sigma_s), 0, sigma_s

    def doubt(self, int head, turn):
        """The head may have moved by that turn about the body's axes."""
        self.add_variance(self.checked(head), outer(vector_of(turn)))

    def doubt_axis(self, int head, variances_rad2):
        """An error of a new optical axis, about the camera's x and y, is a turn of the head."""
        cdef Mat3 covariance = diagonal(Vec3(variances_rad2[0], variances_rad2[1], 0))
        self.add_variance(head, transformed(rotation_of(self.mountings[self.checked(head)]), covariance))

    def take_as_moved(self, int head, Comparison comparison not None):
        """Put the whole of that difference down to the head's mounting."""
        cdef Quat mounting = self.mountings[self.checked(head)]
        self.mountings[head] = normalised(multiply(from_rotation_vector(comparison.turn), mounting))
        self.add_variance(head, plus(comparison.covariance, 3, comparison.covariance))

    def advance(self, double time_s):
        cdef double seconds = time_s - self.time_s, walk, tightest, drift, room
        cdef int head, axis, state
        if not -1 < seconds <= 0:  # a frame a little out of order must not count twice
            self.time_s = time_s
        if not 0 < seconds < INFINITY:
            return
        seconds = min(seconds, LONGEST_WALK_S)
        for head in range(self.heads):
            # A mounting that is loose along the rate has large sigmas on every axis, yet is tight across the rate.
            tightest = 1 / trace(inverse_covariance(self.turn_covariance(head))) if head else 0
            for axis in range(3 if head else 0):
                walk = max(self.least_walk_rad, MOST_WALK if self.lag_variances[head][axis] > 0 else 0.0)
                state = STATES * head + axis
                drift = max(added_by_drift(self.covariance[state][state], seconds), added_by_drift(tightest, seconds))
                self.covariance[state][state] += max(walk * walk * seconds, drift)
            state = STATES * head + 3
            room = square(self.timing_sigmas_s[head]) - self.covariance[state][state]
            self.covariance[state][state] += min(max(room, 0.0), square(TIMING_WALK_S) * seconds)

    def compare(self, View view not None, View other not None):
        """The two frames' own fixes, brought to one time by whichever head knows the rate better."""
        cdef Comparison result = Comparison.__new__(Comparison)
        cdef bint is_sharper = trace(view.rate_covariance) <= trace(other.rate_covariance)
        cdef View best = view if (is_sharper if view.is_repeat == other.is_repeat else other.is_repeat) else other
        cdef double seconds = self.seconds_since(other, view.head, view.time_s)
        cdef Sensitivity sensitivity
        result.other, result.rate, result.rate_covariance = other, best.rate, best.rate_covariance
        result.turn = turn_between(
            turned(self.body_attitude(other.fix, other.head), scaled(best.rate, seconds)),
            self.body_attitude(view.fix, view.head),
        )
        cdef double seconds2 = square(seconds) + self.timing_variance(view.head, other.head)
        result.noise = plus(plus(view.fix_covariance, 1, other.fix_covariance), seconds2, best.rate_covariance)
        self.find_sensitivity(&sensitivity, view.head, other.head, best.rate)
        result.covariance = plus(result.noise, 1, self.cross_covariance(&sensitivity, &sensitivity))
        result.weight = inverse_covariance(plus(result.covariance, 1, identity_times(FLOOR)))
        return result

    def update(self, View view not None, Comparison comparison not None):
        """Learn from a comparison of this view. One across a manoeuvre counts for little."""
        cdef View other = comparison.other
        cdef int count = STATES * self.heads, head = self.checked(view.head), i, j
        cdef Sensitivity sensitivity
        cdef Vec3[MAX_STATES] spread, gain
        cdef Vec3 rate = self.assumed_rate(head, other.head, comparison.rate, trace(comparison.rate_covariance))
        self.find_sensitivity(&sensitivity, head, other.head, rate)
        cdef double manoeuvre = dot(view.manoeuvre, view.manoeuvre) + dot(other.manoeuvre, other.manoeuvre)
        cdef Mat3 expected = plus(comparison.noise, 1, self.cross_covariance(&sensitivity, &sensitivity))
        cdef double timing_variance = self.timing_variance(head, other.head)
        if timing_variance > 0:  # the lag would pass for a late clock
            manoeuvre *= MANOEUVRE_FRAMES
        expected = plus(expected, MANOEUVRE_FRAMES * timing_variance, outer(subtract(comparison.rate, rate)))
        expected = plus(expected, 1, identity_times(manoeuvre))
        cdef Mat3 weight = inverse_covariance(expected)
        for i in range(count):
            for j in range(3):
                (<double*>&spread[i])[j] = inner(sensitivity.rows[j], self.covariance[i], count)
            gain[i] = applied(weight, spread[i])
        for i in range(count):
            for j in range(i + 1):
                self.covariance[i][j] -= (dot(gain[i], spread[j]) + dot(gain[j], spread[i])) / 2
                self.covariance[j][i] = self.covariance[i][j]
        cdef Vec3 turn, residual = comparison.turn
        for i in range(self.heads):
            j = STATES * i
            turn = Vec3(dot(gain[j], residual), dot(gain[j + 1], residual), dot(gain[j + 2], residual))
            self.mountings[i] = normalised(multiply(from_rotation_vector(turn), self.mountings[i]))
            self.offsets_s[i] += dot(gain[j + 3], residual)
        # Residuals that keep their sign measure the lag behind a drift, and raise the random walk.
        residual, head = scaled(residual, 1 if head > other.head else -1), max(head, other.head)
        cdef double variance
        for i in range(3):
            variance = (<double*>&expected)[4 * i]
            self.drifts[head][i] *= DRIFT_MEMORY
            self.drifts[head][i] += (1 - DRIFT_MEMORY) * (<double*>&residual)[i] / sqrt(variance)
            self.lag_variances[head][i] = max(square(self.drifts[head][i]) - DRIFT_TOLERATED, 0.0) * variance

    cdef int checked(self, int head) except -1:
        if not 0 <= head < self.heads:
            raise IndexError(f"there is no head {head}")
        return head

    cdef double seconds_between(self, View view, int head, double time_s) noexcept:
        return (time_s - view.time_s) + self.offsets_s[head] - self.offsets_s[view.head]

    cdef Quat body_attitude(self, Quat camera, int head) noexcept:
        cdef Quat mounting = self.mountings[head]
        return multiply(camera, Quat(-mounting.x, -mounting.y, -mounting.z, mounting.w))

    cdef Mat3 turn_covariance(self, int head) noexcept:
        cdef Mat3 covariance = diagonal((<Vec3*>self.lag_variances[head])[0])
        cdef int i, j
        for i in range(3):
            for j in range(3):
                (<double*>&covariance)[3 * i + j] += self.covariance[STATES * head + i][STATES * head + j]
        return covariance

    cdef double timing_variance(self, int head, int other_head) noexcept:
        cdef int one = STATES * head + 3, other = STATES * other_head + 3
        return max(self.covariance[one][one] + self.covariance[other][other] - 2 * self.covariance[one][other], 0.0)

    cdef Vec3 best_known_rate(self, int head, int other_head) noexcept:
        """The rate at which the difference between two heads is least uncertain: the mean of those learnt at."""
        cdef double variance = self.timing_variance(head, other_head)
        cdef int one = STATES * head, other = STATES * other_head, axis
        cdef Vec3 rate = Vec3(0, 0, 0)
        for axis in range(3 if variance > 0 else 0):
            (<double*>&rate)[axis] = (
                self.covariance[one + axis][other + 3] - self.covariance[one + axis][one + 3]
                + self.covariance[other + axis][one + 3] - self.covariance[other + axis][other + 3]
            ) / variance
        return rate

    cdef Vec3 assumed_rate(self, int head, int other_head, Vec3 measured, double variance) noexcept:
        """For setting two heads side by side. `variance` is the sum of the measured rate's three."""
        cdef Vec3 known = self.best_known_rate(head, other_head)
        cdef double change2 = chord_squared(measured, known)
        if change2 > square(RATE_CHANGE_SIGMAS) * variance and square(MOST_LEVERAGE) * change2 > dot(known, known):
            return measured
        return known

    cdef void find_sensitivity(self, Sensitivity* to, int head, int other_head, Vec3 rate) noexcept:
        """Of the difference between two heads, at the time of the first one's frame."""
        memset(to, 0, sizeof(Sensitivity))
        self.add_sensitivity(to, 1, head, head, rate)
        self.add_sensitivity(to, -1, other_head, head, rate)

    cdef void add_sensitivity(self, Sensitivity* to, double sign, int head, int now_head, Vec3 rate) noexcept:
        """Of the body attitude that `head` gives for the time of `now_head`'s frame."""
        cdef int axis
        for axis in range(3):
            to.rows[axis][STATES * head + axis] += sign
            to.rows[axis][STATES * head + 3] += sign * (<double*>&rate)[axis]
            to.rows[axis][STATES * now_head + 3] -= sign * (<double*>&rate)[axis]

    cdef Mat3 cross_covariance(self, const Sensitivity* one, const Sensitivity* other) noexcept:
        cdef int count = STATES * self.heads, i, j
        cdef double[MAX_STATES] spread
        cdef Mat3 result
        for j in range(3):
            for i in range(count):
                spread[i] = inner(self.covariance[i], other.rows[j], count)
            for i in range(3):
                (<double*>&result)[3 * i + j] = inner(one.rows[i], spread, count)
        return result

    cdef void add_variance(self, int head, Mat3 covariance) noexcept:
        cdef int i, j
        for i in range(3):
            for j in range(3):
                self.covariance[STATES * head + i][STATES * head + j] += (<double*>&covariance)[3 * i + j]

    cdef void clear_state(self, int state) noexcept:
        cdef int i
        for i in range(MAX_STATES):
            self.covariance[state][i] = self.covariance[i][state] = 0
