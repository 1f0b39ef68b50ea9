"""Fitting the profile to one patch, for a star's flux and place, by least squares weighted with each pixel's noise.

A pixel's variance is the sky's, plus the photon noise of the star's light on it, plus an allowance for the model's
error. That allowance starts wide and narrows, so that a star can be reached from a pixel away, while a hit or a hot
pixel that stands far above the model loses its weight.
"""
from libc.math cimport fabs

from flightsw_ext.detect.patch cimport Patch
from flightsw_ext.detect.profile cimport Light, Profile, Trail, light_at
from flightsw_ext.maths.covariance cimport PixelCovariance
from flightsw_ext.maths.symmetric cimport inner, invert
from flightsw_ext.maths.vector cimport square

cdef enum:
    MAX_ITERATIONS = 8
    OUTLIER_CHI2 = 20  # a pixel this far above the model has half its weight

ctypedef struct StarFit:
    double x, y  # from the patch's centre
    double flux, flux_variance
    PixelCovariance covariance
    double explained  # the sum of squares that the star accounts for
    double photon_excess, photon_weight  # sums whose ratio corrects the photon noise


cdef inline double linear_flux(const Patch* patch, const Profile* profile, Trail trail) noexcept nogil:
    cdef double share, products = 0, squares = 1e-30
    cdef int i
    for i in range(patch.lit_count):
        share = light_at(profile, trail, patch.lit[i].x, patch.lit[i].y).share
        products, squares = products + share * patch.lit[i].value, squares + share * share
    return products / squares


cdef inline double improve(
    StarFit* fit, const Patch* patch, const Profile* profile, Trail trail, double counts_an_electron, double doubt_px
) noexcept nogil:
    """One Gauss-Newton step. Returns how far it moved the star, in pixels along x and y together; or -1."""
    cdef double[9] normal = [0, 0, 0, 0, 0, 0, 0, 0, 0], inverse
    cdef double[3] gradient = [0, 0, 0], slopes
    cdef double model, residual, variance, chi2, trust, total_chi2 = 0, total_trust = 0
    cdef double gain_error = 0.012 + doubt_px  # pixels differ in gain by about 1%
    cdef Light light
    cdef int i, j, k
    fit.explained = fit.photon_excess = fit.photon_weight = 0
    for i in range(patch.lit_count):
        light = light_at(profile, trail, patch.lit[i].x - fit.x, patch.lit[i].y - fit.y)
        model, slopes = fit.flux * light.share, [light.share, fit.flux * light.dx, fit.flux * light.dy]
        residual, variance = patch.lit[i].value - model, patch.sky_variance + counts_an_electron * model
        variance += square(gain_error * model) + square(doubt_px) * (square(slopes[1]) + square(slopes[2]))
        chi2 = residual * residual / variance
        trust = 1 / (1 + square(square(chi2 / OUTLIER_CHI2))) if residual > 0 else 1
        for j in range(3):
            gradient[j] += trust / variance * slopes[j] * residual
            for k in range(3):
                normal[3 * j + k] += trust / variance * slopes[j] * slopes[k]
        total_chi2, total_trust = total_chi2 + trust * chi2, total_trust + trust
        fit.explained += model * (2 * (model + trust * residual) - model)
        fit.photon_excess += trust * (min(chi2, <double>OUTLIER_CHI2) - 1) * counts_an_electron * model / variance
        fit.photon_weight += trust * square(counts_an_electron * model / variance)
    if total_trust < 0.6 * patch.lit_count or not invert(normal, inverse, 3, 3):
        return -1
    cdef double misfit = max(total_chi2 / (total_trust - 3), 1.0)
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
    cdef int _iteration
    fit.x = fit.y = 0
    fit.flux = min(linear_flux(patch, profile, trail), most_flux)
    if not fit.flux > 0:
        return False
    for _iteration in range(MAX_ITERATIONS):
        moved = improve(fit, patch, profile, trail, counts_an_electron, doubt_px)
        if moved < 0:
            return False
        if doubt_px < 0.01 and square(moved) < 0.1 * (fit.covariance.xx + fit.covariance.yy):
            return True
        doubt_px = max(doubt_px / 8, min(moved / 4, doubt_px), 0.003)
    return doubt_px < 0.1
