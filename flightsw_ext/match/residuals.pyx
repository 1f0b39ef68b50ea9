"""What a verified frame's residuals say of the camera, and what the camera's errors do to that frame's attitude.

A residual is white noise, plus an error of that star's own, plus a sum of terms: those of the lens model, and a smooth
field of Legendre polynomials up to the third order. The field has no mean and no roll over the sensor, since those
leave no residual. The frame's own attitude takes up a part of each term. That part is the term's effect on the
attitude, and the rest is the evidence for it.
"""
cimport cython
from libc.string cimport memset

from flightsw_ext.attitude.estimate cimport new_covariance, new_estimate
from flightsw_ext.lens cimport Point, project_with_derivatives
from flightsw_ext.match.fit cimport Fit, Match
from flightsw_ext.match.lens_evidence cimport LensEvidence
from flightsw_ext.match.terms cimport AXIS, DISTORTION, DRIFT, FIELD, RESIDUAL, TERMS
from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.maths.covariance cimport PixelCovariance, in_sigmas, weighted_product
from flightsw_ext.maths.matrix cimport (
    Mat3,
    applied,
    identity_times,
    inverse_covariance,
    outer,
    plus,
    transformed,
    triple_of,
    vector_of,
)
from flightsw_ext.maths.symmetric cimport inner, invert
from flightsw_ext.maths.vector cimport Vec3, add, dot, scaled, square, to_camera, turned

cdef double CUBIC = 0.5  # the size of the third-order errors against the lower ones
cdef double RIDGE = 1e-9  # of a normal matrix's diagonal: it keeps a term that the stars cannot fix finite, and huge


@cython.final
@cython.no_gc
@cython.freelist(4)
cdef class LensTest:
    """One frame's own measurement of the focal length and the axis, as offsets from the camera in use."""

    cdef readonly double focal, focal_variance
    cdef readonly double white_fraction  # of the axis's variance; the rest is the same in the next frame
    cdef Point axis
    cdef PixelCovariance covariance
    cdef Vec3 turn_x, turn_y  # that the frame's attitude would be out by, for a shift of one pixel

    @property
    def axis_px(self):
        return self.axis.x, self.axis.y

    @property
    def axis_covariance(self):
        """xx, xy and yy."""
        return self.covariance.xx, self.covariance.xy, self.covariance.yy

    def axis_chi2(self, double x, double y):
        """Against the axis having shifted by that many pixels."""
        return in_sigmas(self.covariance, self.axis.x - x, self.axis.y - y)

    def turn_of(self, double x, double y):
        """The error that a shift of the axis gives the attitude."""
        return triple_of(add(scaled(self.turn_x, x), scaled(self.turn_y, y)))

    def shift_of(self, turn):
        """The shift that would pass for this turn, across the boresight."""
        cdef Vec3 wanted = vector_of(turn)
        cdef double determinant = self.turn_x.x * self.turn_y.y - self.turn_x.y * self.turn_y.x
        return (
            (wanted.x * self.turn_y.y - wanted.y * self.turn_y.x) / determinant,
            (wanted.y * self.turn_x.x - wanted.x * self.turn_x.y) / determinant,
        )


