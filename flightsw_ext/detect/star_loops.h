/* The sums over one star's pixels. The pragmas allow each sum, and nothing else, to be taken in another order.
 *
 * Every count is a multiple of LANES, so that no loop has a scalar tail. The pixels that pad it have no weight.
 */
#pragma once
#include "vectorised.h"

enum { LANES = 8, MAX_PATCH = 2048, KNOTS = 256, OUTLIER_CHI2 = 20 };

typedef struct {
    int count;
    float x[MAX_PATCH + LANES], y[MAX_PATCH + LANES]; /* from the patch's centre */
    float value[MAX_PATCH + LANES], weight[MAX_PATCH + LANES];
    uint8_t colour[MAX_PATCH + LANES]; /* in a mosaic: 0 for green, and 1 or 2 for the others */
} Samples;

/* Each pixel's share of a star's light, and that share's derivatives for a move of the star. */
typedef struct {
    float share[MAX_PATCH + LANES], dx[MAX_PATCH + LANES], dy[MAX_PATCH + LANES];
} Light;

typedef struct {
    float flux, sky_variance, counts_an_electron, gain_error, place_sigma_px;
} StarModel;

typedef struct {
    double normal[9], gradient[3]; /* for the flux, x and y */
    double chi2, trust, explained, photon_excess, photon_weight;
} StarSums;

static inline int padded(int count) { return (count + LANES - 1) & -LANES; }

/* The normal equations of a plane through the samples. */
static VECTORISED void plane_sums(const Samples *restrict sky, double *restrict normal, double *restrict moments) {
    float n = 0, x = 0, y = 0, xx = 0, xy = 0, yy = 0, v = 0, vx = 0, vy = 0;
    int count = padded(sky->count);
#pragma omp simd reduction(+ : n, x, y, xx, xy, yy, v, vx, vy)
    for (int i = 0; i < count; i++) {
        float wx = sky->weight[i] * sky->x[i], wy = sky->weight[i] * sky->y[i];
        n += sky->weight[i], x += wx, y += wy;
        xx += wx * sky->x[i], xy += wx * sky->y[i], yy += wy * sky->y[i];
        v += sky->weight[i] * sky->value[i], vx += wx * sky->value[i], vy += wy * sky->value[i];
    }
    normal[0] = n, normal[1] = normal[3] = x, normal[2] = normal[6] = y;
    normal[4] = xx, normal[5] = normal[7] = xy, normal[8] = yy;
    moments[0] = v, moments[1] = vx, moments[2] = vy;
}

/* Takes a plane off the samples, and returns the weighted sum of the squares that are left. */
static VECTORISED float subtract_plane(Samples *restrict samples, const double *restrict plane) {
    float level = plane[0], slope_x = plane[1], slope_y = plane[2], squares = 0;
    int count = padded(samples->count);
#pragma omp simd reduction(+ : squares)
    for (int i = 0; i < count; i++) {
        samples->value[i] -= level + slope_x * samples->x[i] + slope_y * samples->y[i];
        squares += samples->weight[i] * samples->value[i] * samples->value[i];
    }
    return squares;
}

/* Takes the weight from samples that reach the limit, and returns how many still have any. */
static VECTORISED int drop_from(Samples *restrict samples, float limit) {
    float kept = 0;
    int count = padded(samples->count);
#pragma omp simd reduction(+ : kept)
    for (int i = 0; i < count; i++) {
        float weight = samples->weight[i];
        weight = samples->value[i] < limit ? weight : 0;
        samples->weight[i] = weight;
        kept += weight;
    }
    return kept;
}

/* Adds `part` of the light of a point at x, y. The table gives a pixel's share against its squared distance.
 * NEON has no gather, so the look-ups stand in a loop of their own. Along a trail most groups get no light at all.
 */
