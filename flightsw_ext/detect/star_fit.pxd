"""Fitting the profile to one patch, for a star's flux and place, by least squares weighted with each pixel's noise.

A pixel's variance is the sky's, plus the photon noise of the star's light on it, plus an allowance for the model's
error. That allowance starts wide and narrows, so that a star can be reached from a pixel away, while a hit or a hot
pixel that stands far above the model loses its weight.
"""
from libc.math cimport fabs

from flightsw_ext.detect.patch cimport Patch
from flightsw_ext.detect.profile cimport Profile, Trail, shine
from flightsw_ext.detect.star_loops cimport Light, StarModel, StarSums, linear_flux, star_sums
from flightsw_ext.maths.covariance cimport PixelCovariance
from flightsw_ext.maths.symmetric cimport inner, invert
from flightsw_ext.maths.vector cimport square

cdef enum:
    MAX_ITERATIONS = 8

ctypedef struct StarFit:
    double x, y  # from the patch's centre
    double flux, flux_variance
    PixelCovariance covariance
    double explained  # the sum of squares that the star accounts for
    double photon_excess, photon_weight  # sums whose ratio corrects the photon noise


cdef inline double improve(
    StarFit* fit, const Patch* patch, const Light* light, const Profile* profile, StarModel model
) noexcept nogil:
    """One Gauss-Newton step. Returns how far it moved the star, in pixels along x and y together; or -1."""
    cdef double[9] inverse
    cdef StarSums sums
    star_sums(&patch.lit, light, model, &sums)
    fit.explained, fit.photon_excess, fit.photon_weight = sums.explained, sums.photon_excess, sums.photon_weight
    if not (sums.trust >= 0.6 * patch.usable and invert(sums.normal, inverse, 3, 3)):
        return -1
    cdef const double* gradient = sums.gradient
    cdef double misfit = max(sums.chi2 / (sums.trust - 3), 1.0)
    cdef double step_x = inner(&inverse[3], gradient, 3), step_y = inner(&inverse[6], gradient, 3)
    cdef double moved = fabs(step_x) + fabs(step_y), damping = min(profile.shape.sigma / (moved + 1e-9), 1.0)
    fit.x, fit.y = fit.x + damping * step_x, fit.y + damping * step_y
    fit.flux, fit.flux_variance = max(fit.flux + inner(inverse, gradient, 3), 0.3 * fit.flux), misfit * inverse[0]
    fit.covariance = PixelCovariance(misfit * inverse[4], misfit * inverse[5], misfit * inverse[8])
    return moved


cdef inline bint fit_star(
    StarFit* fit, const Patch* patch, const Profile* profile, Trail trail, double counts_an_electron, double most_flux
) noexcept nogil:
    """`most_flux` bounds the first guess, so that a hit does not pass for the star. False if the fit fails."""
    cdef double moved, doubt_px = 0.3
    cdef StarModel model = StarModel(0, patch.sky_variance, counts_an_electron, 0, 0)
    cdef Light light
    cdef int iteration
    fit.x = fit.y = 0
    shine(&light, &patch.lit, profile, trail, 0, 0)
    fit.flux = min(<double>linear_flux(&patch.lit, &light), most_flux)
    if not fit.flux > 0:
        return False
    for iteration in range(MAX_ITERATIONS):
        if iteration:
            shine(&light, &patch.lit, profile, trail, fit.x, fit.y)
        # Pixels differ in gain by about 1%.
        model.flux, model.gain_error, model.doubt_px = fit.flux, 0.012 + doubt_px, doubt_px
        moved = improve(fit, patch, &light, profile, model)
        if moved < 0:
            return False
        if doubt_px < 0.01 and square(moved) < 0.1 * (fit.covariance.xx + fit.covariance.yy):
            return True
        doubt_px = max(doubt_px / 8, min(moved / 4, doubt_px), 0.003)
    return doubt_px < 0.1
