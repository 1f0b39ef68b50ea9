"""An attitude with its covariance: what the verifier and the filter hand each other without Python objects."""
cimport cython
from libc.math cimport M_PI, sqrt

from flightsw_ext.maths.vector cimport Quat, normalised

cdef double ARCSEC = M_PI / 648000


@cython.final
cdef class Estimate:
    """The covariance is of a small turn about the camera's axes, in square radians."""

    def assign(self, quaternion, double sigma_rad):
        cdef int i, j
        self.attitude = normalised(Quat(quaternion[0], quaternion[1], quaternion[2], quaternion[3]))
        for i in range(3):
            for j in range(3):
                self.covariance[i][j] = sigma_rad * sigma_rad * (i == j)

    def quaternion(self):
        return self.attitude.x, self.attitude.y, self.attitude.z, self.attitude.w

    def variances(self):
        return self.covariance[0][0], self.covariance[1][1], self.covariance[2][2]

    def largest_sigma_rad(self):
        return sqrt(max(self.covariance[0][0], self.covariance[1][1], self.covariance[2][2]))

    def uncertainty(self, double extra_x, double extra_y, double extra_z):
        """Sigmas in arcseconds and the covariance (xx, xy, xz, yy, yz, zz), with variances added on each axis."""
        cdef double xx = self.covariance[0][0] + extra_x
        cdef double yy = self.covariance[1][1] + extra_y
        cdef double zz = self.covariance[2][2] + extra_z
        return (
            (min(sqrt(xx), M_PI) / ARCSEC, min(sqrt(yy), M_PI) / ARCSEC, min(sqrt(zz), M_PI) / ARCSEC),
            (xx, self.covariance[0][1], self.covariance[0][2], yy, self.covariance[1][2], zz),
        )
