"""Where each head points on the body, and how far its clock is out, learnt from the differences between heads.

This is a Kalman filter with seven states for each head: a small turn about the body's axes, the drift of that turn,
and a time offset. They must be learnt together, since at a steady rate a late frame looks just like a turned mounting.
"""
from libc.string cimport memset

from flightsw_ext.attitude.estimate cimport Covariance, new_covariance
from flightsw_ext.maths.matrix cimport Mat3, applied, inverse_covariance, plus, quaternion_from, triple_of, vector_of
from flightsw_ext.maths.symmetric cimport inner
from flightsw_ext.maths.vector cimport Quat, Vec3, add, dot, from_rotation_vector, multiply, normalised, scaled, square

cdef enum:
    MAX_HEADS = 4
    DRIFT = 3  # the first of a head's three states of drift
    CLOCK = 6
    STATES = 7  # of each head
    MAX_STATES = MAX_HEADS * STATES

MOST_HEADS = MAX_HEADS

# How the states' errors turn one head's body attitude from another's.
ctypedef struct Slopes:
    double[3][MAX_STATES] rows


cdef class AlignmentFilter:
    cdef readonly int heads
    cdef Quat[MAX_HEADS] mountings
    cdef Vec3[MAX_HEADS] drifts
    cdef double[MAX_HEADS] offsets_s
    cdef double[MAX_STATES][MAX_STATES] covariance

    def __init__(self, int heads):
        if not 1 <= heads <= MAX_HEADS:
            raise ValueError(f"there may be 1 to {MAX_HEADS} heads")
        self.heads = heads

    def mounting(self, int head):
        """Camera to body."""
        cdef Quat mounting = self.mountings[self.checked(head)]
        return mounting.x, mounting.y, mounting.z, mounting.w

    def time_offset_s(self, int head):
        """To add to the head's times."""
        return self.offsets_s[self.checked(head)]

    def mounting_covariance(self, int head):
        """About the body's axes."""
        cdef int first = STATES * self.checked(head), i
        cdef Mat3 covariance
        for i in range(9):
            (<double*>&covariance)[i] = self.covariance[first + i // 3][first + i % 3]
        return new_covariance(covariance)

    def clock_variance(self, int head):
        return self.covariance[STATES * self.checked(head) + CLOCK][STATES * head + CLOCK]

    def timing_variance(self, int head, int other):
        """Of the difference between two heads' clocks."""
        cdef int one = STATES * self.checked(head) + CLOCK, two = STATES * self.checked(other) + CLOCK
        return max(self.covariance[one][one] + self.covariance[two][two] - 2 * self.covariance[one][two], 0.0)

    def difference_covariance(self, int head, int other, rate):
        """Of the difference that these states' errors make between two heads, at that rate."""
        cdef Slopes slopes = self.slopes_of(self.checked(head), self.checked(other), vector_of(rate))
        return new_covariance(self.covariance_of(&slopes))

    def best_known_rate(self, int head, int other):
        """The rate at which the difference between two heads is least uncertain: the mean of those learnt at."""
        cdef double variance = self.timing_variance(head, other)
        cdef int one = STATES * head, two = STATES * other, axis
        cdef Vec3 rate = Vec3(0, 0, 0)
        for axis in range(3 if variance > 0 else 0):
            (<double*>&rate)[axis] = (
                self.covariance[one + axis][two + CLOCK] - self.covariance[one + axis][one + CLOCK]
                + self.covariance[two + axis][one + CLOCK] - self.covariance[two + axis][two + CLOCK]
            ) / variance
        return triple_of(rate)

    def start_mounting(self, int head, mounting, double sigma_rad, double drift_sigma):
        """Forget what was learnt of the head's mounting, and take this one."""
        self.mountings[self.checked(head)], self.drifts[head] = normalised(quaternion_from(mounting)), Vec3(0, 0, 0)
        for state in range(CLOCK):
            self.start_state(STATES * head + state, sigma_rad if state < DRIFT else drift_sigma)

    def start_clock(self, int head, double sigma_s):
        """Restart the estimate of the head's clock offset, with this prior sigma."""
        self.start_state(STATES * self.checked(head) + CLOCK, sigma_s)
        self.offsets_s[head] = 0

    def loosen(self, int head, Covariance mounting not None, double clock_variance):
        """Add process noise to the head's mounting and to its clock offset."""
        cdef int first = STATES * self.checked(head), i
        for i in range(9):
            self.covariance[first + i // 3][first + i % 3] += (<double*>&mounting.matrix)[i]
        self.covariance[first + CLOCK][first + CLOCK] += clock_variance

    def drift(self, int head, double seconds, double kept, double drift_variance):
        """Move the mounting on. That share of the drift is kept, and its variance tends to `drift_variance`."""
        cdef int first = STATES * self.checked(head), i, turn, drift
        self.turn(head, scaled(self.drifts[head], seconds))
        self.drifts[head] = scaled(self.drifts[head], kept)
        for turn in range(first, first + DRIFT):
            drift = turn + DRIFT
            for i in range(STATES * self.heads):
                self.covariance[turn][i] += seconds * self.covariance[drift][i]
                self.covariance[drift][i] *= kept
            for i in range(STATES * self.heads):
                self.covariance[i][turn] += seconds * self.covariance[i][drift]
                self.covariance[i][drift] *= kept
            self.covariance[drift][drift] += (1 - kept * kept) * drift_variance

    def update(self, int head, int other, rate, difference, Covariance noise not None):
        """`difference` is the turn from the other head's body attitude to this one's."""
        cdef Slopes slopes = self.slopes_of(self.checked(head), self.checked(other), vector_of(rate))
        cdef Mat3 weight = inverse_covariance(plus(noise.matrix, 1, self.covariance_of(&slopes)))
        cdef Vec3 innovation = vector_of(difference)
        cdef Vec3[MAX_STATES] spread, gain
        cdef double[MAX_STATES] step
        cdef int count = STATES * self.heads, i, j
        for i in range(count):
            for j in range(3):
                (<double*>&spread[i])[j] = inner(slopes.rows[j], self.covariance[i], count)
            gain[i] = applied(weight, spread[i])
            step[i] = dot(gain[i], innovation)
        for i in range(count):
            for j in range(i + 1):
                self.covariance[i][j] -= (dot(gain[i], spread[j]) + dot(gain[j], spread[i])) / 2
                self.covariance[j][i] = self.covariance[i][j]
        for i in range(self.heads):
            self.turn(i, (<Vec3*>&step[STATES * i])[0])
            self.drifts[i] = add(self.drifts[i], (<Vec3*>&step[STATES * i + DRIFT])[0])
            self.offsets_s[i] += step[STATES * i + CLOCK]

    cdef int checked(self, int head) except -1:
        if not 0 <= head < self.heads:
            raise IndexError(f"there is no head {head}")
        return head

    cdef void turn(self, int head, Vec3 turn) noexcept:
        self.mountings[head] = normalised(multiply(from_rotation_vector(turn), self.mountings[head]))

    cdef void start_state(self, int state, double sigma) noexcept:
        cdef int i
        for i in range(MAX_STATES):
            self.covariance[state][i] = self.covariance[i][state] = 0
        self.covariance[state][state] = square(sigma)

    cdef Slopes slopes_of(self, int head, int other, Vec3 rate) noexcept:
        cdef Slopes slopes
        cdef int axis
        memset(&slopes, 0, sizeof(slopes))
        for axis in range(3):
            slopes.rows[axis][STATES * head + axis] += 1
            slopes.rows[axis][STATES * other + axis] -= 1
            slopes.rows[axis][STATES * head + CLOCK] += (<double*>&rate)[axis]
            slopes.rows[axis][STATES * other + CLOCK] -= (<double*>&rate)[axis]
        return slopes

    cdef Mat3 covariance_of(self, const Slopes* slopes) noexcept:
        cdef int count = STATES * self.heads, i, j
        cdef double[MAX_STATES] spread
        cdef Mat3 result
        for j in range(3):
            for i in range(count):
                spread[i] = inner(self.covariance[i], slopes.rows[j], count)
            for i in range(3):
                (<double*>&result)[3 * i + j] = inner(slopes.rows[i], spread, count)
        return result
