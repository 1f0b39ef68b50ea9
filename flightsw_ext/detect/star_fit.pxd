"""Fitting the profile to one patch, for a star's flux and place, by least squares weighted with each pixel's noise.

A pixel's variance is the sky's, plus the photon noise of the star's light on it, plus an allowance for the model's
error. That allowance starts wide and narrows, so that a star can be reached from a pixel away, while a hit or a hot
pixel that stands far above the model loses its weight.

In a Bayer mosaic each colour has a flux of its own, so that neither the star's colour nor its place among the pixels
pulls its centroid.
"""
from libc.math cimport fabs

from flightsw_ext.detect.patch cimport COLOURS, Patch
from flightsw_ext.detect.profile cimport Profile, Trail, shine
from flightsw_ext.detect.star_loops cimport Light, StarModel, StarSums, linear_flux, star_sums
from flightsw_ext.maths.covariance cimport PixelCovariance, determinant_of, inverse_of
from flightsw_ext.maths.symmetric cimport inner, invert
from flightsw_ext.maths.vector cimport square

cdef enum:
    MAX_ITERATIONS = 8

ctypedef struct StarFit:
    double x, y  # from the patch's centre
    double flux, flux_variance
    double[COLOURS] colour_flux
    PixelCovariance covariance
    double explained  # the sum of squares that the star accounts for
    double photon_excess, photon_weight  # sums whose ratio corrects the photon noise


cdef inline double improve(
    StarFit* fit, const Patch* patch, const Light* light, const Profile* profile, StarModel model
) noexcept nogil:
    """One Gauss-Newton step. Returns how far it moved the star, in pixels along x and y together; or -1."""
    cdef double[9] inverse
    cdef StarSums sums
    star_sums(&patch.lit, light, model, 0, patch.lit.count, &sums)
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


cdef inline void sum_each_colour(
    const StarFit* fit, Patch* patch, const Light* light, StarModel model, StarSums* sums
) noexcept nogil:
    """A colour's flux is expected within half of the star's, which matters only when few of its pixels are lit."""
    cdef double prior = 1 / square(0.5 * fit.flux)
    cdef int colour
    for colour in range(COLOURS):
        model.flux = fit.colour_flux[colour]
        star_sums(&patch.lit, light, model, patch.colour_start[colour], patch.colour_start[colour + 1], &sums[colour])
        sums[colour].normal[0] += prior
        sums[colour].gradient[0] += prior * (fit.flux - model.flux)


cdef inline double improve_mosaic(
    StarFit* fit, Patch* patch, const Light* light, const Profile* profile, StarModel model
) noexcept nogil:
    """As `improve`. Each colour's flux is eliminated from the equations for the place, and then follows from it."""
    cdef StarSums[COLOURS] colours
    cdef const StarSums* own
    cdef PixelCovariance normal = PixelCovariance(0, 0, 0)
    cdef double along_x = 0, along_y = 0, chi2 = 0, trust = 0, flux_weight = 0, step
    cdef int colour
    sum_each_colour(fit, patch, light, model, colours)
    fit.explained = fit.photon_excess = fit.photon_weight = 0
    for colour in range(COLOURS):
        own = &colours[colour]
        normal.xx += own.normal[4] - own.normal[1] * own.normal[1] / own.normal[0]
        normal.xy += own.normal[5] - own.normal[1] * own.normal[2] / own.normal[0]
        normal.yy += own.normal[8] - own.normal[2] * own.normal[2] / own.normal[0]
        along_x += own.gradient[1] - own.normal[1] * own.gradient[0] / own.normal[0]
        along_y += own.gradient[2] - own.normal[2] * own.gradient[0] / own.normal[0]
        chi2, trust, flux_weight = chi2 + own.chi2, trust + own.trust, flux_weight + own.normal[0]
        fit.explained += own.explained
        fit.photon_excess += own.photon_excess
        fit.photon_weight += own.photon_weight
    if not (trust >= max(0.6 * patch.usable, 6.0) and determinant_of(normal) > 0):
        return -1
    cdef PixelCovariance inverse = inverse_of(normal)
    cdef double misfit = max(chi2 / (trust - 2 - COLOURS), 1.0)
    cdef double step_x = inverse.xx * along_x + inverse.xy * along_y
    cdef double step_y = inverse.xy * along_x + inverse.yy * along_y
    cdef double moved = fabs(step_x) + fabs(step_y), damping = min(profile.shape.sigma / (moved + 1e-9), 1.0)
    fit.x, fit.y = fit.x + damping * step_x, fit.y + damping * step_y
    for colour in range(COLOURS):
        own = &colours[colour]
        step = (own.gradient[0] - damping * (own.normal[1] * step_x + own.normal[2] * step_y)) / own.normal[0]
        fit.colour_flux[colour] = max(fit.colour_flux[colour] + step, 0.3 * fit.colour_flux[colour])
    fit.flux = (2 * fit.colour_flux[0] + fit.colour_flux[1] + fit.colour_flux[2]) / 4
    fit.flux_variance = misfit / flux_weight
    fit.covariance = PixelCovariance(misfit * inverse.xx, misfit * inverse.xy, misfit * inverse.yy)
    return moved


cdef inline bint fit_star(
    StarFit* fit, Patch* patch, const Profile* profile, Trail trail, double counts_an_electron, double most_flux
) noexcept nogil:
    """`most_flux` bounds the first guess, so that a hit does not pass for the star. False if the fit fails."""
    cdef double moved, place_sigma_px = 0.3
    cdef StarModel model = StarModel(0, patch.sky_variance, counts_an_electron, 0, 0)
    cdef Light light
    cdef int iteration
    fit.x = fit.y = 0
    shine(&light, &patch.lit, profile, trail, 0, 0)
    fit.flux = min(<double>linear_flux(&patch.lit, &light), most_flux)
    if not fit.flux > 0:
        return False
    fit.colour_flux = [fit.flux, fit.flux, fit.flux]
    for iteration in range(MAX_ITERATIONS):
        if iteration:
            shine(&light, &patch.lit, profile, trail, fit.x, fit.y)
        # Pixels differ in gain by about 1%.
        model.flux, model.gain_error, model.place_sigma_px = fit.flux, 0.012 + place_sigma_px, place_sigma_px
        if patch.is_mosaic:
            moved = improve_mosaic(fit, patch, &light, profile, model)
        else:
            moved = improve(fit, patch, &light, profile, model)
        if moved < 0:
            return False
        if place_sigma_px < 0.01 and square(moved) < 0.1 * (fit.covariance.xx + fit.covariance.yy):
            return True
        place_sigma_px = max(place_sigma_px / 8, min(moved / 4, place_sigma_px), 0.003)
    return place_sigma_px < 0.1