@cython.final
cdef class FrameResiduals:
    """Call `measure`, and then `compare`, before the rest.

    `white` is a star's white variance over the one that the verifier assumed, and `lasting_px2` is the variance of
    each star's own lasting error.
    """

    def measure(self, Verifier verifier not None):
        """Take the frame that the verifier has just accepted, whether or not it fitted the camera."""
        cdef const Fit* fit = &verifier.fit
        cdef int i
        self.count, self.attitude, self.nuisances = fit.count, fit.attitude, 6 if fit.rate_state else 3
        for i in range(fit.count):
            describe(&self.stars[i], fit, &fit.matches[i])
        if fit.rate_state:
            project_out(self, 6, 1 / square(fit.shutter.rate_sigma))
        else:  # the literal lets the compiler unroll the common case
            project_out(self, 3, 0)

    def compare(self, LensEvidence lens not None, double white, double lasting_px2):
        """Set three chi-squares of what the learnt terms leave.

        `misfit` is by the learnt noise, and `free_misfit` is the same with the focal length and the axis fitted.
        `assumed_misfit` is by the verifier's noise, and only the lens model's terms are taken out of it.
        """
        cdef double weighted = 0, x, y
        cdef Star* star
        cdef int i
        self.misfit = self.assumed_misfit = 0
        for i in range(self.count):
            star = &self.stars[i]
            x = star.rows.x[RESIDUAL] - inner(star.rows.x, lens.mean, FIELD)
            y = star.rows.y[RESIDUAL] - inner(star.rows.y, lens.mean, FIELD)
            self.assumed_misfit += weighted_product(star.weight, x, y, x, y)
            star.miss_x = x = x - inner(&star.rows.x[FIELD], &lens.mean[FIELD], TERMS - FIELD)
            star.miss_y = y = y - inner(&star.rows.y[FIELD], &lens.mean[FIELD], TERMS - FIELD)
            x = weighted_product(star.weight, x, y, x, y)
            weighted += x
            self.misfit += x * (star.variance + star.blur) / (white * star.variance + star.blur + lasting_px2)
        cdef Vec3 gradient = left_by(self.normals, lens.mean, 0, TERMS)
        cdef double explained = dot(gradient, applied(inverse_normal(self.normals), gradient))
        self.free_misfit = self.misfit * max(1 - explained / weighted, 0.0) if weighted > 0 else 0

    def attitude_given(self, LensEvidence lens not None, double white, bint is_corrected):
        """The attitude with the axis held, and the covariance of its white error."""
        cdef Vec3 turn = left_by(self.turns, lens.mean, 0, TERMS if is_corrected else 0)
        cdef Mat3 covariance
        cdef int i, j
        for i in range(3):
            for j in range(3):
                (<double*>&covariance)[3 * i + j] = white * self.covariance[i][j]
        return new_estimate(turned(self.attitude, turn), covariance)

    def lasting_covariance(self, LensEvidence lens not None, double lasting_px2, bint is_corrected):
        """Of the errors that do not average out: each star's own, and what is not known of the terms."""
        cdef Mat3 covariance = identity_times(0)
        cdef double[3][TERMS] spread
        cdef double[3] x, y
        cdef const Star* star
        cdef int i, j, k
        for k in range(self.count):
            star = &self.stars[k]
            for i in range(3):
                x[i] = inner(self.covariance[i], star.dx, self.nuisances)
                y[i] = inner(self.covariance[i], star.dy, self.nuisances)
            covariance = plus(
                covariance,
                (lasting_px2 + star.blur) * square((star.weight.xx + star.weight.yy) / 2),
                plus(outer((<Vec3*>x)[0]), 1, outer((<Vec3*>y)[0])),
            )
        memset(spread, 0, sizeof(spread))
        for k in range(TERMS):
            for i in range(3):
                for j in range(TERMS):
                    spread[i][j] += self.turns[i][k] * lens.covariance[k][j]
        for i in range(3):
            x[i] = 0 if is_corrected else inner(self.turns[i], lens.mean, TERMS)
            for j in range(3):
                (<double*>&covariance)[3 * i + j] += inner(spread[i], self.turns[j], TERMS)
        return new_covariance(plus(covariance, 1, outer((<Vec3*>x)[0])))

    def lens_test(self, LensEvidence lens not None, double white, double lasting_px2, double roughness_px2):
        """The field counts here as noise of that size, since what was learnt of it may have been a shifted axis."""
        cdef LensTest test = LensTest.__new__(LensTest)
        cdef Mat3 inverse = inverse_normal(self.normals), field = identity_times(0)
        cdef Vec3 offsets = applied(inverse, left_by(self.normals, lens.mean, DISTORTION, DRIFT))
        cdef double weight = 0
        cdef int i
        for i in range(FIELD, TERMS):
            field = plus(field, roughness_px2, outer(Vec3(self.normals[0][i], self.normals[1][i], self.normals[2][i])))
        for i in range(self.count):
            weight += (self.stars[i].weight.xx + self.stars[i].weight.yy) / (2 * self.count)
        cdef Mat3 covariance = plus(transformed(inverse, field), white + lasting_px2 * weight, inverse)
        test.focal, test.focal_variance = offsets.x, covariance.x.x
        test.axis = Point(offsets.y, offsets.z)
        test.covariance = PixelCovariance(covariance.y.y, covariance.y.z, covariance.z.z)
        test.white_fraction = white * (inverse.y.y + inverse.z.z) / (covariance.y.y + covariance.z.z)
        test.turn_x = Vec3(self.turns[0][AXIS], self.turns[1][AXIS], self.turns[2][AXIS])
        test.turn_y = Vec3(self.turns[0][AXIS + 1], self.turns[1][AXIS + 1], self.turns[2][AXIS + 1])
        return test


