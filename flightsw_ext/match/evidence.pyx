"""What verified frames say about the camera: normal equations summed with each frame's own states eliminated.

Those are its attitude and, under a rolling shutter, the rate, whose shear can pass for much of a change of the camera.

For offsets d from the nominal camera, the squared residuals in pixels, each over its relative noise, sum to
squares - 2 d.gradient + d.normal.d. Each star's residual is also compared with its first in the block.
"""
cimport cython
from libc.string cimport memcpy, memmove, memset

from flightsw_ext.lens cimport Lens, Point, project_with_derivatives
from flightsw_ext.match.fit cimport MAX_STATES, MAX_TERMS, Fit, Match, add_to_normals, chi2_of
from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.maths.covariance cimport PixelCovariance, combined, inverse_of, isotropic, weighted_product
from flightsw_ext.maths.symmetric cimport inner
from flightsw_ext.maths.vector cimport Vec3, square, to_camera

cdef double BLUR_FRAMES = 300
cdef double REFUTING = 30  # chi-square in a single frame; by chance, once in three million

REFUTING_CHI2 = REFUTING


cdef inline PixelCovariance relative_weight(const Fit* fit, const Match* match) noexcept nogil:
    """A merged double's blur is the same error in every frame, so it counts once for each that it may be seen in."""
    cdef PixelCovariance noise = combined(match.noise, isotropic(match.blur), BLUR_FRAMES - 1)
    return combined(isotropic(0), inverse_of(noise), square(fit.optics.sigma_px))


cdef inline void insert_rate(double* derivatives, const double* by_rate) noexcept nogil:
    """Between those by the attitude and those by the camera's terms."""
    memmove(&derivatives[6], &derivatives[3], MAX_TERMS * sizeof(double))
    memcpy(&derivatives[3], by_rate, 3 * sizeof(double))


@cython.final
cdef class AxisEvidence:
    """What one frame's residuals say of a shift of the axis, taken as the turn about x and y that it passes for.

    It holds the information matrix and the log-likelihood's gradient.
    """

    cpdef double information_along(self, double x, double y) noexcept:
        """The chi-square by which this frame could tell that shift from none."""
        return self.xx * x * x + 2 * self.xy * x * y + self.yy * y * y

    def log_odds(self, double x, double y):
        """Of that shift against none."""
        return self.x * x + self.y * y - self.information_along(x, y) / 2

    cdef double chi2(self, double variance_x, double variance_y) noexcept:
        """Of the best shift against none, given that the axis is already that uncertain. Two degrees of freedom."""
        # The gradient's covariance is N + N V N.
        cdef double xx = self.xx + self.xx * self.xx * variance_x + self.xy * self.xy * variance_y
        cdef double xy = self.xy + self.xx * self.xy * variance_x + self.xy * self.yy * variance_y
        cdef double yy = self.yy + self.xy * self.xy * variance_x + self.yy * self.yy * variance_y
        if not xx * yy - xy * xy > 1e-9 * xx * yy:
            return 0
        return (yy * self.x * self.x - 2 * xy * self.x * self.y + xx * self.y * self.y) / (xx * yy - xy * xy)


