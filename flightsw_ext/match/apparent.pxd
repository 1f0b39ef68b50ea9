"""Where a catalogue star appears, after aberration and refraction. Both are applied in ICRS."""
from libc.math cimport sqrt

from flightsw_ext.maths.vector cimport Vec3, add, dot, scaled, square

ctypedef struct Displacement:
    Vec3 aberration  # the observer's velocity over that of light
    Vec3 zenith
    double a, b  # radians: refraction is a tan z + b tan^3 z, at an observed zenith distance z; 0 with no air


cdef inline Displacement displacement_from(values) except *:
    velocity, zenith, (a, b) = values
    return Displacement(Vec3(velocity[0], velocity[1], velocity[2]), Vec3(zenith[0], zenith[1], zenith[2]), a, b)


cdef inline bint is_underground(double height) noexcept nogil:
    """Below even a balloon's horizon. If such a star is seen, the site or the date is wrong, and is best left out."""
    return height < -0.12


cdef inline Vec3 apparent_direction(const Displacement* by, Vec3 star) noexcept nogil:
    """Not quite a unit vector. As in ERFA, one step of Newton's method gives the refraction from the true place."""
    star = add(star, by.aberration)
    if not by.a:
        return star
    cdef double height = dot(star, by.zenith) / sqrt(dot(star, star))
    if is_underground(height):
        return star
    cdef double cosine = max(height, 0.05)  # three degrees up, below which the series turns round
    cdef double cubic = by.b * (1 - height * height) / square(cosine)
    cdef double lift = (by.a + cubic) / cosine / (1 + (by.a + 3 * cubic) / square(cosine))  # over the sine of z
    return add(scaled(star, 1 - lift * height), scaled(by.zenith, lift))


cdef inline double refraction_sigma(const Displacement* by, Vec3 star) noexcept nogil:
    """The series errs by about half of its last term: 0.2" at 30 degrees up, 6" at 10, and 50" at 5."""
    if is_underground(dot(star, by.zenith)):
        return 0
    cdef double cosine = max(dot(star, by.zenith), 0.03)
    cdef double tangent2 = max(1 / square(cosine) - 1, 0.0)
    return 0.5 * abs(by.b) * tangent2 * sqrt(tangent2)
