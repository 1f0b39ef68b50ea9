from flightsw_ext.lens cimport Bent, Lens, Point, bend, folded, on_sensor, pixel_of
from flightsw_ext.match.spots cimport MAX_SPOTS, Spots
from flightsw_ext.maths.symmetric cimport inner
from flightsw_ext.maths.vector cimport Axes, Quat, Vec3, to_camera

cdef enum:
    MAX_TERMS = 5  # log focal length, axis x, axis y, k1, k2
    MAX_STATES = 8  # three of attitude, then the terms
    GATE = 18  # on a squared 2-D residual in sigmas: one true star in 8,000 falls outside

# What may be assumed of the camera: the centroid noise, and a Gaussian prior on each fitted term.
ctypedef struct Optics:
    double sigma_px
    int terms
    double[MAX_TERMS] spread

ctypedef struct Match:
    int spot, star
    Vec3 apparent  # the star's direction with aberration; not quite a unit vector
    double variance  # of the centroid, in square pixels
    Point residual
    double[MAX_STATES] dx, dy  # derivatives of the predicted pixel

ctypedef struct Spread:
    double xx, xy, yy

ctypedef struct Fit:
    Optics optics
    Lens nominal, lens
    double[MAX_TERMS] offset  # of lens from nominal
    Quat attitude
    Axes axes
    int states, count
    double[MAX_STATES][MAX_STATES] covariance
    double determinant  # of the covariance's inverse
    double chi2, prior_chi2  # chi2 includes prior_chi2
    Match[MAX_SPOTS + 1] matches

cdef void start_fit(Fit* fit, const Lens* nominal, const Optics* optics, Quat attitude, double log_focal) noexcept nogil
cdef void linearise(Fit* fit, const Spots* spots) noexcept nogil
cdef bint refit(Fit* fit, const Spots* spots) noexcept nogil
cdef bint drop_worst(Fit* fit, const Spots* spots, double beyond) noexcept nogil
cdef bint drop_unchecked(Fit* fit) noexcept nogil
cdef bint passes_taste(const Fit* fit) noexcept nogil


cdef inline bint predict(const Fit* fit, Match* match, int states, Point* pixel, bint only_on_sensor) noexcept nogil:
    """Project match.apparent and fill in the derivatives. False when it is asked to be on the sensor and is not."""
    cdef const Lens* lens = &fit.lens
    cdef Vec3 ray = to_camera(&fit.axes, match.apparent)
    cdef double depth = 1 / ray.z, x = ray.x * depth, y = ray.y * depth
    cdef Bent bent = bend(lens, lens.flip * x, y)
    pixel[0] = pixel_of(lens, bent)
    if only_on_sensor and (not on_sensor(lens, pixel[0]) or ray.z <= 0 or folded(bent)):
        return False
    cdef double[3] along_x = [x * y, -1 - x * x, y], along_y = [1 + y * y, -x * y, -x]
    cdef double focal_y = lens.focal * lens.aspect, r2 = x * x + y * y
    cdef int i
    for i in range(3):
        match.dx[i] = lens.focal * (bent.dxx * lens.flip * along_x[i] + bent.dxy * along_y[i])
        match.dy[i] = focal_y * (bent.dxy * lens.flip * along_x[i] + bent.dyy * along_y[i])
    if states > 3:
        match.dx[3], match.dy[3] = pixel.x - lens.axis_x, pixel.y - lens.axis_y
        match.dx[4], match.dy[4], match.dx[5], match.dy[5] = 1, 0, 0, 1
        match.dx[6], match.dy[6] = lens.focal * lens.flip * x * r2, focal_y * y * r2
        match.dx[7], match.dy[7] = match.dx[6] * r2, match.dy[6] * r2
    return True


cdef inline Spread predicted_spread(const Fit* fit, const Match* match, int states) noexcept nogil:
    """The covariance that the fit's own uncertainty gives the predicted pixel."""
    cdef Spread spread = Spread(0, 0, 0)
    cdef double through_x, through_y
    cdef int i
    for i in range(states):
        through_x, through_y = inner(fit.covariance[i], match.dx, states), inner(fit.covariance[i], match.dy, states)
        spread.xx += match.dx[i] * through_x
        spread.xy += match.dx[i] * through_y
        spread.yy += match.dy[i] * through_y
    return spread


cdef inline double in_sigmas(Spread spread, double x, double y) noexcept nogil:
    """The squared Mahalanobis length of an offset."""
    return (spread.yy * x * x - 2 * spread.xy * x * y + spread.xx * y * y) / (
        spread.xx * spread.yy - spread.xy * spread.xy
    )


cdef inline double chi2_of(const Match* match) noexcept nogil:
    return (match.residual.x * match.residual.x + match.residual.y * match.residual.y) / match.variance


cdef inline void add_to_normals(
    const Match* match, int states, double[MAX_STATES][MAX_STATES] normal, double* gradient
) noexcept nogil:
    cdef double x, y, weight = 1 / match.variance
    cdef int i, j
    for i in range(states):
        x, y = weight * match.dx[i], weight * match.dy[i]
        gradient[i] += x * match.residual.x + y * match.residual.y
        for j in range(states):
            normal[i][j] += x * match.dx[j] + y * match.dy[j]
