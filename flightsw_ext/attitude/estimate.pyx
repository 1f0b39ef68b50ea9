"""An attitude with its covariance: what the verifier and the filter hand each other. Python cannot change one."""
cimport cython
from libc.math cimport M_PI, sqrt

from flightsw_ext.maths.vector cimport Quat, Vec3, normalised, turn_between

cdef double ARCSEC = M_PI / 648000


@cython.final
cdef class Estimate:
    """The covariance is of a small turn about the camera's axes, in square radians."""

    def __init__(self, quaternion, double sigma_rad):
        cdef int i, j
        self.attitude = normalised(Quat(quaternion[0], quaternion[1], quaternion[2], quaternion[3]))
        for i in range(3):
            for j in range(3):
                self.covariance[i][j] = sigma_rad * sigma_rad * (i == j)

    def quaternion(self):
        return self.attitude.x, self.attitude.y, self.attitude.z, self.attitude.w

    def variances(self):
        return self.covariance[0][0], self.covariance[1][1], self.covariance[2][2]

    cpdef double largest_sigma_rad(self) noexcept:
        return sqrt(max(self.covariance[0][0], self.covariance[1][1], self.covariance[2][2]))

    def turn_to(self, Estimate other not None):
        """The rotation vector that takes this attitude to the other."""
        cdef Vec3 turn = turn_between(self.attitude, other.attitude)
        return turn.x, turn.y, turn.z

    cpdef Estimate widened(self, double extra_x, double extra_y, double extra_z):
        """A copy with variances added on each axis."""
        cdef Estimate wider = Estimate.__new__(Estimate)
        wider.attitude, wider.covariance = self.attitude, self.covariance
        wider.covariance[0][0] += extra_x
        wider.covariance[1][1] += extra_y
        wider.covariance[2][2] += extra_z
        return wider

    cpdef Estimate plus_share_of(self, Estimate other, double share):
        """A copy with that share of the other's covariance added."""
        cdef Estimate wider = Estimate.__new__(Estimate)
        cdef int i, j
        wider.attitude = self.attitude
        for i in range(3):
            for j in range(3):
                wider.covariance[i][j] = self.covariance[i][j] + share * other.covariance[i][j]
        return wider

    def uncertainty(self):
        """Sigmas in arcseconds, and the covariance as xx, xy, xz, yy, yz, zz."""
        cdef double xx = self.covariance[0][0], yy = self.covariance[1][1], zz = self.covariance[2][2]
        return (
            (min(sqrt(xx), M_PI) / ARCSEC, min(sqrt(yy), M_PI) / ARCSEC, min(sqrt(zz), M_PI) / ARCSEC),
            (xx, self.covariance[0][1], self.covariance[0][2], yy, self.covariance[1][2], zz),
        )
