from flightsw_ext.match.apparent cimport Displacement, apparent_direction, refraction_sigma
from flightsw_ext.match.fit cimport Fit, Match
from flightsw_ext.match.sky cimport Sky
from flightsw_ext.match.spots cimport Spots
from flightsw_ext.maths.covariance cimport combined, inverse_of, isotropic
from flightsw_ext.maths.vector cimport clamped_index, square

cdef enum:
    MAX_FIELD_STARS = 1024
    BRIGHTNESS_CLASSES = 16  # of one magnitude each, from 0
    MAX_PULLED = 6

# A star that an unlisted companion pulls off its place (lens_evidence.pyx), and that pull in square pixels.
ctypedef struct Pulled:
    int star
    double variance

# The catalogue stars in and around the field of view.
ctypedef struct Field:
    Displacement displacement
    double corner  # the nominal lens's corner_radius: for a narrow field, the angle from the axis to a corner
    int near_count, seen_count
    int[MAX_FIELD_STARS] near
    int[MAX_FIELD_STARS] seen  # those that the latest pairing put on the sensor
    double[BRIGHTNESS_CLASSES] relative_variance  # of a spot that has no covariance of its own
    int pulled_count
    Pulled[MAX_PULLED] pulled
    long effort

cdef void gather(Field* field, Sky sky, const Fit* fit) noexcept nogil
cdef bint grow(Field* field, Sky sky, Fit* fit, const Spots* spots, double first_crowding) noexcept nogil


cdef inline void set_star(Match* match, const Field* field, Sky sky, const Fit* fit, int star) noexcept nogil:
    cdef int i
    match.star = star
    match.apparent = apparent_direction(&field.displacement, sky.grid.directions[star])
    match.blur = square(sky.blurs[star] * fit.lens.focal)
    if field.displacement.a:
        match.blur += square(refraction_sigma(&field.displacement, match.apparent) * fit.lens.focal)
    for i in range(field.pulled_count):
        if field.pulled[i].star == star:
            match.blur = max(match.blur, field.pulled[i].variance)


cdef inline int brightness_class(Sky sky, int star) noexcept nogil:
    return clamped_index(sky.magnitudes[star], BRIGHTNESS_CLASSES - 1)


cdef inline double assumed_variance(
    const Field* field, Sky sky, const Fit* fit, const Spots* spots, int star
) noexcept nogil:
    """What a spot's relative noise is multiplied by, if it is this star."""
    cdef double relative = 1 if spots.is_weighed else field.relative_variance[brightness_class(sky, star)]
    return relative * square(fit.optics.sigma_px)


cdef inline void set_spot(
    Match* match, const Field* field, Sky sky, const Fit* fit, const Spots* spots, int spot
) noexcept nogil:
    """After `set_star`."""
    cdef double variance = assumed_variance(field, sky, fit, spots, match.star)
    match.spot, match.noise = spot, combined(isotropic(match.blur), spots.noise[spot], variance)
    match.weight = inverse_of(match.noise)
