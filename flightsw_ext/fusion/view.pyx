"""What a head last saw, and two such views set side by side. Covariances and rates are about the body's axes."""
cimport cython
from libc.math cimport sqrt

from flightsw_ext.attitude.estimate cimport Estimate
from flightsw_ext.maths.matrix cimport (
    Mat3,
    applied,
    diagonal,
    identity_times,
    outer,
    plus,
    rotation_of,
    trace,
    transformed,
    transposed,
    vector_of,
)
from flightsw_ext.maths.vector cimport Quat, Vec3, dot, scaled, square

GATE = 40.0  # chi-square with three degrees of freedom: by chance, once in a hundred million


@cython.final
cdef class View:
    """`fix` is from the frame alone, and `filtered` has every doubt that the head has of itself."""

    def __init__(self, int head, mounting, Estimate fix not None, double caution, Estimate filtered not None):
        self.head, self.fix, self.filtered = head, fix.attitude, filtered.attitude
        self.to_body = rotation_of(Quat(mounting[0], mounting[1], mounting[2], mounting[3]))
        self.fix_covariance = plus(identity_times(0), caution, transformed(self.to_body, (<Mat3*>fix.covariance)[0]))
        self.filtered_covariance = transformed(self.to_body, (<Mat3*>filtered.covariance)[0])

    def set_motion(self, rate_rad_s, rate_sigma_rad_s, innovation):
        """All about the camera's axes. What noise cannot explain of the fix's innovation is a manoeuvre."""
        cdef Vec3 sigma = vector_of(rate_sigma_rad_s), turn = applied(self.to_body, vector_of(innovation))
        cdef double size2 = dot(turn, turn), excess2 = 0
        cdef int i
        self.rate = applied(self.to_body, vector_of(rate_rad_s))
        self.rate_covariance = transformed(self.to_body, diagonal(Vec3(sigma.x ** 2, sigma.y ** 2, sigma.z ** 2)))
        cdef Mat3 noise = transformed(transposed(self.to_body), self.fix_covariance)
        for i in range(3):
            excess2 += max(square(innovation[i]) - 4 * (<double*>&noise)[4 * i], 0.0)
        self.manoeuvre = scaled(turn, sqrt(excess2 / size2) if size2 > 0 else 0)

    @property
    def rate_sigma_rad_s(self):
        return sqrt(trace(self.rate_covariance))

    def widen(self, turn, double weight):
        """Add the doubt that the head is out by that turn, whose direction is known to about a fifth of a radian."""
        cdef Mat3 along = outer(vector_of(turn))
        cdef Mat3 doubt = plus(along, 0.04, identity_times(trace(along)))
        self.filtered_covariance = plus(self.filtered_covariance, weight, doubt)

    def widen_unless_harmless(self, turn, double weight):
        cdef Vec3 vector = vector_of(turn)
        self.widen(turn, weight * unless_harmless(dot(vector, vector)))


@cython.final
cdef class Comparison:
    @property
    def difference(self):
        """The turn from the other's body attitude to this one's."""
        return self.turn.x, self.turn.y, self.turn.z

    @property
    def rate_rad_s(self):
        return self.rate.x, self.rate.y, self.rate.z

    @property
    def sigmas_rad(self):
        """Of the difference: from the two fixes, the motion between them, and the alignment."""
        return sqrt(self.covariance.x.x), sqrt(self.covariance.y.y), sqrt(self.covariance.z.z)

    def chi2(self, turn):
        """Of a difference like this one's. A harmless one is always within the gate, and left to the alignment."""
        cdef Vec3 vector = vector_of(turn)
        return dot(vector, applied(self.weight, vector))
