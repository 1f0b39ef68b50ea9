"""How often would spots strewn at random match the sky this well?

k spots are a point in 2k dimensions. Those that fit k given stars with no larger chi-square fill a
tube around the surface traced by every attitude, camera and rate allowed, whose volume is

    (volume of attitudes) x sqrt(det(normal matrix) det(camera prior)) x sigma^2k x ball(freedom, chi).

Dividing by (sensor area)^k, and multiplying by the ways to choose the spots and the stars, gives the
expected number of such accidents in a frame. It counts every hypothesis that any method could have
tried, so it holds for all of them and for any budget. The sizes of those choices are picked after
seeing the data; weights that sum to one over all sizes pay for that.
"""
from libc.math cimport M_PI, lgamma, log, sqrt

from flightsw_ext.match.field cimport MAX_FIELD_STARS, Field
from flightsw_ext.match.fit cimport GATE, Fit, Match, chi2_of
from flightsw_ext.match.sky cimport Sky
from flightsw_ext.match.spots cimport MAX_SPOTS, Spots
from flightsw_ext.maths.covariance cimport determinant_of
from flightsw_ext.maths.ranking cimport Ranked, sort_ranked
from flightsw_ext.maths.vector cimport Vec3, chord_squared, cross, dot, scaled, square, subtract, unit

cdef enum:
    MAX_MIRROR_STARS = 16  # no larger part of the sky is symmetric by accident

cdef double NEIGHBOURHOOD = 0.008  # the share of the sensor over which spots count as crowded

cdef double[MAX_FIELD_STARS + 2] LOG_FACTORIAL
cdef double[2 * MAX_SPOTS + 1] LOG_UNIT_BALL
for n in range(MAX_FIELD_STARS + 2):
    LOG_FACTORIAL[n] = lgamma(n + 1)
for n in range(2 * MAX_SPOTS + 1):
    LOG_UNIT_BALL[n] = 0.5 * n * log(M_PI) - lgamma(0.5 * n + 1)


cdef inline double share(int surplus) noexcept nogil:
    """The reciprocals of these sum to one."""
    return (surplus + 1.0) * (surplus + 2.0)


cdef inline double log_accidents(const Search* search, int k, int spots, int stars, double chi2) noexcept nogil:
    """The part that depends on the counts: k of the brightest `spots` fall on k of the brightest `stars`."""
    cdef int freedom = 2 * k - 3 + search.extra_freedom
    return (
        LOG_FACTORIAL[spots - 1] - LOG_FACTORIAL[k - 1] - LOG_FACTORIAL[spots - k]
        + LOG_FACTORIAL[stars] - LOG_FACTORIAL[stars - k]
        + log(2 * share(k - search.least_stars) * share(spots - k))
        + LOG_UNIT_BALL[freedom] + 0.5 * freedom * log(max(chi2 + search.extra_chi2, 1e-3 * freedom))
    )


cdef inline double gate_area(const Match* match) noexcept nogil:
    """The product of the centroid's two principal sigmas."""
    return sqrt(determinant_of(match.noise))


cdef double crowding(const Fit* fit, const Spots* spots, int spot, int among) noexcept nogil:
    """How much denser than average spots are here. Specks bunch, and so do stars."""
    cdef double radius2 = NEIGHBOURHOOD * fit.lens.width * fit.lens.height / M_PI
    cdef int other, near = 0
    for other in range(among):
        near += (
            square(spots.pixel[other].x - spots.pixel[spot].x) + square(spots.pixel[other].y - spots.pixel[spot].y)
            < radius2
        )
    return max(1.0, (near - 2) / (NEIGHBOURHOOD * among))