static VECTORISED void add_light(Light *restrict light, const Samples *restrict lit, const float *restrict table,
                                 float knots_a_square_pixel, float x, float y, float part) {
    float steepness = -2 * knots_a_square_pixel * part;
    for (int first = 0; first < lit->count; first += LANES) {
        float right[LANES], down[LANES], place[LANES], level[LANES], slope[LANES];
        int knot[LANES], is_dark = KNOTS;
#pragma omp simd reduction(& : is_dark)
        for (int i = 0; i < LANES; i++) {
            right[i] = lit->x[first + i] - x, down[i] = lit->y[first + i] - y;
            place[i] = (right[i] * right[i] + down[i] * down[i]) * knots_a_square_pixel;
            unsigned whole = (int)place[i];
            knot[i] = SMALLER(whole, KNOTS); /* a power of two, where the table is zero */
            is_dark &= knot[i];
        }
        if (is_dark)
            continue;
        for (int i = 0; i < LANES; i++)
            level[i] = table[knot[i]], slope[i] = table[knot[i] + 1];
#pragma omp simd
        for (int i = 0; i < LANES; i++) {
            slope[i] -= level[i];
            light->share[first + i] += part * (level[i] + (place[i] - knot[i]) * slope[i]);
            light->dx[first + i] += steepness * slope[i] * right[i];
            light->dy[first + i] += steepness * slope[i] * down[i];
        }
    }
}

/* The flux that fits best with the star held still, and every pixel weighted alike. */
static VECTORISED float linear_flux(const Samples *restrict lit, const Light *restrict light) {
    float products = 0, squares = 1e-30f;
    int count = padded(lit->count);
#pragma omp simd reduction(+ : products, squares)
    for (int i = 0; i < count; i++) {
        products += lit->weight[i] * light->share[i] * lit->value[i];
        squares += lit->weight[i] * light->share[i] * light->share[i];
    }
    return products / squares;
}

/* star_fit.pxd explains the weights. A pixel that is OUTLIER_CHI2 above the model has half of its own.
 * The sums are over the pixels from `first` up to `stop`.
 */
static VECTORISED void star_sums(const Samples *restrict lit, const Light *restrict light, StarModel star,
                                 int first, int stop, StarSums *restrict sums) {
    float ff = 0, fx = 0, fy = 0, xx = 0, xy = 0, yy = 0, f = 0, x = 0, y = 0;
    float chi2s = 0, trusts = 0, explained = 0, excess = 0, photons = 0;
    int end = padded(stop);
#pragma omp simd reduction(+ : ff, fx, fy, xx, xy, yy, f, x, y, chi2s, trusts, explained, excess, photons)
    for (int i = first & -LANES; i < end; i++) {
        float counted = lit->weight[i] * (float)((i >= first) & (i < stop));
        float share = light->share[i], dx = star.flux * light->dx[i], dy = star.flux * light->dy[i];
        float model = star.flux * share, residual = lit->value[i] - model, uneven = star.gain_error * model;
        float shot = star.counts_an_electron * model, astray = star.place_sigma_px * star.place_sigma_px * (dx * dx + dy * dy);
        float precision = 1 / (star.sky_variance + shot + uneven * uneven + astray);
        float chi2 = residual * residual * precision, above = LARGER(residual, 0);
        float outlying = above * above * precision * (1.0f / OUTLIER_CHI2);
        outlying *= outlying;
        float trust = counted / (1 + outlying * outlying), weight = trust * precision;
        ff += weight * share * share, fx += weight * share * dx, fy += weight * share * dy;
        xx += weight * dx * dx, xy += weight * dx * dy, yy += weight * dy * dy;
        f += weight * share * residual, x += weight * dx * residual, y += weight * dy * residual;
        chi2s += trust * chi2, trusts += trust;
        explained += model * (counted * model + 2 * trust * residual);
        excess += weight * shot * (SMALLER(chi2, OUTLIER_CHI2) - 1), photons += weight * shot * shot * precision;
    }
    *sums = (StarSums){{ff, fx, fy, fx, xx, xy, fy, xy, yy}, {f, x, y}, chi2s, trusts, explained, excess, photons};
}
