"""What the residuals of many frames show of the camera: an information filter over the terms of residuals.pyx.

Frames are taken in blocks. A star's mean residual over a block counts as one observation, whose variance is its white
noise over the number of frames, plus its lasting error. The information is kept apart from any prior, so that
hypotheses about the lens can be weighed against each other by their marginal likelihoods.
"""
cimport cython
from libc.math cimport log, sqrt
from libc.string cimport memset

from flightsw_ext.match.field cimport MAX_PULLED, Pulled
from flightsw_ext.match.residuals cimport FrameResiduals, Star
from flightsw_ext.match.terms cimport DRIFT, FIELD, FOCAL, RESIDUAL
from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.maths.ranking cimport Ranked, sort_ranked
from flightsw_ext.maths.symmetric cimport inner
from flightsw_ext.maths.vector cimport square


@cython.final
cdef class LensEvidence:
    """`white` is a star's white variance in the unit that its frame was added with, and `lasting_px2` is in pixels.

    `sigmas` are the priors of the six terms before the field, and `roughness_px` is that of each of the field's.
    """

    def __init__(self):
        self.clear_block()

    def add_frame(self, FrameResiduals frame not None, double unit):
        """Its stars' assumed variances are divided by `unit`."""
        cdef const Star* star
        cdef Track* track
        cdef int i, j, slot
        self.frames += 1
        self.freedom, self.coordinates = self.freedom + 2 * frame.count - 3, self.coordinates + 2 * frame.count
        for i in range(frame.count):
            star = &frame.stars[i]
            slot = star.number & (SLOTS - 1)
            while self.slots[slot] >= 0 and self.tracks[self.slots[slot]].number != star.number:
                slot = (slot + 1) & (SLOTS - 1)
            if self.slots[slot] < 0:
                if self.track_count == MOST_TRACKS:
                    continue
                self.slots[slot] = self.track_count
                memset(&self.tracks[self.track_count], 0, sizeof(Track))
                self.track_count += 1
            track = &self.tracks[self.slots[slot]]
            track.number, track.frames, track.blur = star.number, track.frames + 1, star.blur
            track.variance += star.variance / unit
            track.miss_x, track.miss_y = track.miss_x + star.miss_x, track.miss_y + star.miss_y
            track.miss_squares += square(star.miss_x) + square(star.miss_y)
            for j in range(COLUMNS):
                track.rows.x[j] += star.rows.x[j]
                track.rows.y[j] += star.rows.y[j]

    def clear_block(self):
        self.frames = self.track_count = self.freedom = self.coordinates = 0
        memset(self.slots, -1, sizeof(self.slots))

    def scatter(self):
        """Of the stars about their own means in this block: a chi-square, and its degrees of freedom."""
        cdef const Track* track
        cdef double chi2 = 0, coordinates = 0, squares
        cdef int i
        for i in range(self.track_count):
            track = &self.tracks[i]
            squares = track.miss_squares - (square(track.miss_x) + square(track.miss_y)) / track.frames
            chi2 += max(squares, 0.0) * track.frames / track.variance
            coordinates += 2 * (track.frames - 1)
        return chi2, coordinates * self.freedom / self.coordinates

    def mean_variance(self):
        """Of a typical star's mean residual in this block, when `white` is 1. Better stars count for more."""
        cdef double weight = 0
        cdef int i
        for i in range(self.track_count):
            weight += square(self.tracks[i].frames) / self.tracks[i].variance
        return self.track_count / weight

    def add_block(self, double kept, double white, double lasting_px2):
        """Keep that share of the earlier information, and add this block's."""
        cdef const Track* track
        cdef double weight, x, y
        cdef int i, j, k
        memset(self.block, 0, sizeof(self.block))
        for k in range(self.track_count):
            track = &self.tracks[k]
            weight = 1 / (variance_of_mean(track, white) + lasting_px2 + track.blur) / square(track.frames)
            for i in range(TERMS):
                x, y = weight * track.rows.x[i], weight * track.rows.y[i]
                for j in range(COLUMNS):
                    self.block[i][j] += x * track.rows.x[j] + y * track.rows.y[j]
        for i in range(TERMS):
            for j in range(COLUMNS):
                self.information[i][j] = kept * self.information[i][j] + self.block[i][j]

    def lasting_in_block(self, double white, double lasting_px2):
        """After `solve`: the variance in this block's means that white noise does not explain, and its freedom."""
        cdef const Track* track
        cdef double freedom = 2 * self.track_count * self.freedom / self.coordinates, excess = 0, total = 0
        cdef double expected, weight
        cdef int i
        for i in range(TERMS):
            freedom -= inner(self.covariance[i], self.block[i], TERMS)
        if not freedom > 0:
            return 0.0, 0.0
        for i in range(self.track_count):
            track = &self.tracks[i]
            expected = variance_of_mean(track, white)
            weight = 1 / square(expected + lasting_px2 + track.blur)
            excess += weight * (self.left_of(track) * self.track_count / freedom - expected)
            total += weight
        return excess / total, freedom

    def mark_outliers(self, Verifier verifier not None, double white, double lasting_px2, double beyond):
        """After `solve`: have the verifier trust less the stars whose mean residuals have a chi-square beyond that."""
        cdef Ranked[MOST_TRACKS] outliers
        cdef const Track* track
        cdef double chi2
        cdef int i, count = 0
        for i in range(self.track_count):
            chi2 = self.left_of(&self.tracks[i]) / (variance_of_mean(&self.tracks[i], white) + lasting_px2)
            if chi2 > beyond:
                outliers[count] = Ranked(-chi2, i)
                count += 1
        sort_ranked(outliers, count)
        verifier.field.pulled_count = min(count, <int>MAX_PULLED)
        for i in range(verifier.field.pulled_count):
            track = &self.tracks[outliers[i].item]
            verifier.field.pulled[i] = Pulled(track.number, self.left_of(track))

    def forget(self):
        memset(self.information, 0, sizeof(self.information))

    def drift(self, double seconds):
        """Move the focal length on by its drift in that time."""
        cdef int i
        for i in range(COLUMNS):
            self.information[DRIFT][i] -= seconds * self.information[FOCAL][i]
        for i in range(TERMS):
            self.information[i][DRIFT] -= seconds * self.information[i][FOCAL]

    def loosen(self, int term, double variance):
        """Add this variance to one term, as process noise."""
        if not 0 <= term < TERMS:
            raise IndexError(f"there is no term {term}")
        cdef double[COLUMNS] row = self.information[term]
        cdef double share = variance / (1 + variance * row[term])
        cdef int i, j
        for i in range(TERMS):
            for j in range(COLUMNS):
                self.information[i][j] -= share * row[i] * row[j]

    def move_origin(self, offsets):
        """The camera in use has taken up these offsets of the first terms. Any open block is lost."""
        for term, amount in zip(range(FIELD), offsets):
            self.shift(term, amount)
        self.clear_block()

    def log_likelihood(self, sigmas, double roughness_px):
        """Of all the evidence under those priors, over its likelihood if the camera in use were perfect."""
        cdef double[TERMS][TERMS] lower
        cdef double[TERMS] whitened
        return self.factor(lower, whitened, sigmas, roughness_px)

    def solve(self, sigmas, double roughness_px):
        """Find the terms' mean and covariance under those priors."""
        cdef double[TERMS][TERMS] lower, inverse  # the second holds the columns of the first's inverse, as rows
        cdef double[TERMS] whitened, scales
        cdef int i, j
        self.factor(lower, whitened, sigmas, roughness_px)
        memset(inverse, 0, sizeof(inverse))
        for j in range(TERMS):
            scales[j] = sigmas[j] if j < FIELD else roughness_px
            for i in range(j, TERMS):
                inverse[j][i] = ((i == j) - inner(&lower[i][j], &inverse[j][j], i - j)) / lower[i][i]
        for i in range(TERMS):
            self.mean[i] = scales[i] * inner(inverse[i], whitened, TERMS)
            for j in range(i + 1):
                self.covariance[i][j] = scales[i] * scales[j] * inner(&inverse[i][i], &inverse[j][i], TERMS - i)
                self.covariance[j][i] = self.covariance[i][j]

    def terms(self):
        """The mean of the six terms before the field."""
        return [self.mean[term] for term in range(FIELD)]

    def term_covariance(self, int one, int other):
        if not 0 <= min(one, other) <= max(one, other) < TERMS:
            raise IndexError("there is no such term")
        return self.covariance[one][other]

    cdef double factor(
        self, double[TERMS][TERMS] lower, double* whitened, object sigmas, double roughness_px
    ) except? -1:
        """Cholesky's factor of the posterior's information, in units of the priors. Returns the log likelihood."""
        cdef double[TERMS] scales
        cdef double rest, determinant = 1, squares = 0
        cdef int i, j
        for i in range(TERMS):
            scales[i] = sigmas[i] if i < FIELD else roughness_px
        for i in range(TERMS):
            for j in range(i + 1):
                rest = scales[i] * scales[j] * self.information[i][j] - inner(lower[i], lower[j], j)
                lower[i][j] = rest / lower[j][j] if j < i else sqrt(1 + max(rest, 0.0))
            whitened[i] = (scales[i] * self.information[i][RESIDUAL] - inner(lower[i], whitened, i)) / lower[i][i]
            determinant, squares = determinant * lower[i][i], squares + square(whitened[i])
        return squares / 2 - log(determinant)

    cdef void shift(self, int term, double amount) noexcept:
        cdef int i
        self.mean[term] -= amount
        for i in range(TERMS):
            self.information[i][RESIDUAL] -= amount * self.information[i][term]

    cdef double left_of(self, const Track* track) noexcept:
        """The square of what the solved terms leave of a star's mean residual."""
        cdef double x = track.rows.x[RESIDUAL] - inner(track.rows.x, self.mean, TERMS)
        cdef double y = track.rows.y[RESIDUAL] - inner(track.rows.y, self.mean, TERMS)
        return (x * x + y * y) / square(track.frames)


cdef inline double variance_of_mean(const Track* track, double white) noexcept:
    return white * track.variance / square(track.frames)
