"""The heads' estimates, brought to one time and combined by generalised least squares."""
from libc.string cimport memset

from flightsw_ext.attitude.estimate cimport Estimate
from flightsw_ext.fusion.alignment cimport MAX_HEADS, AlignmentFilter, Sensitivity
from flightsw_ext.fusion.view cimport View, unless_harmless
from flightsw_ext.maths.matrix cimport (
    Mat3,
    applied,
    diagonal,
    identity_times,
    inverse_covariance,
    outer,
    plus,
    product,
    rotation_of,
    trace,
    transformed,
    transposed,
)
from flightsw_ext.maths.symmetric cimport invert
from flightsw_ext.maths.vector cimport (
    Quat,
    Vec3,
    add,
    dot,
    multiply,
    normalised,
    scaled,
    square,
    subtract,
    turn_between,
    turned,
)

cdef enum:
    SIZE = 3 * MAX_HEADS

cdef double MANOEUVRE_SHARE = 1 / 3.0  # of an unseen manoeuvre that counts in sigma: three of its sigmas are under ten
cdef double RATE_DIRECTION_RAD = 0.05
cdef double CORRELATION = 0.5  # between two heads' errors, since they lag the same manoeuvre and share the gyro's noise


def combine(AlignmentFilter alignment not None, int head, double time_s, list views not None, double manoeuvre_rad_s2):
    """For the time of a head's frame: that head's estimate, and the body's quaternion. The covariance covers both."""
    cdef int count = len(views), i, j, k
    cdef Sensitivity[MAX_HEADS] sensitivities
    cdef Quat[MAX_HEADS] attitudes
    cdef Vec3[MAX_HEADS] rates
    cdef Mat3[MAX_HEADS] weights
    cdef double[SIZE][SIZE] errors, inverse
    cdef View view, best
    cdef Mat3 block, total = identity_times(0)
    if not 1 <= count <= MAX_HEADS:
        raise ValueError("there must be a view of at least one head")
    alignment.checked(head)
    best = <View?>views[0]
    memset(sensitivities, 0, sizeof(sensitivities))
    for i in range(count):
        view = <View?>views[i]
        best = view if trace(view.rate_covariance) < trace(best.rate_covariance) else best
    for i in range(count):
        view = views[i]
        rates[i] = alignment.assumed_rate(alignment.checked(view.head), head, best.rate, trace(best.rate_covariance))
        alignment.add_sensitivity(&sensitivities[i], 1, view.head, head, rates[i])
    for i in range(count):
        view = views[i]
        attitudes[i] = turned(
            alignment.body_attitude(view.filtered, view.head),
            scaled(best.rate, alignment.seconds_between(view, head, time_s)),
        )
        for j in range(count):
            block = alignment.cross_covariance(&sensitivities[i], &sensitivities[j])
            if i == j:
                block = plus(block, 1 + CORRELATION * (count - 1), view.filtered_covariance)
                block = plus(block, 1, error_of_carrying(alignment, view, best, head, time_s, manoeuvre_rad_s2))
                block = plus(block, alignment.timing_variance(view.head, head), outer(subtract(best.rate, rates[i])))
            for k in range(9):
                errors[3 * i + k // 3][3 * j + k % 3] = (<double*>&block)[k]
    if not invert(&errors[0][0], &inverse[0][0], 3 * count, SIZE) > 0:
        if count > 1:
            return combine(alignment, head, time_s, views[:1], manoeuvre_rad_s2)
        memset(inverse, 0, sizeof(inverse))
        inverse[0][0] = inverse[1][1] = inverse[2][2] = 0.1  # half a turn
    memset(weights, 0, sizeof(weights))
    for j in range(count):
        for i in range(count):
            for k in range(9):
                (<double*>&weights[j])[k] += inverse[3 * i + k // 3][3 * j + k % 3]
        total = plus(total, 1, weights[j])
    cdef Mat3 covariance = inverse_covariance(total), borrowed = identity_times(1)
    cdef Vec3 turn = Vec3(0, 0, 0)
    for j in range(count):
        block = product(covariance, weights[j])
        turn = add(turn, applied(block, turn_between(attitudes[0], attitudes[j])))
        if (<View>views[j]).head == head:
            borrowed = plus(borrowed, -1, block)
    # What came from the other heads reaches this one's own attitude through its mounting.
    covariance = plus(covariance, 1, transformed(borrowed, alignment.turn_covariance(head)))
    cdef double share, mounting_variance = trace(alignment.turn_covariance((<View>views[0]).head)) if count == 1 else 0
    cdef Quat body = turned(attitudes[0], turn)
    view = views[0]
    if view.head == head and count > 1:  # the frame's own fix is the only witness of a manoeuvre that has just begun
        turn = turn_between(body, alignment.body_attitude(view.fix, head))
        covariance = plus(covariance, square(MANOEUVRE_SHARE) * unless_harmless(dot(turn, turn)), outer(turn))
        # The looser that fix is, the larger the manoeuvre that it can miss.
        share = unless_harmless(trace(view.fix_covariance) * square(MANOEUVRE_SHARE)) * square(MANOEUVRE_SHARE)
        covariance = plus(covariance, share, view.fix_covariance)
    # A mounting that is loose only along the rate is a thin cigar, whose own direction is not exact.
    covariance = plus(covariance, square(RATE_DIRECTION_RAD) * mounting_variance, identity_times(1))
    cdef Estimate estimate = Estimate.__new__(Estimate)
    estimate.attitude = normalised(multiply(body, alignment.mountings[head]))
    (<Mat3*>estimate.covariance)[0] = transformed(transposed(rotation_of(alignment.mountings[head])), covariance)
    return estimate, (body.x, body.y, body.z, body.w)


cdef Mat3 error_of_carrying(
    AlignmentFilter alignment, View view, View best, int head, double time_s, double manoeuvre_rad_s2
) noexcept:
    """What it costs to take a view to the body, and to the time of another head's frame."""
    cdef double seconds = alignment.seconds_between(view, head, time_s)
    cdef double unseen2 = square(manoeuvre_rad_s2 / 2 * seconds * seconds)
    cdef Mat3 error = identity_times(unless_harmless(9 * unseen2) * square(MANOEUVRE_SHARE) * unseen2)
    error = plus(error, 1, diagonal((<Vec3*>alignment.lag_variances[view.head])[0]))
    return plus(error, square(seconds) + alignment.timing_variance(view.head, head), best.rate_covariance)
