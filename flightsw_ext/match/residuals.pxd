cimport cython

from flightsw_ext.match.spots cimport MAX_SPOTS
from flightsw_ext.match.terms cimport COLUMNS, MOST_NUISANCES, StarRows
from flightsw_ext.maths.covariance cimport PixelCovariance
from flightsw_ext.maths.vector cimport Quat

ctypedef struct Star:
    StarRows rows
    double[MOST_NUISANCES] dx, dy
    PixelCovariance weight
    double variance, blur  # as the verifier assumed: of the centroid on one axis, and of a merged double
    double miss_x, miss_y  # what the learnt terms leave of the residual
    int number  # its row in the tables


@cython.final
cdef class FrameResiduals:
    cdef Star[MAX_SPOTS + 1] stars
    cdef readonly int count
    cdef int nuisances
    cdef Quat attitude
    cdef double[MOST_NUISANCES][MOST_NUISANCES] covariance
    cdef double[MOST_NUISANCES][COLUMNS] turns  # how far each column turns the frame's own attitude
    cdef double[3][COLUMNS] normals  # of the focal length and the axis, against every column
    cdef readonly double misfit, free_misfit, assumed_misfit
