"""Finding the stars that a companion, which no catalogue lists, pulls off their places.

Such a star's residual is the same in every frame, so the filter cannot average it out, and a bright one can carry a
large share of the fit. Its mean residual is treated as the blur of a merged double. Only the worst few are treated so,
and only when they stand out from the rest: a camera that has moved biases every star, and that must stay in sight.
"""
cimport cython
from libc.string cimport memset

from flightsw_ext.lens cimport Point
from flightsw_ext.match.field cimport MAX_PULLED, Pulled
from flightsw_ext.match.fit cimport Fit, Match
from flightsw_ext.match.spots cimport MAX_SPOTS
from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.maths.ranking cimport Ranked, sort_ranked
from flightsw_ext.maths.vector cimport square

cdef enum:
    SLOTS = 512  # a power of two
    LEAST_STARS = 10  # with fewer, each residual is mostly the other stars' errors
    MEMORY_FRAMES = 16

cdef double STANDS_OUT = 5  # times the mean square that is expected; by chance, one star in 150

ctypedef struct Record:
    int star, frames
    Point mean  # of its residuals


@cython.final
cdef class Companions:
    cdef Record[SLOTS] records

    def __init__(self):
        memset(self.records, -1, sizeof(self.records))

    def learn(self, Verifier verifier not None):
        """Take in the residuals of a verified frame, and tell the verifier which stars to trust less from now on."""
        cdef const Fit* fit = &verifier.fit
        cdef Ranked[MAX_SPOTS + 1] outliers
        cdef const Record* record
        cdef double total = 0
        cdef int i, count = 0
        if fit.count < LEAST_STARS:
            return
        for i in range(fit.count):
            record = self.add(&fit.matches[i])
            outliers[i] = Ranked(bias_in_sigmas(record, &fit.matches[i]), i)
            total += outliers[i].key
        for i in range(fit.count):
            if outliers[i].key > STANDS_OUT * max((total - outliers[i].key) / (fit.count - 1), 1.0):
                outliers[count] = Ranked(-outliers[i].key, i)
                count += 1
        sort_ranked(outliers, count)
        verifier.field.pulled_count = min(count, <int>MAX_PULLED)
        for i in range(verifier.field.pulled_count):
            record = &self.records[fit.matches[outliers[i].item].star & (SLOTS - 1)]
            verifier.field.pulled[i] = Pulled(record.star, square(record.mean.x) + square(record.mean.y))

    cdef const Record* add(self, const Match* match) noexcept:
        cdef Record* record = &self.records[match.star & (SLOTS - 1)]
        if record.star != match.star:
            record[0] = Record(match.star, 0, Point(0, 0))
        record.frames = min(record.frames + 1, <int>MEMORY_FRAMES)
        record.mean.x += (match.residual.x - record.mean.x) / record.frames
        record.mean.y += (match.residual.y - record.mean.y) / record.frames
        return record


cdef inline double bias_in_sigmas(const Record* record, const Match* match) noexcept:
    """The square of the mean residual, over what the star's own noise would leave in that many frames."""
    cdef double variance = match.noise.xx + match.noise.yy - 2 * match.blur
    return (square(record.mean.x) + square(record.mean.y)) * record.frames / variance
