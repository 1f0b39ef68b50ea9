"""The interface that every identification method implements: override `search`, and `propose` what it finds.

Effort is counted in units of roughly a nanosecond on a desktop core, so the same frame always gives
the same result. A search returns when `propose` says so, or when `effort` runs out.
"""
from libc.math cimport log, sqrt
from libc.stdint cimport int64_t

from flightsw_ext.arrays cimport data_of, new_labels
from flightsw_ext.attitude.estimate cimport Estimate
from flightsw_ext.match.fit cimport MAX_TERMS, Optics
from flightsw_ext.match.spots cimport unknown_shear_px
from flightsw_ext.match.verifier cimport AXIS_TOO_FAR, MISFIT, UNMATCHED, VERIFIED, Seed, Verifier
from flightsw_ext.maths.matrix cimport Mat3
from flightsw_ext.maths.vector cimport Axes, Vec3, chord, dot, square, to_sky
from flightsw_ext.methods.shifting cimport trios_of

cdef double PAIR_SIGMAS = 3 * sqrt(2.0)

VERDICTS = (UNMATCHED, VERIFIED, MISFIT, AXIS_TOO_FAR)


cdef Optics optics_from(object values) except *:
    cdef Optics optics
    optics.sigma_px, prior_sigmas = values
    if len(prior_sigmas) > MAX_TERMS:
        raise ValueError(f"at most {MAX_TERMS} camera terms can be fitted")
    optics.terms = len(prior_sigmas)
    optics.prior_sigma = [*prior_sigmas, *[0] * (MAX_TERMS - optics.terms)]
    return optics


cdef class Method:
    def __init__(self, Verifier verifier not None):
        self.verifier, self.sky, self.spots = verifier, verifier.sky, &verifier.spots
        self.criteria.least_stars = 4

    def configure(self, optics, slack, double max_chance, long budget, bint hold_axis, double shear_share=0):
        """Optics are (centroid sigma in pixels, prior sigma of each fitted camera term).

        The search's tolerances allow for `shear_share` of a rolling shutter's unknown shear, as if it were noise.
        """
        self.criteria.optics, self.criteria.slack = optics_from(optics), optics_from(slack)
        self.criteria.log_max_chance, self.criteria.hold_axis = log(max_chance), hold_axis
        self.budget, self.shear_share = budget, shear_share

    cpdef int run(self, double share=1):
        """Search the verifier's frame with that share of the budget, and return a verdict."""
        self.verdict, self.effort, self.first_seed.count = UNMATCHED, <long>(share * self.budget), 0
        if self.spots.count < self.criteria.least_stars:
            return UNMATCHED
        cdef double shear_px = self.shear_share * unknown_shear_px(&self.verifier.shutter, &self.verifier.lens)
        self.sigma = sqrt(square(self.criteria.optics.sigma_px) + square(shear_px)) / self.verifier.lens.focal
        cdef Vec3 aberration = self.verifier.field.displacement.aberration
        # Refraction squeezes the field by its first coefficient at the zenith, and by three times that at 35 degrees.
        cdef double squeeze = sqrt(dot(aberration, aberration)) + 3 * self.verifier.field.displacement.a
        self.tolerance = PAIR_SIGMAS * self.sigma + squeeze * self.verifier.field.corner
        self.trios = trios_of(self.spots.count)
        with nogil:
            self.search()
        self.has_unfinished = self.carries_on and self.verdict == UNMATCHED and self.effort <= 0
        self.unfinished = self.trios
        return <int>self.verdict

    cpdef void expect(self, Estimate coarse, double extra_sigma_rad):
        """Give later searches a prior attitude, widened by that much on each axis."""
        cdef int i
        self.has_prior, self.prior.attitude = True, coarse.attitude
        (<Mat3*>self.prior.covariance)[0] = coarse.covariance.matrix
        for i in range(3):
            self.prior.covariance[i][i] += extra_sigma_rad * extra_sigma_rad

    def first_proposal(self):
        """Labels for the frame from the latest search's first proposal: its answer had there been no verifier."""
        labels = new_labels(self.spots.given, -1)
        cdef int64_t* label = <int64_t*>data_of(labels)
        cdef int i
        for i in range(self.first_seed.count):
            if self.first_seed.spot[i] < self.spots.count:
                label[self.spots.source[self.first_seed.spot[i]]] = self.sky.ids[self.first_seed.star[i]]
        return labels

    cdef void search(self) noexcept nogil:
        pass

    cdef bint propose(self, const Seed* seed) noexcept nogil:
        """Put a seed to the verifier. True when the search is over."""
        if self.first_seed.count == 0:
            self.first_seed = seed[0]
        self.verifier.field.effort = 0
        self.verdict = self.verifier.verify(seed, &self.criteria, &self.prior if self.has_prior else NULL)
        self.effort -= self.verifier.field.effort
        return self.verdict != UNMATCHED or self.effort <= 0

    cdef int add_aligned(self, Seed* seed, const Axes* axes, int wanted, int among) noexcept nogil:
        """Extend a seed by up to `wanted` of the brightest `among` spots that this attitude puts on a star.

        The seed's first two spots are the pair that gave the attitude. Returns how many were added.
        """
        cdef const Vec3* stars = self.sky.grid.directions
        cdef Vec3 ray, a = self.spots.ray[seed.spot[0]], b = self.spots.ray[seed.spot[1]]
        cdef int spot, star, i, start = seed.count
        for spot in range(min(among, self.spots.count)):
            if seed.count == start + wanted:
                break
            if uses(seed, spot, -1):
                continue
            ray = self.spots.ray[spot]
            star = self.star_near(to_sky(axes, ray), self.tolerance * leverage(a, b, ray))
            if star < 0 or uses(seed, -1, star):
                continue
            for i in range(start):
                if abs(chord(stars[star], stars[seed.star[i]]) - chord(ray, self.spots.ray[seed.spot[i]])) > (
                    self.tolerance
                ):
                    break
            else:
                extend(seed, spot, star)
        return seed.count - start
