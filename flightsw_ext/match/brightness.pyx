"""Centroid noise against brightness, learnt from the residuals of spots that come with only a magnitude.

Stars are classed by their catalogue magnitude, which no change of exposure can shift. Only the classes' ratios are
learnt here; the overall level is the noise model's.
"""
cimport cython

from flightsw_ext.match.field cimport BRIGHTNESS_CLASSES, brightness_class
from flightsw_ext.match.fit cimport Fit, Match, predicted_covariance
from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.maths.covariance cimport PixelCovariance
from flightsw_ext.maths.vector cimport square

cdef double PRIOR_FREEDOM = 50  # that pulls a class towards the mean; so many give a variance to 20%


@cython.final
cdef class NoiseByBrightness:
    cdef double[BRIGHTNESS_CLASSES] squares, freedom, relative_variance

    def __init__(self):
        for kind in range(BRIGHTNESS_CLASSES):
            self.relative_variance[kind] = 1

    def add(self, Verifier verifier not None):
        """Take in the residuals of a verified frame."""
        cdef const Fit* fit = &verifier.fit
        cdef const Match* match
        cdef PixelCovariance pull
        cdef int i, kind
        for i in range(fit.count):
            match = &fit.matches[i]
            if 10 * match.blur > match.noise.xx:  # its error is a double's, and not its class's
                continue
            pull, kind = predicted_covariance(fit, match, fit.states), brightness_class(verifier.sky, match.star)
            self.squares[kind] += square(match.residual.x) + square(match.residual.y)
            self.freedom[kind] += 2 - (pull.xx + pull.yy) / match.noise.xx

    def review(self, double kept):
        """Work out the classes' variances over the mean, and keep that share of the residuals for the next time."""
        cdef double squares = 1e-12, freedom = 1e-12
        cdef int kind
        for kind in range(BRIGHTNESS_CLASSES):
            squares, freedom = squares + self.squares[kind], freedom + self.freedom[kind]
        for kind in range(BRIGHTNESS_CLASSES):
            self.relative_variance[kind] = self.squares[kind] * freedom / squares + PRIOR_FREEDOM
            self.relative_variance[kind] /= self.freedom[kind] + PRIOR_FREEDOM
            self.squares[kind] *= kept
            self.freedom[kind] *= kept

    def apply(self, Verifier verifier not None):
        verifier.field.relative_variance = self.relative_variance
