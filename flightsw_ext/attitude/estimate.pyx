"""An attitude with its covariance, and the algebra of covariances. Python cannot change either object."""
cimport cython
from libc.math cimport INFINITY, M_PI, log, sqrt

from flightsw_ext.maths.matrix cimport (
    Mat3,
    applied,
    identity_times,
    inverse_covariance,
    outer,
    plus,
    product,
    quaternion_from,
    rotation_of,
    times,
    trace,
    transformed,
    triple_of,
    vector_of,
)
from flightsw_ext.maths.symmetric cimport invert
from flightsw_ext.maths.vector cimport Quat, Vec3, dot, multiply, normalised, scaled, turn_between, turned

cdef double ARCSEC = M_PI / 648000


cdef Covariance new_covariance(Mat3 matrix):
    cdef Covariance covariance = Covariance.__new__(Covariance)
    covariance.matrix = matrix
    return covariance


cdef Estimate new_estimate(Quat attitude, Mat3 covariance):
    cdef Estimate estimate = Estimate.__new__(Estimate)
    estimate.attitude, estimate.covariance = attitude, new_covariance(covariance)
    return estimate


def along(vector, double share=1):
    """The covariance of an error that lies along this vector, with that share of its square as the variance."""
    return new_covariance(times(outer(vector_of(vector)), share))


def isotropic(double variance):
    return new_covariance(identity_times(variance))


def rotated(quaternion, vector):
    return triple_of(applied(rotation_of(quaternion_from(quaternion)), vector_of(vector)))


def total(terms):
    """The sum of some covariances."""
    cdef Mat3 matrix = identity_times(0)
    for term in terms:
        matrix = plus(matrix, 1, (<Covariance?>term).matrix)
    return new_covariance(matrix)


@cython.final
@cython.no_gc
@cython.freelist(16)
cdef class Covariance:
    """Of a small turn or a rate, about three axes."""

    def __init__(self, double xx, double xy, double xz, double yy, double yz, double zz):
        self.matrix = Mat3(Vec3(xx, xy, xz), Vec3(xy, yy, yz), Vec3(xz, yz, zz))

    def __add__(self, Covariance other not None):
        return new_covariance(plus(self.matrix, 1, other.matrix))

    def __mul__(self, double factor):
        return new_covariance(times(self.matrix, factor))

    def terms(self):
        """xx, xy, xz, yy, yz and zz."""
        return self.matrix.x.x, self.matrix.x.y, self.matrix.x.z, self.matrix.y.y, self.matrix.y.z, self.matrix.z.z

    def sigmas(self):
        return sqrt(self.matrix.x.x), sqrt(self.matrix.y.y), sqrt(self.matrix.z.z)

    def sigmas_arcsec(self):
        """The sigmas are capped at half a turn, since no attitude is out by more."""
        cdef Vec3 sigmas = Vec3(sqrt(self.matrix.x.x), sqrt(self.matrix.y.y), sqrt(self.matrix.z.z))
        return min(sigmas.x, M_PI) / ARCSEC, min(sigmas.y, M_PI) / ARCSEC, min(sigmas.z, M_PI) / ARCSEC

    def largest_sigma(self):
        return sqrt(max(self.matrix.x.x, self.matrix.y.y, self.matrix.z.z))

    def trace(self):
        return trace(self.matrix)

    def bound(self, double sigmas, offset):
        """On each axis, the size of the offset plus that many sigmas."""
        cdef Vec3 shift = vector_of(offset)
        return (
            abs(shift.x) + sigmas * sqrt(self.matrix.x.x),
            abs(shift.y) + sigmas * sqrt(self.matrix.y.y),
            abs(shift.z) + sigmas * sqrt(self.matrix.z.z),
        )

    def chi2(self, vector):
        """The square of a vector's length in sigmas."""
        cdef Vec3 error = vector_of(vector)
        return dot(error, applied(inverse_covariance(self.matrix), error))

    def best_multiple(self, vector, target):
        """The multiple of a vector that comes nearest to the target, in sigmas."""
        cdef Vec3 weighted = applied(inverse_covariance(self.matrix), vector_of(vector))
        cdef double norm = dot(weighted, vector_of(vector))
        return dot(weighted, vector_of(target)) / norm if norm > 0 else 0.0

    def log_density(self, vector):
        """Of a Gaussian with this covariance, at that vector, but for a constant."""
        cdef Vec3 error = vector_of(vector)
        cdef Mat3 inverse
        cdef double determinant = invert(<double*>&self.matrix, <double*>&inverse, 3, 3)
        return -(dot(error, applied(inverse, error)) + log(determinant)) / 2 if determinant > 0 else -INFINITY

    def rotated(self, quaternion):
        """About the axes that the quaternion takes these to."""
        return new_covariance(transformed(rotation_of(quaternion_from(quaternion)), self.matrix))


@cython.final
@cython.no_gc
@cython.freelist(8)
cdef class Estimate:
    """The covariance is of a small turn about the camera's axes, in square radians."""

    def __init__(self, quaternion, Covariance covariance not None):
        self.attitude, self.covariance = normalised(quaternion_from(quaternion)), covariance

    def quaternion(self):
        return self.attitude.x, self.attitude.y, self.attitude.z, self.attitude.w

    def turn_to(self, Estimate other not None):
        """The rotation vector that takes this attitude to the other."""
        return triple_of(turn_between(self.attitude, other.attitude))

    def turned(self, turn):
        return new_estimate(turned(self.attitude, vector_of(turn)), self.covariance.matrix)

    def widened(self, Covariance extra not None):
        return new_estimate(self.attitude, plus(self.covariance.matrix, 1, extra.matrix))

    def in_frame(self, quaternion):
        """The attitude of another frame. The quaternion takes this frame's vectors to that one's."""
        cdef Quat q = quaternion_from(quaternion)
        cdef Quat attitude = normalised(multiply(self.attitude, Quat(-q.x, -q.y, -q.z, q.w)))
        return new_estimate(attitude, transformed(rotation_of(q), self.covariance.matrix))

    def blended(self, Estimate other not None, double weight):
        """The mean and covariance of a mixture that gives the other that weight."""
        cdef Vec3 apart = turn_between(self.attitude, other.attitude)
        cdef Mat3 mean = plus(times(self.covariance.matrix, 1 - weight), weight, other.covariance.matrix)
        cdef Mat3 covariance = plus(mean, weight * (1 - weight), outer(apart))
        return new_estimate(turned(self.attitude, scaled(apart, weight)), covariance)

    def fused(self, Estimate other not None):
        """The least-squares mean of two estimates whose errors are independent."""
        cdef Mat3 own = self.covariance.matrix, theirs = other.covariance.matrix
        cdef Mat3 gain = product(own, inverse_covariance(plus(own, 1, theirs)))
        cdef Mat3 covariance = plus(transformed(plus(identity_times(1), -1, gain), own), 1, transformed(gain, theirs))
        cdef Vec3 correction = applied(gain, turn_between(self.attitude, other.attitude))
        return new_estimate(turned(self.attitude, correction), covariance)
