from flightsw_ext.maths.vector cimport Axes, Quat, Vec3, add, cross, subtract, to_sky, unit

cdef Quat quest(const Vec3* rays, const Vec3* stars, const double* weights, int count) noexcept nogil


cdef inline Axes pair_axes(Vec3 a, Vec3 b) noexcept nogil:
    """An orthonormal triad that treats the two unit vectors alike."""
    cdef Vec3 middle = unit(add(a, b)), along = unit(subtract(a, b))
    return Axes(middle, along, cross(middle, along))


cdef inline Axes align_axes(const Axes* camera, const Axes* sky) noexcept nogil:
    """The attitude that takes a triad in the camera frame onto one in ICRS."""
    return Axes(
        to_sky(sky, Vec3(camera.x.x, camera.y.x, camera.z.x)),
        to_sky(sky, Vec3(camera.x.y, camera.y.y, camera.z.y)),
        to_sky(sky, Vec3(camera.x.z, camera.y.z, camera.z.z)),
    )


cdef inline Axes triad(Vec3 ray_a, Vec3 ray_b, Vec3 star_a, Vec3 star_b) noexcept nogil:
    """Symmetric TRIAD: the best attitude for two equally good observations."""
    cdef Axes camera = pair_axes(ray_a, ray_b), sky = pair_axes(star_a, star_b)
    return align_axes(&camera, &sky)
