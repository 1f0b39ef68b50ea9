"""Three by three matrices, passed by value."""
from flightsw_ext.maths.symmetric cimport invert
from flightsw_ext.maths.vector cimport Axes, Quat, Vec3, add, axes_of, dot, scaled

# Its three rows.
ctypedef struct Mat3:
    Vec3 x, y, z


cdef inline Vec3 vector_of(object values):
    return Vec3(values[0], values[1], values[2])


cdef inline Quat quaternion_from(object values):
    return Quat(values[0], values[1], values[2], values[3])


cdef inline tuple triple_of(Vec3 vector):
    return vector.x, vector.y, vector.z


cdef inline Mat3 diagonal(Vec3 values) noexcept nogil:
    return Mat3(Vec3(values.x, 0, 0), Vec3(0, values.y, 0), Vec3(0, 0, values.z))


cdef inline Mat3 identity_times(double value) noexcept nogil:
    return diagonal(Vec3(value, value, value))


cdef inline Mat3 outer(Vec3 a) noexcept nogil:
    return Mat3(scaled(a, a.x), scaled(a, a.y), scaled(a, a.z))


cdef inline Mat3 plus(Mat3 a, double weight, Mat3 b) noexcept nogil:
    """a, plus that many times b."""
    return Mat3(add(a.x, scaled(b.x, weight)), add(a.y, scaled(b.y, weight)), add(a.z, scaled(b.z, weight)))


cdef inline Mat3 times(Mat3 a, double factor) noexcept nogil:
    return Mat3(scaled(a.x, factor), scaled(a.y, factor), scaled(a.z, factor))


cdef inline double trace(Mat3 a) noexcept nogil:
    return a.x.x + a.y.y + a.z.z


cdef inline Mat3 transposed(Mat3 a) noexcept nogil:
    return Mat3(Vec3(a.x.x, a.y.x, a.z.x), Vec3(a.x.y, a.y.y, a.z.y), Vec3(a.x.z, a.y.z, a.z.z))


cdef inline Vec3 applied(Mat3 a, Vec3 vector) noexcept nogil:
    return Vec3(dot(a.x, vector), dot(a.y, vector), dot(a.z, vector))


cdef inline Mat3 product(Mat3 a, Mat3 b) noexcept nogil:
    cdef Mat3 columns = transposed(b)
    return Mat3(applied(columns, a.x), applied(columns, a.y), applied(columns, a.z))


cdef inline Mat3 transformed(Mat3 by, Mat3 covariance) noexcept nogil:
    """The covariance of `by` times the error."""
    return product(product(by, covariance), transposed(by))


cdef inline Mat3 rotation_of(Quat q) noexcept nogil:
    cdef Axes axes = axes_of(q)
    return transposed(Mat3(axes.x, axes.y, axes.z))


cdef inline Mat3 inverse_covariance(Mat3 a) noexcept nogil:
    """A singular covariance gives all zeros, which carries no information."""
    cdef Mat3 inverse
    return inverse if invert(<double*>&a, <double*>&inverse, 3, 3) > 0 else identity_times(0)
