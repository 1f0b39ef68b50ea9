"""What is remembered of earlier frames, whatever they showed: their fingerprints, and how far the camera has turned."""
from libc.math cimport INFINITY, hypot
from libc.stdint cimport uint64_t

from flightsw_ext.arrays cimport as_rows, data_of, row_count
from flightsw_ext.maths.matrix cimport vector_of
from flightsw_ext.maths.vector cimport Vec3, add, scaled

cdef enum:
    REMEMBERED = 64  # lists and images, for a camera that goes round its buffers
    BUFFERS = 4  # the most that such a camera is taken to have, where only pixels can be compared

cdef enum Content:
    NO_CONTENT, SPOTS, IMAGE, WINDOWS

cdef uint64_t MIXER = 0x9E3779B97F4A7C15  # two to the 64th over the golden ratio
cdef double LEAST_SURVEY_INTERVAL_S = 0.5
cdef double LONGEST_STEP_S = 10

MOST_BUFFERS = BUFFERS


cdef class Fingerprints:
    """Its methods say whether the camera is frozen. A frame with nothing in it has no noise to repeat."""

    cdef readonly bint is_frozen
    cdef uint64_t[REMEMBERED] known
    cdef int count, oldest
    cdef Content content
    cdef int new_frames  # since the kind of content last changed

    def spots(self, spots):
        spots = as_rows(spots, 3)
        cdef const uint64_t* words = <const uint64_t*>data_of(spots)
        cdef uint64_t fingerprint = 0
        cdef Py_ssize_t i
        for i in range(3 * row_count(spots)):
            fingerprint = (fingerprint ^ (fingerprint >> 32) ^ words[i]) * MIXER
        return row_count(spots) > 1 and self.judge(SPOTS, self.is_known(fingerprint))

    def note_image(self, uint64_t fingerprint, is_blank):
        """`is_blank` is called only for an image that was seen before."""
        return self.judge(IMAGE, self.is_known(fingerprint) and not is_blank())

    def note_windows(self, bint is_repeat):
        return self.judge(WINDOWS, is_repeat)

    cdef bint is_known(self, uint64_t fingerprint) noexcept:
        cdef int i
        for i in range(self.count):
            if self.known[i] == fingerprint:
                return True
        self.known[self.oldest] = fingerprint
        self.count, self.oldest = min(self.count + 1, <int>REMEMBERED), (self.oldest + 1) % REMEMBERED
        return False

    cdef bint judge(self, Content content, bint is_repeat) noexcept:
        """A frozen camera's buffers are new the first time that they come as another kind of content."""
        self.new_frames = (min(self.new_frames, <int>BUFFERS) if content == self.content else 0) + (not is_repeat)
        self.content = content
        self.is_frozen = is_repeat or (self.is_frozen and self.new_frames <= BUFFERS)
        return self.is_frozen


cdef class Odometer:
    """Sums the camera's small turns, to tell when the sky has moved far enough for another survey of defects."""

    cdef readonly bint has_gap  # in which the sky may have come back to where it was at an earlier survey
    cdef Vec3 moved  # since the last survey
    cdef double time_s, surveyed_s, least_across_rad, least_roll_rad
    cdef bint is_running

    def __init__(self, double least_across_rad, double least_roll_rad):
        self.least_across_rad, self.least_roll_rad, self.time_s = least_across_rad, least_roll_rad, -INFINITY

    def is_due(self, double time_s, rate_rad_s):
        """Call this for each frame, with the rate if stars have just measured it, and otherwise None."""
        cdef double step_s = time_s - self.time_s
        self.time_s = time_s
        if rate_rad_s is None or not 0 < step_s < LONGEST_STEP_S:
            self.is_running = False
            return False
        self.moved = add(self.moved, scaled(vector_of(rate_rad_s), step_s))
        if not self.is_running:
            self.mark()
            self.is_running = self.has_gap = True
        if time_s - self.surveyed_s < LEAST_SURVEY_INTERVAL_S:
            return False
        return hypot(self.moved.x, self.moved.y) > self.least_across_rad or abs(self.moved.z) > self.least_roll_rad

    def take_turn(self):
        """For a survey: the turn since the last one, or since the gap."""
        cdef Vec3 moved = self.moved
        self.mark()
        return moved.x, moved.y, moved.z

    cdef void mark(self) noexcept:
        self.moved, self.surveyed_s, self.has_gap = Vec3(0, 0, 0), self.time_s, False
