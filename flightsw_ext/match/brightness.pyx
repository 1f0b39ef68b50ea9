"""Centroid noise against brightness, learnt from the residuals of spots that come with only a magnitude.

Stars are classed by their catalogue magnitude, which no change of exposure can shift. Only the classes' ratios are
learnt here, and only if they differ clearly; the overall level is the calibration's.
"""
cimport cython
from libc.math cimport log

from flightsw_ext.match.field cimport BRIGHTNESS_CLASSES, brightness_class
from flightsw_ext.match.fit cimport Fit, Match, predicted_covariance
from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.maths.covariance cimport PixelCovariance
from flightsw_ext.maths.vector cimport square

cdef int LEAST_STARS = 6  # with fewer, each residual is mostly the other stars' errors
cdef double MEMORY = 0.95  # from one review to the next
cdef double PRIOR_FREEDOM = 10  # that pulls a class towards the mean
cdef double CLEARLY = 0.05  # log-likelihood for each degree of freedom: sigmas that differ by half
cdef double LEAST_EVIDENCE = 25  # log-likelihood; sixteen equal classes reach it once in 100,000
cdef double WIDEST_RATIO = 25


@cython.final
cdef class NoiseByBrightness:
    def __init__(self):
        self.make_even()

    cpdef void add(self, Verifier verifier):
        """Take in the residuals of a verified frame."""
        cdef const Fit* fit = &verifier.fit
        cdef const Match* match
        cdef PixelCovariance pull
        cdef int i, kind
        if fit.count < LEAST_STARS or verifier.spots.is_weighed:
            return
        for i in range(fit.count):
            match = &fit.matches[i]
            if match.blur > 0.1 * match.noise.xx:
                continue
            pull, kind = predicted_covariance(fit, match, fit.states), brightness_class(verifier.sky, match.star)
            self.squares[kind] += square(match.residual.x) + square(match.residual.y)
            self.freedom[kind] += 2 - (pull.xx + pull.yy) / match.noise.xx

    def review(self):
        """Work out the classes' variances over the mean."""
        cdef double squares = 1e-12, freedom = 1e-12, evidence = 0, ratio
        cdef int kind
        for kind in range(BRIGHTNESS_CLASSES):
            squares, freedom = squares + self.squares[kind], freedom + self.freedom[kind]
        for kind in range(BRIGHTNESS_CLASSES):
            ratio = (self.squares[kind] * freedom / squares + PRIOR_FREEDOM) / (self.freedom[kind] + PRIOR_FREEDOM)
            self.relative_variance[kind] = min(max(ratio, 1 / WIDEST_RATIO), WIDEST_RATIO)
            evidence -= self.freedom[kind] / 2 * log(self.relative_variance[kind])
            self.squares[kind] *= MEMORY
            self.freedom[kind] *= MEMORY
        if evidence < max(LEAST_EVIDENCE, CLEARLY * freedom):
            self.make_even()

    def apply(self, Verifier verifier not None):
        verifier.field.relative_variance = self.relative_variance

    cdef void make_even(self) noexcept:
        cdef int kind
        for kind in range(BRIGHTNESS_CLASSES):
            self.relative_variance[kind] = 1