cdef inline void describe(Star* star, const Fit* fit, const Match* match) noexcept nogil:
    """The residual is from the camera in use, so whatever the fit did to the camera is put back into it."""
    cdef double[8] dx, dy
    cdef Point pixel
    cdef int i
    project_with_derivatives(&fit.lens, to_camera(&fit.axes, match.apparent), False, True, &pixel, dx, dy)
    memset(&star.rows, 0, sizeof(StarRows))
    star.number, star.weight, star.blur = match.star, match.weight, match.blur
    star.variance = (match.noise.xx + match.noise.yy) / 2 - match.blur
    for i in range(3):
        star.dx[i], star.dy[i] = dx[i], dy[i]
    for i in range(DRIFT):
        star.rows.x[i], star.rows.y[i] = dx[3 + i], dy[3 + i]
    star.rows.x[RESIDUAL] = match.residual.x + inner(&dx[3], fit.offset, fit.optics.terms)
    star.rows.y[RESIDUAL] = match.residual.y + inner(&dy[3], fit.offset, fit.optics.terms)
    for i in range(3 if fit.rate_state else 0):
        star.dx[3 + i], star.dy[3 + i] = match.dx[fit.rate_state + i], match.dy[fit.rate_state + i]
        star.rows.x[RESIDUAL] += star.dx[3 + i] * fit.rate_offset[i]
        star.rows.y[RESIDUAL] += star.dy[3 + i] * fit.rate_offset[i]
    cdef double x = 2 * pixel.x / fit.lens.width - 1, y = 2 * pixel.y / fit.lens.height - 1
    cdef double xx = 1.5 * x * x - 0.5, yy = 1.5 * y * y - 0.5
    cdef double[7] curves = [
        xx, x * y, yy, CUBIC * x * (2.5 * x * x - 1.5), CUBIC * xx * y, CUBIC * x * yy, CUBIC * y * (2.5 * y * y - 1.5)
    ]
    star.rows.x[FIELD], star.rows.y[FIELD] = x, -y  # pixels that are not square
    star.rows.x[FIELD + 1], star.rows.y[FIELD + 1] = y, x  # shear
    for i in range(7):
        star.rows.x[FIELD + 2 + i] = star.rows.y[FIELD + 9 + i] = curves[i]


cdef inline void project_out(FrameResiduals frame, int nuisances, double rate_weight) noexcept nogil:
    """Fit the attitude to every column, and leave what remains in the stars' rows."""
    cdef double[MOST_NUISANCES][MOST_NUISANCES] normal
    cdef double[MOST_NUISANCES][COLUMNS] gradients, turns
    cdef double[3][COLUMNS] normals
    cdef double[3] lens_x, lens_y
    cdef double x, y
    cdef Star* star
    cdef int i, j, k
    memset(normal, 0, sizeof(normal))
    memset(gradients, 0, nuisances * sizeof(gradients[0]))
    memset(turns, 0, nuisances * sizeof(turns[0]))
    memset(normals, 0, sizeof(normals))
    for k in range(frame.count):
        star = &frame.stars[k]
        for i in range(nuisances):
            x = star.weight.xx * star.dx[i] + star.weight.xy * star.dy[i]
            y = star.weight.xy * star.dx[i] + star.weight.yy * star.dy[i]
            for j in range(nuisances):
                normal[i][j] += x * star.dx[j] + y * star.dy[j]
            for j in range(COLUMNS):
                gradients[i][j] += x * star.rows.x[j] + y * star.rows.y[j]
    for i in range(3, nuisances):
        normal[i][i] += rate_weight
    invert(&normal[0][0], &frame.covariance[0][0], nuisances, MOST_NUISANCES)
    for i in range(nuisances):
        for k in range(nuisances):
            for j in range(COLUMNS):
                turns[i][j] += frame.covariance[i][k] * gradients[k][j]
    for k in range(frame.count):
        star = &frame.stars[k]
        for i in range(3):
            lens_x[i] = star.weight.xx * star.rows.x[i] + star.weight.xy * star.rows.y[i]
            lens_y[i] = star.weight.xy * star.rows.x[i] + star.weight.yy * star.rows.y[i]
        for j in range(COLUMNS):
            x, y = star.rows.x[j], star.rows.y[j]
            for i in range(nuisances):
                x, y = x - star.dx[i] * turns[i][j], y - star.dy[i] * turns[i][j]
            star.rows.x[j], star.rows.y[j] = x, y
            for i in range(3):
                normals[i][j] += lens_x[i] * x + lens_y[i] * y
        for i in range(3):
            normals[i][i] += RIDGE * (lens_x[i] * lens_x[i] + lens_y[i] * lens_y[i]) * star.variance
    frame.turns, frame.normals = turns, normals


cdef inline Vec3 left_by(const double[][COLUMNS] rows, const double* terms, int first, int stop) noexcept nogil:
    """The residual's column of three rows, less what those terms explain."""
    return Vec3(
        rows[0][RESIDUAL] - inner(&rows[0][first], &terms[first], stop - first),
        rows[1][RESIDUAL] - inner(&rows[1][first], &terms[first], stop - first),
        rows[2][RESIDUAL] - inner(&rows[2][first], &terms[first], stop - first),
    )


cdef inline Mat3 inverse_normal(const double[][COLUMNS] normals) noexcept nogil:
    return inverse_covariance(Mat3((<Vec3*>normals[0])[0], (<Vec3*>normals[1])[0], (<Vec3*>normals[2])[0]))
