"""The spots of the last few frames, and the rotation that carries most of them from one frame to another.

Every spot of the present frame is paired with those of about its brightness, near where a first guess puts it, in an
earlier frame. Two such pairs with the same separation give a rotation, and the rotation that most pairs agree with
wins. The pairs are drawn by a fixed sequence, on a counted budget, so that results repeat.
"""
cimport cython
from libc.math cimport M_PI, fabs, lgamma, log, sqrt
from libc.stdint cimport int64_t, uint32_t

from flightsw_ext.arrays cimport as_rows, data_of, new_labels, row_count
from flightsw_ext.attitude.wahba cimport quest, triad
from flightsw_ext.lens cimport Lens, Point, lens_from, on_sensor, unproject
from flightsw_ext.maths.ranking cimport Ranked, keep_smallest, sort_ranked
from flightsw_ext.maths.symmetric cimport invert
from flightsw_ext.maths.vector cimport (
    Axes,
    Quat,
    Vec3,
    axes_of,
    chord,
    chord_squared,
    from_rotation_vector,
    square,
    to_sky,
    turn_between,
)

cdef enum:
    FRAMES = 9
    SPOTS = 512
    MAX_PAIRS = 4096

cdef float LIKE_MAGNITUDES = 1.0  # a faint star's differs by a third from frame to frame
cdef double LOG_MAX_CHANCE = log(1e-4)  # of a common rotation among spots strewn at random

FRAME_CAPACITY = FRAMES

ctypedef struct Remembered:
    double time
    int count
    Vec3[SPOTS] ray
    float[SPOTS] magnitude
    int[SPOTS] source  # row in the caller's array

ctypedef struct Pair:
    short now, then


