"""Pairing spots with the catalogue stars that a fit puts on the sensor.

Each star's gate is the spot's own noise plus the fit's uncertainty at that place. Gates are tight
near the stars already matched and wide far from them, so the match grows outward as it pins down
focal length and distortion. A star with two spots in its gate, or a spot in two gates, stays unnamed.
"""
from libc.math cimport M_PI, sin, sqrt
from libc.string cimport memset

from flightsw_ext.lens cimport Point, angle_at, unproject
from flightsw_ext.match.fit cimport (
    GATE,
    Fit,
    Match,
    drop_worst,
    predict,
    predicted_covariance,
    refit,
)
from flightsw_ext.match.sky cimport Sky
from flightsw_ext.match.spots cimport MAX_SPOTS, Spots, column_of
from flightsw_ext.maths.covariance cimport PixelCovariance, combined, determinant_of, in_sigmas, isotropic
from flightsw_ext.maths.vector cimport Vec3, square, to_sky
from flightsw_ext.search.cone cimport cone_search

cdef enum:
    MAX_ROUNDS = 12

# Crowding is the number of unrelated spots expected in one gate.
cdef double SAFE_CROWDING = 0.02
cdef double MAX_CROWDING = 0.5


cdef void gather(Field* field, Sky sky, const Fit* fit) noexcept nogil:
    cdef double corner = field.corner * fit.nominal.focal / fit.lens.focal * (1 + 0.015 * (1 + fit.optics.terms))
    cdef double reach = 2 * sin(angle_at(&fit.lens, corner) / 2)
    cdef Vec3 middle = fit.axes.z
    # The axis of a region cut from a picture may lie far from it. No angle is larger than it is on the image plane.
    cdef double own_reach = 0.65 * sqrt(square(fit.lens.width) + square(fit.lens.height / fit.lens.aspect))
    own_reach /= fit.lens.focal
    if own_reach < reach and not fit.nominal.distorted:
        middle, reach = to_sky(&fit.axes, unproject(&fit.lens, fit.lens.width / 2, fit.lens.height / 2)), own_reach
    field.near_count = cone_search(&sky.grid, middle, reach, field.near, MAX_FIELD_STARS)
    field.effort += 200 + 6 * field.near_count


cdef inline int only_spot(const Spots* spots, Point pixel, PixelCovariance predicted, double variance) noexcept nogil:
    """The one spot inside the gate, or -1. `variance` scales each spot's relative noise."""
    cdef double half_width = sqrt(GATE * (predicted.xx + variance * spots.noisiest)), x, y
    cdef double half_height2 = GATE * (predicted.yy + variance * spots.noisiest)
    cdef int column, spot, found = -1
    for column in range(column_of(spots, pixel.x - half_width), column_of(spots, pixel.x + half_width) + 1):
        spot = spots.first[column]
        while spot >= 0:
            x, y = spots.pixel[spot].x - pixel.x, spots.pixel[spot].y - pixel.y
            if y * y <= half_height2 and in_sigmas(combined(predicted, spots.noise[spot], variance), x, y) <= GATE:
                if found >= 0:
                    return -1
                found = spot
            spot = spots.next[spot]
    return found


cdef inline int pair_up(
    Field* field, Sky sky, Fit* fit, const Spots* spots, double crowding, int states
) noexcept nogil:
    """Replace the fit's matches. Returns how many stars were put off because their gates are too wide."""
    cdef double gate_area = crowding * fit.lens.width * fit.lens.height / spots.count
    cdef double widest = max(square(gate_area / (M_PI * GATE)), square(3 * square(fit.optics.sigma_px)))
    cdef double variance
    cdef unsigned char[MAX_SPOTS] claims
    cdef Match* match
    cdef Point pixel
    cdef PixelCovariance gate
    cdef int i, spot, put_off = 0, contested = 0
    memset(claims, 0, spots.count)
    fit.count = field.seen_count = 0
    for i in range(field.near_count):
        match = &fit.matches[fit.count]
        set_star(match, field, sky, fit, field.near[i])
        if not predict(fit, match, states, &pixel, True):
            continue
        field.seen[field.seen_count] = match.star
        field.seen_count += 1
        # A merged double's blur bounds its error, rather than being one sigma of it.
        gate = combined(predicted_covariance(fit, match, states), isotropic(match.blur), 1.3 / GATE)
        variance = assumed_variance(field, sky, fit, spots, match.star)
        if determinant_of(combined(gate, isotropic(square(fit.optics.sigma_px)), 1)) > widest:
            put_off += 1
            continue
        spot = only_spot(spots, pixel, gate, variance)
        if spot < 0:
            continue
        set_spot(match, field, sky, fit, spots, spot)
        if claims[match.spot]:
            claims[match.spot], contested = 2, 1
            continue
        claims[match.spot] = 1
        match.residual = Point(spots.pixel[match.spot].x - pixel.x, spots.pixel[match.spot].y - pixel.y)
        fit.count += 1
    for i in reversed(range(fit.count * contested)):
        if claims[fit.matches[i].spot] == 2:
            fit.count -= 1
            fit.matches[i] = fit.matches[fit.count]
    field.effort += field.near_count * (8 + 6 * states) + fit.count * 3 * states * states
    return put_off


cdef bint grow(Field* field, Sky sky, Fit* fit, const Spots* spots, double first_crowding) noexcept nogil:
    """Pair and refit until nothing changes. False when the fit falls apart."""
    cdef double crowding = max(first_crowding, SAFE_CROWDING)
    cdef int _round, _drop, put_off, before
    for _round in range(MAX_ROUNDS):
        before = fit.count
        if fit.states == 3:  # the literal lets the compiler unroll the common case
            put_off = pair_up(field, sky, fit, spots, crowding, 3)
        else:
            put_off = pair_up(field, sky, fit, spots, crowding, fit.states)
        if fit.count < 2 or not refit(fit, spots):
            return False
        for _drop in range(fit.count // 3):
            if not drop_worst(fit, spots, GATE):
                break
        if fit.count < 2:
            return False
        if fit.count == min(field.seen_count, spots.count):
            break
        if fit.count > before:
            crowding = SAFE_CROWDING
        elif put_off and 5 * crowding <= MAX_CROWDING:
            crowding *= 5
        else:
            break
    return True