cdef double best_subset(
    const Fit* fit, const Field* field, Sky sky, const Spots* spots, const Search* search, int among
) noexcept nogil:
    """The least over the brightest matches only, since faint specks and faint stars pair off by accident."""
    cdef Ranked[MAX_SPOTS] order
    cdef int[MAX_SPOTS] star_rank
    cdef double[MAX_SPOTS] log_odds
    cdef const Match* match
    cdef double chi2, odds, best = 1e300
    cdef int i, j, by_star, last_spot, last_star
    for i in range(fit.count):
        match = &fit.matches[i]
        star_rank[i] = 0
        for j in range(field.seen_count):
            star_rank[i] += sky.magnitudes[field.seen[j]] <= sky.magnitudes[match.star]
        log_odds[i] = log(gate_area(match) * crowding(fit, spots, match.spot, among) / search.area_px)
    for by_star in range(2):
        for i in range(fit.count):
            order[i] = Ranked(star_rank[i] if by_star else fit.matches[i].spot, i)
        sort_ranked(order, fit.count)
        chi2, odds, last_spot, last_star = fit.prior_chi2, 0, 0, 0
        for i in range(fit.count):
            match = &fit.matches[order[i].item]
            chi2 += chi2_of(match)
            odds += log_odds[order[i].item]
            last_spot, last_star = max(last_spot, match.spot + 1), max(last_star, star_rank[order[i].item], i + 1)
            if i + 1 >= search.least_stars:
                best = min(
                    best,
                    odds + log_accidents(search, i + 1, last_spot, field.seen_count, chi2),
                    odds + log_accidents(search, i + 1, last_spot, last_star, chi2) + log(share(last_star - i - 1)),
                )
    return best


cdef double log_chance(
    const Fit* fit, const Field* field, Sky sky, const Spots* spots, const Search* search, double enough
) noexcept nogil:
    """An upper bound on the logarithm of the chance. Work stops once the bound is below `enough`."""
    cdef double product = fit.determinant, noisiest = 0
    cdef int i, among = 0
    for i in range(fit.optics.terms):
        product *= square(fit.optics.prior_sigma[i])
    if fit.rate_state:
        product *= fit.shutter.rate_sigma ** 6
    for i in range(fit.count):
        among, noisiest = max(among, fit.matches[i].spot + 1), max(noisiest, gate_area(&fit.matches[i]))
    cdef double surface = search.log_volume + 0.5 * log(product)
    cdef double quick = surface + log_accidents(search, fit.count, among, field.seen_count, fit.chi2)
    quick += fit.count * log(noisiest / (NEIGHBOURHOOD * search.area_px))  # as if all spots were in one clump
    return quick if quick < enough else surface + best_subset(fit, field, sky, spots, search, among)


cdef int mirrored_onto_others(const Fit* fit, const Spots* spots, Vec3 normal) noexcept nogil:
    cdef double reach2 = 4 * GATE * square(fit.optics.sigma_px / fit.lens.focal)
    cdef Vec3 ray
    cdef int i, j, count = 0
    for i in range(fit.count):
        ray = spots.ray[fit.matches[i].spot]
        ray = subtract(ray, scaled(normal, 2 * dot(ray, normal)))
        for j in range(fit.count):
            if chord_squared(ray, spots.ray[fit.matches[j].spot]) < reach2:
                count += 1
                break
    return count


cdef bint is_own_mirror_image(const Fit* fit, const Spots* spots) noexcept nogil:
    """Stars in a line, a kite or a trapezium also fit a mirrored picture, far more often than chance says."""
    cdef Vec3 a, b
    cdef int i, j, enough = min(fit.count, max(4, (3 * fit.count + 3) // 4))
    if fit.count > MAX_MIRROR_STARS:
        return False
    for i in range(fit.count):
        for j in range(i):
            a, b = spots.ray[fit.matches[i].spot], spots.ray[fit.matches[j].spot]
            if mirrored_onto_others(fit, spots, unit(cross(a, b))) >= enough:
                return True
            if mirrored_onto_others(fit, spots, unit(subtract(a, b))) >= enough:
                return True
    return False
