from libc.math cimport atan2, cos, sin, sqrt

from flightsw_ext.maths.vector cimport Vec3, square, unit

cdef extern from * nogil:
    bint likely_is "__builtin_expect"(long value, long expected)

ctypedef struct Point:
    double x, y

ctypedef struct Lens:
    double width, height
    double focal, aspect  # pixels along x; the same along y is focal * aspect
    double axis_x, axis_y
    double k1, k2, k3, k4  # radial
    double divisor1, divisor2, divisor3  # radial, under the line: OpenCV's rational terms
    double p1, p2  # tangential
    double flip  # -1 when mirrored
    bint fisheye, distorted, high_order  # the last when there are terms past k3

# A distorted position on the image plane, in focal lengths, and its symmetric derivative.
ctypedef struct Distorted:
    double x, y, dxx, dxy, dyy

cdef Lens lens_from(object values) except *


cdef inline bint is_fisheye(const Lens* lens) noexcept nogil:
    """Marked as rare, so that the pinhole's code stays small enough to be inlined."""
    return likely_is(lens.fisheye, False)


cdef inline double widest_fisheye_rad() noexcept nogil:
    """From the axis. Further out a sensor's corners are dark."""
    return 2.4


cdef inline Point flattened(const Lens* lens, Vec3 ray) noexcept nogil:
    """The ray's place on the image plane, before mirroring and distortion."""
    cdef double across, scale
    if is_fisheye(lens):
        across = sqrt(ray.x * ray.x + ray.y * ray.y) + 1e-300
        scale = atan2(across, ray.z) / across
    else:
        scale = 1 / ray.z
    return Point(ray.x * scale, ray.y * scale)


cdef inline Vec3 lifted(const Lens* lens, double x, double y) noexcept nogil:
    """The inverse of `flattened`, as a unit vector."""
    cdef double radius, angle, scale
    if not is_fisheye(lens):
        scale = 1 / sqrt(x * x + y * y + 1)
        return Vec3(x * scale, y * scale, scale)
    radius = sqrt(x * x + y * y) + 1e-300
    angle = min(radius, widest_fisheye_rad())
    return Vec3(x * sin(angle) / radius, y * sin(angle) / radius, cos(angle))


cdef inline double angle_at(const Lens* lens, double radius) noexcept nogil:
    """From the axis, of the rays that far out on the image plane."""
    return min(radius, widest_fisheye_rad()) if is_fisheye(lens) else atan2(radius, 1)


cdef inline bint faces(const Lens* lens, Vec3 ray) noexcept nogil:
    if is_fisheye(lens):
        return ray.z > cos(widest_fisheye_rad()) * sqrt(ray.x ** 2 + ray.y ** 2 + ray.z ** 2)
    return ray.z > 0


cdef inline Distorted distort(const Lens* lens, double x, double y) noexcept nogil:
    if not lens.distorted:
        return Distorted(x, y, 1, 0, 1)
    cdef double r2 = x * x + y * y, divisor
    cdef double radial = 1 + r2 * (lens.k1 + r2 * (lens.k2 + r2 * lens.k3))
    cdef double slope = 2 * lens.k1 + r2 * (4 * lens.k2 + r2 * 6 * lens.k3)
    if likely_is(lens.high_order, False):
        divisor = 1 + r2 * (lens.divisor1 + r2 * (lens.divisor2 + r2 * lens.divisor3))
        radial = (radial + lens.k4 * square(r2 * r2)) / divisor
        slope += 8 * lens.k4 * r2 * r2 * r2
        slope = (slope - radial * (2 * lens.divisor1 + r2 * (4 * lens.divisor2 + r2 * 6 * lens.divisor3))) / divisor
    return Distorted(
        x * radial + 2 * lens.p1 * x * y + lens.p2 * (r2 + 2 * x * x),
        y * radial + 2 * lens.p2 * x * y + lens.p1 * (r2 + 2 * y * y),
        radial + slope * x * x + 2 * lens.p1 * y + 6 * lens.p2 * x,
        slope * x * y + 2 * lens.p1 * x + 2 * lens.p2 * y,
        radial + slope * y * y + 2 * lens.p2 * x + 6 * lens.p1 * y,
    )


cdef inline bint folded(Distorted distorted) noexcept nogil:
    """Far outside the field a distortion polynomial turns back, and would put stars on the sensor."""
    return distorted.dxx <= 0 or distorted.dxx * distorted.dyy - distorted.dxy * distorted.dxy < 0.05


cdef inline Point pixel_of(const Lens* lens, Distorted distorted) noexcept nogil:
    return Point(lens.axis_x + lens.focal * distorted.x, lens.axis_y + lens.focal * lens.aspect * distorted.y)


cdef inline Point project(const Lens* lens, Vec3 ray) noexcept nogil:
    cdef Point flat = flattened(lens, ray)
    return pixel_of(lens, distort(lens, lens.flip * flat.x, flat.y))


