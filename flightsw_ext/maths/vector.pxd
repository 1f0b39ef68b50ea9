"""Vectors, quaternions (x, y, z, w; camera to ICRS) and rotation matrices, passed by value."""
from libc.math cimport atan2, cos, sin, sqrt

ctypedef struct Vec3:
    double x, y, z

ctypedef struct Quat:
    double x, y, z, w

# The camera's three axes in ICRS: the columns of the rotation matrix.
ctypedef struct Axes:
    Vec3 x, y, z


cdef inline double square(double value) noexcept nogil:
    return value * value


cdef inline int clamped_index(double value, int last) noexcept nogil:
    """The floor of value within [0, last]. NaN gives 0, so the result is always a safe index."""
    if value >= last:
        return last
    return <int>value if value > 0 else 0


cdef inline Vec3 add(Vec3 a, Vec3 b) noexcept nogil:
    return Vec3(a.x + b.x, a.y + b.y, a.z + b.z)


cdef inline Vec3 subtract(Vec3 a, Vec3 b) noexcept nogil:
    return Vec3(a.x - b.x, a.y - b.y, a.z - b.z)


cdef inline Vec3 scaled(Vec3 a, double factor) noexcept nogil:
    return Vec3(a.x * factor, a.y * factor, a.z * factor)


cdef inline double dot(Vec3 a, Vec3 b) noexcept nogil:
    return a.x * b.x + a.y * b.y + a.z * b.z


cdef inline Vec3 cross(Vec3 a, Vec3 b) noexcept nogil:
    return Vec3(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


cdef inline double triple(Vec3 a, Vec3 b, Vec3 c) noexcept nogil:
    """Its sign is the triangle's handedness."""
    return dot(a, cross(b, c))


cdef inline Vec3 unit(Vec3 a) noexcept nogil:
    return scaled(a, 1 / sqrt(dot(a, a)))


cdef inline double chord_squared(Vec3 a, Vec3 b) noexcept nogil:
    return dot(subtract(a, b), subtract(a, b))


cdef inline double chord(Vec3 a, Vec3 b) noexcept nogil:
    return sqrt(chord_squared(a, b))


cdef inline Vec3 to_camera(const Axes* axes, Vec3 sky) noexcept nogil:
    return Vec3(dot(axes.x, sky), dot(axes.y, sky), dot(axes.z, sky))


cdef inline Vec3 to_sky(const Axes* axes, Vec3 ray) noexcept nogil:
    return add(add(scaled(axes.x, ray.x), scaled(axes.y, ray.y)), scaled(axes.z, ray.z))


cdef inline Quat normalised(Quat q) noexcept nogil:
    """Unit length, with w not negative."""
    cdef double factor = (1 if q.w >= 0 else -1) / sqrt(q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w)
    return Quat(q.x * factor, q.y * factor, q.z * factor, q.w * factor)


cdef inline Quat multiply(Quat a, Quat b) noexcept nogil:
    return Quat(
        a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
        a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x,
        a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w,
        a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z,
    )


cdef inline Quat from_rotation_vector(Vec3 turn) noexcept nogil:
    cdef double angle2 = dot(turn, turn), along, w
    if angle2 < 1e-6:
        along, w = 0.5 - angle2 / 48, 1 - angle2 / 8
    else:
        along, w = sin(sqrt(angle2) / 2) / sqrt(angle2), cos(sqrt(angle2) / 2)
    return Quat(turn.x * along, turn.y * along, turn.z * along, w)


cdef inline Quat turned(Quat q, Vec3 turn) noexcept nogil:
    """q after a turn about the camera's own axes."""
    return normalised(multiply(q, from_rotation_vector(turn)))


cdef inline Vec3 turn_between(Quat start, Quat end) noexcept nogil:
    """The rotation vector for which turned(start, vector) is end."""
    cdef Quat step = multiply(Quat(-start.x, -start.y, -start.z, start.w), end)
    cdef Vec3 axis = scaled(Vec3(step.x, step.y, step.z), 1 if step.w >= 0 else -1)
    cdef double sine2 = dot(axis, axis)
    if sine2 < 1e-6:
        return scaled(axis, 2 + sine2 / 3)
    return scaled(axis, 2 * atan2(sqrt(sine2), abs(step.w)) / sqrt(sine2))


cdef inline Axes axes_of(Quat q) noexcept nogil:
    return Axes(
        Vec3(1 - 2 * (q.y * q.y + q.z * q.z), 2 * (q.x * q.y + q.z * q.w), 2 * (q.x * q.z - q.y * q.w)),
        Vec3(2 * (q.x * q.y - q.z * q.w), 1 - 2 * (q.x * q.x + q.z * q.z), 2 * (q.y * q.z + q.x * q.w)),
        Vec3(2 * (q.x * q.z + q.y * q.w), 2 * (q.y * q.z - q.x * q.w), 1 - 2 * (q.x * q.x + q.y * q.y)),
    )


cdef inline Quat quaternion_of(Axes a) noexcept nogil:
    """Shepperd's method: build on the largest component."""
    cdef double trace = a.x.x + a.y.y + a.z.z
    if trace >= max(a.x.x, a.y.y, a.z.z):
        return normalised(Quat(a.y.z - a.z.y, a.z.x - a.x.z, a.x.y - a.y.x, 1 + trace))
    if a.x.x >= max(a.y.y, a.z.z):
        return normalised(Quat(1 + 2 * a.x.x - trace, a.x.y + a.y.x, a.x.z + a.z.x, a.y.z - a.z.y))
    if a.y.y >= a.z.z:
        return normalised(Quat(a.x.y + a.y.x, 1 + 2 * a.y.y - trace, a.y.z + a.z.y, a.z.x - a.x.z))
    return normalised(Quat(a.x.z + a.z.x, a.y.z + a.z.y, 1 + 2 * a.z.z - trace, a.x.y - a.y.x))
