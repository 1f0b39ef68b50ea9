"""Weighted least squares for attitude and, when asked, camera terms, on residuals in pixels.
Each star is weighted by the inverse of its own covariance.

Each camera term has a Gaussian prior that counts as one more observation. So a fit of N stars
always has 2N - 3 degrees of freedom, and a term that the stars cannot fix stays near its prior.
A rolling shutter shears the picture by the rate, so where the rate is uncertain it is fitted in the
same way. With no terms, chi-square is the weighted Wahba loss of the TASTE test.
"""
from libc.math cimport exp, sqrt
from libc.string cimport memcpy, memset

from flightsw_ext.lens cimport Lens, Point
from flightsw_ext.match.spots cimport Shutter, Spots, unknown_shear_px
from flightsw_ext.maths.covariance cimport (
    PixelCovariance,
    combined,
    in_sigmas,
    inverse_of,
    largest_ratio,
    weighted_product,
)
from flightsw_ext.maths.symmetric cimport inner, invert
from flightsw_ext.maths.vector cimport Quat, Vec3, axes_of, square, turned

cdef enum:
    MAX_ITERATIONS = 8

cdef double TASTE_SIGMAS = 3.7  # a sound frame fails once in 10,000
cdef double MAX_LOG_FOCAL = 0.25
cdef double MAX_LEVERAGE = 0.95
cdef double HIGH_LEVERAGE = 0.8  # a false spot anywhere in its gate can then move the fit by eight sigmas
cdef double NEGLIGIBLE_SHEAR = 0.1  # of the centroid noise


cdef void place(Fit* fit) noexcept nogil:
    fit.axes = axes_of(fit.attitude)
    if fit.optics.terms:
        fit.lens.focal = fit.nominal.focal * exp(fit.offset[0])
        fit.lens.axis_x, fit.lens.axis_y = fit.nominal.axis_x + fit.offset[1], fit.nominal.axis_y + fit.offset[2]
        fit.lens.k1, fit.lens.k2 = fit.nominal.k1 + fit.offset[3], fit.nominal.k2 + fit.offset[4]
        fit.lens.distorted = fit.nominal.distorted or fit.optics.terms > 3


cdef void start_fit(
    Fit* fit, const Lens* nominal, const Shutter* shutter, const Optics* optics, Quat attitude, double log_focal
) noexcept nogil:
    fit.nominal = fit.lens = nominal[0]
    fit.optics, fit.attitude = optics[0], attitude
    fit.offset = [log_focal if optics.terms else 0, 0, 0, 0, 0]
    fit.states, fit.count = 3 + optics.terms, 0
    fit.shutter, fit.rate_state = shutter[0], 0
    if unknown_shear_px(shutter, nominal) > NEGLIGIBLE_SHEAR * optics.sigma_px:
        fit.rate_offset = [0, 0, 0]
        fit.rate_state, fit.states = fit.states, fit.states + 3
    place(fit)


cdef void copy_fit(Fit* target, const Fit* source) noexcept nogil:
    """The matches come last, and only those in use are copied."""
    memcpy(target, source, <const char*>&source.matches[source.count] - <const char*>source)


cdef inline double* offset_of(Fit* fit, int state) noexcept nogil:
    """How far a state past the attitude's has moved from the middle of its prior."""
    return &fit.offset[state - 3] if state < 3 + fit.optics.terms else &fit.rate_offset[state - fit.rate_state]


cdef inline double prior_sigma_of(const Fit* fit, int state) noexcept nogil:
    return fit.optics.prior_sigma[state - 3] if state < 3 + fit.optics.terms else fit.shutter.rate_sigma


cdef void linearise(Fit* fit, const Spots* spots) noexcept nogil:
    cdef Point pixel
    cdef Match* match
    cdef int i
    for i in range(fit.count):
        match = &fit.matches[i]
        predict(fit, match, fit.states, &pixel, False)
        match.residual = Point(spots.pixel[match.spot].x - pixel.x, spots.pixel[match.spot].y - pixel.y)


