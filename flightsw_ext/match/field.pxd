from flightsw_ext.match.fit cimport Fit, Match
from flightsw_ext.match.sky cimport Sky
from flightsw_ext.match.spots cimport Spots
from flightsw_ext.maths.vector cimport Vec3, add, square

cdef enum:
    MAX_FIELD_STARS = 1024

# The catalogue stars in and around the field of view.
ctypedef struct Field:
    Vec3 aberration  # the observer's velocity over that of light
    double corner  # tangent of the largest angle from the axis that the nominal lens sees
    int near_count, seen_count
    int[MAX_FIELD_STARS] near
    int[MAX_FIELD_STARS] seen  # those that the latest pairing put on the sensor
    long effort

cdef void gather(Field* field, Sky sky, const Fit* fit) noexcept nogil
cdef int count_near_misses(
    const Field* field, Sky sky, const Fit* fit, const Spots* spots, double widening
) noexcept nogil
cdef bint grow(Field* field, Sky sky, Fit* fit, const Spots* spots, double first_crowding) noexcept nogil


cdef inline void set_star(Match* match, const Field* field, Sky sky, const Fit* fit, int star) noexcept nogil:
    match.star = star
    match.apparent = add(sky.grid.directions[star], field.aberration)
    match.variance = square(fit.optics.sigma_px) + square(sky.blurs[star] * fit.lens.focal)