@cython.final
cdef class SpotMemory:
    cdef readonly int frames
    cdef Remembered[FRAMES] ring
    cdef int newest
    cdef double area  # of the field, in square radians
    cdef Pair[MAX_PAIRS] pairs
    cdef int pair_count, member_count
    cdef bint[SPOTS] allowed
    cdef int[SPOTS] members
    cdef Vec3[SPOTS] member_now, member_then

    def clear(self):
        self.frames = 0

    def remember(self, double time, spots, lens_values):
        """Take a frame's brightest spots. It becomes the present frame, with all of them allowed."""
        cdef Lens lens = lens_from(lens_values)
        cdef Ranked[2 * SPOTS] order
        cdef int i, kept = 0
        spots = as_rows(spots, 3)
        cdef const double* row = <const double*>data_of(spots)
        for i in range(row_count(spots)):
            if on_sensor(&lens, Point(row[3 * i], row[3 * i + 1])) and row[3 * i + 2] == row[3 * i + 2]:
                kept = keep_smallest(order, kept, SPOTS, Ranked(row[3 * i + 2], i))
        sort_ranked(order, kept)
        self.newest, self.frames = (self.newest + 1) % FRAMES, min(self.frames + 1, <int>FRAMES)
        self.area = lens.width * lens.height / square(lens.focal)
        cdef Remembered* frame = &self.ring[self.newest]
        frame.time, frame.count, self.member_count = time, min(kept, <int>SPOTS), 0
        for i in range(frame.count):
            frame.source[i], frame.magnitude[i], self.allowed[i] = order[i].item, order[i].key, True
            frame.ray[i] = unproject(&lens, row[3 * order[i].item], row[3 * order[i].item + 1])

    def seconds_since(self, int lag):
        """The frame that many before the present one."""
        return self.ring[self.newest].time - self.earlier(lag).time

    def allow(self, rows):
        """Let only these rows of the present frame take part in a rotation."""
        cdef Remembered* frame = &self.ring[self.newest]
        cdef int i
        chosen = set(rows)
        for i in range(frame.count):
            self.allowed[i] = frame.source[i] in chosen

    def find_turn(self, int lag, guess, double reach, double tolerance, long budget):
        """Seek the camera's turn since an earlier frame, within `reach` of a guess. Angles are in radians.

        Returns how many spots follow it; 0 if chance could give as many.
        """
        cdef Vec3 turn = Vec3(guess[0], guess[1], guess[2])
        with nogil:
            self.member_count = 0
            if 0 < lag < self.frames:
                self.pair_up(self.earlier(lag), axes_of(from_rotation_vector(turn)), reach + tolerance)
                self.vote(self.earlier(lag), tolerance, budget)
        return self.member_count

    def result(self):
        """Of a turn that was found: its spots' rows, the rotation vector, and its sigma on each axis."""
        cdef Quat rotation = quest(self.member_now, self.member_then, NULL, self.member_count)
        cdef Vec3 turn = turn_between(Quat(0, 0, 0, 1), rotation)
        cdef Axes axes = axes_of(rotation)
        cdef double[9] information = [0, 0, 0, 0, 0, 0, 0, 0, 0], covariance = [1, 0, 0, 0, 1, 0, 0, 0, 1]
        cdef double squares = 0
        cdef const double* ray
        cdef int i, j, k
        rows = new_labels(self.member_count, 0)
        for i in range(self.member_count):
            (<int64_t*>data_of(rows))[i] = self.ring[self.newest].source[self.members[i]]
            squares += chord_squared(to_sky(&axes, self.member_now[i]), self.member_then[i])
            ray = <const double*>&self.member_now[i]
            for j in range(3):
                for k in range(3):
                    information[3 * j + k] += (j == k) - ray[j] * ray[k]
        invert(information, covariance, 3, 3)
        squares /= max(2 * self.member_count - 3, 1)
        sigmas = sqrt(squares * covariance[0]), sqrt(squares * covariance[4]), sqrt(squares * covariance[8])
        return rows, (turn.x, turn.y, turn.z), sigmas

    cdef inline Remembered* earlier(self, int lag) noexcept nogil:
        return &self.ring[(self.newest + FRAMES - max(min(lag, self.frames - 1), 0)) % FRAMES]

    cdef void pair_up(self, const Remembered* then, Axes guess, double reach) noexcept nogil:
        cdef const Remembered* now = &self.ring[self.newest]
        cdef Vec3 ray
        cdef int i, j, first = 0
        self.pair_count = 0
        for i in range(now.count):
            if not self.allowed[i]:
                continue
            ray = to_sky(&guess, now.ray[i])
            while first < then.count and then.magnitude[first] < now.magnitude[i] - LIKE_MAGNITUDES:
                first += 1
            for j in range(first, then.count):
                if then.magnitude[j] > now.magnitude[i] + LIKE_MAGNITUDES:
                    break
                if chord_squared(ray, then.ray[j]) < reach * reach:
                    if self.pair_count == MAX_PAIRS:
                        return
                    self.pairs[self.pair_count] = Pair(i, j)
                    self.pair_count += 1

    cdef double gather_members(self, const Remembered* then, const Axes* axes, double tolerance) noexcept nogil:
        """Keep the spots that follow this rotation. Returns their count, each less its share of the misfit allowed."""
        cdef const Remembered* now = &self.ring[self.newest]
        cdef double miss, score = 0
        cdef Pair pair
        cdef int i
        self.member_count = 0
        for i in range(self.pair_count):
            pair = self.pairs[i]
            miss = chord_squared(to_sky(axes, now.ray[pair.now]), then.ray[pair.then]) / square(tolerance)
            if miss < 1 and not (self.member_count and self.members[self.member_count - 1] == pair.now):
                self.members[self.member_count] = pair.now
                self.member_now[self.member_count] = now.ray[pair.now]
                self.member_then[self.member_count] = then.ray[pair.then]
                self.member_count += 1
                score += 1 - sqrt(miss)
        return score

    cdef void vote(self, const Remembered* then, double tolerance, long budget) noexcept nogil:
        cdef const Remembered* now = &self.ring[self.newest]
        cdef uint32_t draw = 1
        cdef Axes axes, best
        cdef Pair a, b
        cdef double side, score, best_score = 0
        cdef long trial, scored = 0, trials = <long>self.pair_count * self.pair_count
        for trial in range(trials if self.pair_count >= 4 else 0):
            # Two pairs of the best rotation so far would have been drawn eight times over by now.
            if budget <= 0 or trial * square(best_score) > 8 * trials:
                break
            draw = draw * 1664525 + 1013904223
            a = self.pairs[(draw >> 8) % self.pair_count]
            draw = draw * 1664525 + 1013904223
            b = self.pairs[(draw >> 8) % self.pair_count]
            side, budget = chord(now.ray[a.now], now.ray[b.now]), budget - 12
            if side < 30 * tolerance or fabs(side - chord(then.ray[a.then], then.ray[b.then])) > tolerance / 2:
                continue
            axes = triad(now.ray[a.now], now.ray[b.now], then.ray[a.then], then.ray[b.then])
            score = self.gather_members(then, &axes, tolerance)
            budget, scored = budget - 60 - 5 * self.pair_count, scored + 1
            if score > best_score:
                best, best_score = axes, score
        self.member_count = 0
        if best_score > 2:
            self.gather_members(then, &best, tolerance)
            best = axes_of(quest(self.member_now, self.member_then, NULL, self.member_count))
            self.gather_members(then, &best, tolerance)
            if not self.log_chance(then, tolerance) + log(scored) < LOG_MAX_CHANCE:
                self.member_count = 0

    cdef double log_chance(self, const Remembered* then, double tolerance) noexcept nogil:
        """Of so many spots following one rotation by accident, besides the two that define it."""
        cdef int i, allowed = 0, extra = self.member_count - 2
        for i in range(self.ring[self.newest].count):
            allowed += self.allowed[i]
        cdef double expected = allowed * then.count * M_PI * square(tolerance) / self.area
        return extra * log(expected) - lgamma(extra + 1) if extra > max(expected, 1.0) else 0
