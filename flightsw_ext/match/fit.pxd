from flightsw_ext.lens cimport Lens, Point, project_with_derivatives
from flightsw_ext.match.spots cimport MAX_SPOTS, Shutter, Spots
from flightsw_ext.maths.covariance cimport PixelCovariance, weighted_product
from flightsw_ext.maths.symmetric cimport inner
from flightsw_ext.maths.vector cimport Axes, Quat, Vec3, to_camera

cdef enum:
    MAX_TERMS = 5  # log focal length, axis x, axis y, k1, k2
    MAX_STATES = 11  # three of attitude, then the terms, then three of rate for a rolling shutter
    GATE = 18  # on a squared 2-D residual in sigmas: one true star in 8,000 falls outside

# What may be assumed of the camera: the centroid noise, and a Gaussian prior on each fitted term.
ctypedef struct Optics:
    double sigma_px
    int terms
    double[MAX_TERMS] prior_sigma

ctypedef struct Match:
    int spot, star
    Vec3 apparent  # the star's direction with aberration and refraction; not quite a unit vector
    double blur  # the variance that a merged double or a low altitude adds, in square pixels
    PixelCovariance noise, weight  # the centroid's covariance with that blur, and its inverse
    Point residual
    double[MAX_STATES] dx, dy  # derivatives of the predicted pixel

ctypedef struct Fit:
    Optics optics
    Lens nominal, lens
    double[MAX_TERMS] offset  # of lens from nominal
    Shutter shutter
    int rate_state  # the first of the three, or 0 when the rate is not fitted
    double[3] rate_offset  # from the shutter's
    Quat attitude
    Axes axes
    int states, count
    double[MAX_STATES][MAX_STATES] covariance
    double determinant  # of the covariance's inverse
    double chi2, prior_chi2  # chi2 includes prior_chi2
    Match[MAX_SPOTS + 1] matches

cdef void start_fit(
    Fit* fit, const Lens* nominal, const Shutter* shutter, const Optics* optics, Quat attitude, double log_focal
) noexcept nogil
cdef void copy_fit(Fit* target, const Fit* source) noexcept nogil
cdef void linearise(Fit* fit, const Spots* spots) noexcept nogil
cdef bint refit(Fit* fit, const Spots* spots) noexcept nogil
cdef bint drop_worst(Fit* fit, const Spots* spots, double beyond) noexcept nogil
cdef bint drop_unchecked(Fit* fit) noexcept nogil
cdef void widen_by_unchecked(const Fit* fit, double[3][3] covariance) noexcept nogil
cdef bint passes_taste(const Fit* fit) noexcept nogil


cdef inline void add_shear(const Fit* fit, Match* match, Point* pixel) noexcept nogil:
    """The spots were unsheared with the shutter's rate. Move the prediction by what the fitted rate adds to that."""
    cdef double shift_x = inner(match.dx, fit.rate_offset, 3), shift_y = inner(match.dy, fit.rate_offset, 3)
    cdef double speed_y = shift_y + inner(match.dy, <const double*>&fit.shutter.rate, 3)
    cdef double delay = fit.shutter.line_time * (pixel.y - 0.5 * (fit.lens.height - 1))
    cdef int i
    delay /= max(1 - fit.shutter.line_time * speed_y, 0.5)  # the star moves on while the shutter comes to meet it
    pixel.x += delay * shift_x
    pixel.y += delay * shift_y
    for i in range(3):
        match.dx[fit.rate_state + i], match.dy[fit.rate_state + i] = delay * match.dx[i], delay * match.dy[i]


cdef inline bint predict(const Fit* fit, Match* match, int states, Point* pixel, bint only_on_sensor) noexcept nogil:
    """Project match.apparent and fill in the derivatives. False when it is asked to be on the sensor and is not."""
    cdef Vec3 ray = to_camera(&fit.axes, match.apparent)
    if not project_with_derivatives(&fit.lens, ray, only_on_sensor, states > 3, pixel, match.dx, match.dy):
        return False
    if states > 3 and fit.rate_state:
        add_shear(fit, match, pixel)
    return True


cdef inline PixelCovariance predicted_covariance(const Fit* fit, const Match* match, int states) noexcept nogil:
    """The covariance that the fit's own uncertainty gives the predicted pixel."""
    cdef PixelCovariance covariance = PixelCovariance(0, 0, 0)
    cdef double through_x, through_y
    cdef int i
    for i in range(states):
        through_x, through_y = inner(fit.covariance[i], match.dx, states), inner(fit.covariance[i], match.dy, states)
        covariance.xx += match.dx[i] * through_x
        covariance.xy += match.dx[i] * through_y
        covariance.yy += match.dy[i] * through_y
    return covariance


cdef inline double chi2_of(const Match* match) noexcept nogil:
    return weighted_product(match.weight, match.residual.x, match.residual.y, match.residual.x, match.residual.y)


cdef inline void add_to_normals(
    const Match* match, int states, double[MAX_STATES][MAX_STATES] normal, double* gradient
) noexcept nogil:
    cdef double x, y
    cdef int i, j
    for i in range(states):
        x = match.weight.xx * match.dx[i] + match.weight.xy * match.dy[i]
        y = match.weight.xy * match.dx[i] + match.weight.yy * match.dy[i]
        gradient[i] += x * match.residual.x + y * match.residual.y
        for j in range(states):
            normal[i][j] += x * match.dx[j] + y * match.dy[j]
