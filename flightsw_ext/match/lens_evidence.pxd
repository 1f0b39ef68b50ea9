cimport cython

from flightsw_ext.match.terms cimport COLUMNS, TERMS, StarRows

cdef enum:
    MOST_TRACKS = 256
    SLOTS = 1024  # a power of two

# One star's sums over a block of frames.
ctypedef struct Track:
    StarRows rows
    double variance, blur, miss_x, miss_y, miss_squares
    int number, frames


@cython.final
cdef class LensEvidence:
    cdef readonly int frames  # in the open block
    cdef int track_count
    cdef double freedom, coordinates  # sums over the block's frames
    cdef short[SLOTS] slots
    cdef Track[MOST_TRACKS] tracks
    cdef double[COLUMNS][COLUMNS] information, block  # each has its gradient in the residual's column
    cdef double[COLUMNS] mean
    cdef double[TERMS][TERMS] covariance

    cdef double factor(
        self, double[TERMS][TERMS] lower, double* whitened, object sigmas, double roughness_px
    ) except? -1
    cdef void shift(self, int term, double amount) noexcept
    cdef double left_of(self, const Track* track) noexcept