cdef inline double take_step(Fit* fit, int states) noexcept nogil:
    """One Gauss-Newton step. Returns about how much chi-square the linearisation got wrong, or -1 if singular."""
    cdef double[MAX_STATES][MAX_STATES] normal
    cdef double[MAX_STATES] gradient, step
    cdef double weight, size = 0
    cdef Match* match
    cdef int i
    memset(normal, 0, states * sizeof(normal[0]))
    memset(gradient, 0, sizeof(gradient))
    for i in range(fit.count):
        add_to_normals(&fit.matches[i], states, normal, gradient)
    for i in range(3, states):
        weight = 1 / square(prior_sigma_of(fit, i))
        normal[i][i] += weight
        gradient[i] -= weight * offset_of(fit, i)[0]
    fit.determinant = invert(&normal[0][0], &fit.covariance[0][0], states, MAX_STATES)
    if not fit.determinant > 0:
        return -1
    fit.prior_chi2 = 0
    for i in range(states):
        step[i] = inner(fit.covariance[i], gradient, states)
        if i < 3 + fit.optics.terms:
            size += square(step[i] / fit.lens.focal if 4 <= i <= 5 else step[i])
        else:
            size += square(step[i] * fit.shutter.line_time * fit.lens.focal)
        if i >= 3:
            offset_of(fit, i)[0] += step[i]
            fit.prior_chi2 += square(offset_of(fit, i)[0] / prior_sigma_of(fit, i))
    fit.chi2 = fit.prior_chi2
    for i in range(fit.count):
        match = &fit.matches[i]
        match.residual.x -= inner(match.dx, step, states)
        match.residual.y -= inner(match.dy, step, states)
        fit.chi2 += chi2_of(match)
    fit.attitude = turned(fit.attitude, Vec3(step[0], step[1], step[2]))
    place(fit)
    # A large step along the valley between axis and attitude changes chi-square little, yet is not linear.
    return size * abs(inner(step, gradient, states)) + square(
        0.3 * fit.lens.focal * (square(step[0]) + square(step[1]) + square(step[2])) / fit.optics.sigma_px
    )


cdef bint refit(Fit* fit, const Spots* spots) noexcept nogil:
    """Converge from the matches' present residuals and derivatives."""
    cdef double error
    cdef int _iteration
    for _iteration in range(MAX_ITERATIONS):
        # The literal lets the compiler unroll the common case.
        error = take_step(fit, 3) if fit.states == 3 else take_step(fit, fit.states)
        if not (error >= 0 and abs(fit.offset[0]) < MAX_LOG_FOCAL):
            return False
        if error < 0.003:
            return True
        linearise(fit, spots)
    return False


cdef bint drop_worst(Fit* fit, const Spots* spots, double beyond) noexcept nogil:
    """Remove the match that the others predict worst, if it is beyond that many squared sigmas, and refit."""
    cdef PixelCovariance remainder
    cdef Match* match
    cdef double score
    cdef int i, worst = -1
    for i in range(fit.count):
        match = &fit.matches[i]
        if chi2_of(match) * 8 < beyond:
            continue
        remainder = combined(match.noise, predicted_covariance(fit, match, fit.states), -0.999)
        score = in_sigmas(remainder, match.residual.x, match.residual.y)
        if score > beyond:
            worst, beyond = i, score
    if worst < 0:
        return False
    fit.count -= 1
    fit.matches[worst] = fit.matches[fit.count]
    if not refit(fit, spots):
        fit.count = 0
    return True


cdef inline bint is_unchecked(const Match* match, PixelCovariance pull, double leverage) noexcept nogil:
    """The fit would follow this match wherever it was, as with one star far from a cluster."""
    return largest_ratio(pull, match.weight) > leverage


cdef bint drop_unchecked(Fit* fit) noexcept nogil:
    """Remove the matches that no other checks. Returns whether there were any."""
    cdef PixelCovariance pull
    cdef int i, before = fit.count
    for i in reversed(range(before)):
        pull = predicted_covariance(fit, &fit.matches[i], fit.states)
        if fit.count > 3 and is_unchecked(&fit.matches[i], pull, MAX_LEVERAGE):
            fit.count -= 1
            fit.matches[i] = fit.matches[fit.count]
    return fit.count < before


cdef void widen_by_unchecked(const Fit* fit, double[3][3] covariance) noexcept nogil:
    """Add to the attitude's covariance what each unchecked match took out of it, since that spot may be false."""
    cdef const Match* match
    cdef PixelCovariance pull, rest
    cdef double[3] x, y
    cdef int i, row, column
    for i in range(fit.count):
        match = &fit.matches[i]
        pull = predicted_covariance(fit, match, fit.states)
        if not is_unchecked(match, pull, HIGH_LEVERAGE):
            continue
        rest = inverse_of(combined(match.noise, pull, -0.9999))
        for row in range(3):
            x[row] = inner(fit.covariance[row], match.dx, fit.states)
            y[row] = inner(fit.covariance[row], match.dy, fit.states)
        for row in range(3):
            for column in range(3):
                covariance[row][column] += weighted_product(rest, x[row], y[row], x[column], y[column])


cdef bint passes_taste(const Fit* fit) noexcept nogil:
    """Chi-square against its quantile, by Wilson and Hilferty's approximation."""
    cdef double freedom = 2 * fit.count - 3, shape = 2 / (9 * freedom)
    cdef double root = 1 - shape + TASTE_SIGMAS * sqrt(shape)
    return fit.count >= 2 and fit.chi2 <= freedom * root * root * root