cdef inline Vec3 unproject(const Lens* lens, double pixel_x, double pixel_y) noexcept nogil:
    cdef double want_x = (pixel_x - lens.axis_x) / lens.focal
    cdef double want_y = (pixel_y - lens.axis_y) / (lens.focal * lens.aspect)
    cdef double x = want_x, y = want_y, factor
    cdef Distorted distorted
    cdef int _step
    for _step in range(12 if lens.distorted else 0):  # Newton's method
        distorted = distort(lens, x, y)
        if folded(distorted) or square(want_x - distorted.x) + square(want_y - distorted.y) < 1e-22:
            break
        factor = 1 / (distorted.dxx * distorted.dyy - distorted.dxy * distorted.dxy)
        x += factor * (distorted.dyy * (want_x - distorted.x) - distorted.dxy * (want_y - distorted.y))
        y += factor * (distorted.dxx * (want_y - distorted.y) - distorted.dxy * (want_x - distorted.x))
    return lifted(lens, lens.flip * x, y)


cdef inline bint on_sensor(const Lens* lens, Point pixel) noexcept nogil:
    return (pixel.x >= -0.5) & (pixel.x <= lens.width - 0.5) & (pixel.y >= -0.5) & (pixel.y <= lens.height - 0.5)


cdef inline double corner_radius(const Lens* lens) noexcept nogil:
    """On the image plane and before distortion, of the furthest ray from the axis that the sensor sees."""
    cdef double largest = 0
    cdef Point flat
    cdef int corner
    for corner in range(4):
        flat = flattened(lens, unproject(lens, (corner & 1) * lens.width - 0.5, (corner >> 1) * lens.height - 0.5))
        largest = max(largest, sqrt(flat.x * flat.x + flat.y * flat.y))
    return largest


cdef inline Vec3 zoomed_ray(const Lens* lens, Vec3 ray, double zoom) noexcept nogil:
    """The ray that the same pixel would have if the focal length were divided by `zoom`."""
    if not is_fisheye(lens):
        return unit(Vec3(ray.x * zoom, ray.y * zoom, ray.z))
    cdef Point flat = flattened(lens, ray)
    return lifted(lens, flat.x * zoom, flat.y * zoom)


cdef inline void turn_fisheye(Vec3 ray, Point flat, double* along_x, double* along_y) noexcept nogil:
    """How a turn about the camera's x or y moves a point: by the angle along its radius, and by less across that."""
    cdef double across2 = ray.x * ray.x + ray.y * ray.y, gain = 1, xx = 1, xy = 0
    if across2 > 1e-20:
        gain = ray.z * sqrt((flat.x * flat.x + flat.y * flat.y) / across2)
        xx, xy = ray.x * ray.x / across2, ray.x * ray.y / across2
    along_x[0], along_x[1] = xy * (1 - gain), -xx - (1 - xx) * gain
    along_y[0], along_y[1] = 1 - xx + xx * gain, -xy * (1 - gain)


cdef inline bint project_with_derivatives(
    const Lens* lens, Vec3 ray, bint only_on_sensor, bint with_terms, Point* pixel, double* dx, double* dy
) noexcept nogil:
    """Project a ray. Returns False, with no derivatives, if the pixel must be on the sensor and is not.

    The first three derivatives are for a small turn of the camera. With `with_terms` five more follow, for the
    logarithm of the focal length, the axis's x and y, k1 and k2.
    """
    cdef Point flat = flattened(lens, ray)
    cdef double x = flat.x, y = flat.y
    cdef Distorted distorted = distort(lens, lens.flip * x, y)
    pixel[0] = pixel_of(lens, distorted)
    if only_on_sensor and (not on_sensor(lens, pixel[0]) or not faces(lens, ray) or folded(distorted)):
        return False
    cdef double[3] along_x = [x * y, -1 - x * x, y], along_y = [1 + y * y, -x * y, -x]
    cdef double focal_y = lens.focal * lens.aspect, r2 = x * x + y * y, divisor
    cdef int i
    if is_fisheye(lens):
        turn_fisheye(ray, flat, along_x, along_y)
    for i in range(3):
        dx[i] = lens.focal * (distorted.dxx * lens.flip * along_x[i] + distorted.dxy * along_y[i])
        dy[i] = focal_y * (distorted.dxy * lens.flip * along_x[i] + distorted.dyy * along_y[i])
    if with_terms:
        dx[3], dy[3] = pixel.x - lens.axis_x, pixel.y - lens.axis_y
        dx[4], dy[4], dx[5], dy[5] = 1, 0, 0, 1
        dx[6], dy[6] = lens.focal * lens.flip * x * r2, focal_y * y * r2
        if likely_is(lens.high_order, False):
            divisor = 1 + r2 * (lens.divisor1 + r2 * (lens.divisor2 + r2 * lens.divisor3))
            dx[6], dy[6] = dx[6] / divisor, dy[6] / divisor
        dx[7], dy[7] = dx[6] * r2, dy[6] * r2
    return True