@cython.final
cdef class Evidence:
    def __init__(self):
        self.latest = AxisEvidence()

    def clear(self, int terms):
        """Start again, for the first `terms`, three or more, of log focal length, axis x, axis y, k1, k2."""
        self.terms, self.frames, self.freedom, self.squares = max(3, min(terms, <int>MAX_TERMS)), 0, 0, 0
        memset(self.normal, 0, sizeof(self.normal))
        memset(self.gradient, 0, sizeof(self.gradient))
        memset(self.first, -1, sizeof(self.first))
        self.repeat_products = self.repeat_squares = self.repeat_pairs = 0

    def repeated_residuals(self):
        """Over pairs of a star's first residual and a later one: the sums of products and of mean squares; a count."""
        return self.repeat_products, self.repeat_squares, self.repeat_pairs

    cpdef AxisEvidence measure(self, Verifier verifier, double noise_px, double variance_x, double variance_y):
        """Work out the equations of the frame just verified, and return what they say of the axis.

        The focal length is free too. None if the frame refutes an axis that is known to those variances.
        """
        cdef int own = 6 if verifier.fit.rate_state else 3
        if self.terms == own == 3:  # the literals let the compiler unroll the common case
            eliminate(self, &verifier.fit, 3, 6)
        else:
            eliminate(self, &verifier.fit, own, own + self.terms)
        cdef double* focal = self.frame_normal[0]
        cdef double along_x = focal[1] / focal[0], along_y = focal[2] / focal[0]
        cdef const Lens* lens = &verifier.fit.nominal
        cdef double across = -lens.flip * lens.focal, down = lens.focal * lens.aspect, weight = 1 / square(noise_px)
        cdef AxisEvidence found = AxisEvidence.__new__(AxisEvidence)
        found.xx = weight * (self.frame_normal[2][2] - along_y * focal[2]) * down * down
        found.xy = weight * (self.frame_normal[1][2] - along_x * focal[2]) * down * across
        found.yy = weight * (self.frame_normal[1][1] - along_x * focal[1]) * across * across
        found.x = weight * (self.frame_gradient[2] - along_y * self.frame_gradient[0]) * down
        found.y = weight * (self.frame_gradient[1] - along_x * self.frame_gradient[0]) * across
        self.latest = found
        cdef double chi2 = found.chi2(variance_x, variance_y)
        # What is left over shows whether the centroids are merely worse than assumed.
        cdef double left_over = (weight * self.frame_squares - chi2) / max(2 * verifier.fit.count - 5, 1)
        return found if chi2 < REFUTING or chi2 < REFUTING * left_over else None

    cpdef int add(self, Verifier verifier):
        """Take the frame just measured into the block. Returns the number of frames so far."""
        cdef int i, j
        for i in range(self.terms):
            self.gradient[i] += self.frame_gradient[i]
            for j in range(self.terms):
                self.normal[i][j] += self.frame_normal[i][j]
        self.squares += self.frame_squares
        self.freedom += 2 * verifier.fit.count - 3
        self.frames += 1
        self.compare_with_first(&verifier.fit)
        return self.frames

    cdef void compare_with_first(self, const Fit* fit) noexcept nogil:
        cdef Sighting* first
        cdef Point now, then
        cdef PixelCovariance weight
        cdef int i
        for i in range(fit.count):
            first, now = &self.first[fit.matches[i].star & (SLOTS - 1)], fit.matches[i].residual
            if first.star < 0:
                first[0] = Sighting(fit.matches[i].star, now)
            elif first.star == fit.matches[i].star:
                then, weight = first.residual, relative_weight(fit, &fit.matches[i])
                self.repeat_products += weighted_product(weight, now.x, now.y, then.x, then.y)
                self.repeat_squares += weighted_product(weight, now.x, now.y, now.x, now.y) / 2
                self.repeat_squares += weighted_product(weight, then.x, then.y, then.x, then.y) / 2
                self.repeat_pairs += 1


cdef inline void eliminate(Evidence evidence, const Fit* fit, int own, int states) noexcept nogil:
    """The frame's `own` states come first, and then the camera's terms."""
    cdef double[MAX_STATES][MAX_STATES] normal
    cdef double[MAX_STATES] gradient
    cdef double factor, pull, weight, squares = 0
    cdef Match match
    cdef Point pixel
    cdef Vec3 ray
    cdef int i, j, k
    memset(&match, 0, sizeof(match))
    memset(normal, 0, states * sizeof(normal[0]))
    memset(gradient, 0, sizeof(gradient))
    for i in range(fit.count):
        match.residual, match.weight = fit.matches[i].residual, relative_weight(fit, &fit.matches[i])
        ray = to_camera(&fit.axes, fit.matches[i].apparent)
        project_with_derivatives(&fit.lens, ray, False, True, &pixel, match.dx, match.dy)
        if own > 3:
            insert_rate(match.dx, &fit.matches[i].dx[fit.rate_state])
            insert_rate(match.dy, &fit.matches[i].dy[fit.rate_state])
        add_to_normals(&match, states, normal, gradient)
        squares += chi2_of(&match)
    for k in range(3, own):
        weight = square(fit.optics.sigma_px / fit.shutter.rate_sigma)
        normal[k][k] += weight
        gradient[k] -= weight * fit.rate_offset[k - 3]
        squares += weight * square(fit.rate_offset[k - 3])
    for k in range(own):
        squares -= gradient[k] * gradient[k] / normal[k][k]
        for i in range(k + 1, states):
            factor = normal[i][k] / normal[k][k]
            gradient[i] -= factor * gradient[k]
            for j in range(k + 1, states):
                normal[i][j] -= factor * normal[k][j]
    for i in range(states - own):
        pull = inner(&normal[own + i][own], fit.offset, states - own)
        squares += fit.offset[i] * (2 * gradient[own + i] + pull)
        evidence.frame_gradient[i] = gradient[own + i] + pull
        for j in range(states - own):
            evidence.frame_normal[i][j] = normal[own + i][own + j]
    evidence.frame_squares = squares
