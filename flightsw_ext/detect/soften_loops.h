/* The sensitive pass's loops over every pixel; soften.pyx says what they are for. */
#include "vectorised.h"

#define SOFTEN_LOOPS(Pixel, suffix)                                                                           \
    /* Adds a row to the columns' sums, raises *brightest to its brightest pixel, and returns its own sum. */ \
    static VECTORISED uint32_t add_row_##suffix(const Pixel *restrict row, int width,                         \
                                                uint32_t *restrict columns, int *restrict brightest) {        \
        uint32_t total = 0;                                                                                   \
        Pixel most = *brightest;                                                                              \
        for (int x = 0; x < width; x++) {                                                                     \
            total += row[x];                                                                                  \
            columns[x] += row[x];                                                                             \
            most = LARGER(most, row[x]);                                                                      \
        }                                                                                                     \
        *brightest = most;                                                                                    \
        return total;                                                                                         \
    }                                                                                                         \
                                                                                                              \
    /* No pixel may stand above its brightest neighbour by more than thrice that one's own excess. */         \
    static VECTORISED void clean_row_##suffix(const Pixel *restrict row, const Pixel *restrict above,         \
                                              const Pixel *restrict below, int width,                         \
                                              const float *restrict bands, float row_band,                    \
                                              float *restrict cleaned) {                                      \
        for (int x = 1; x < width - 1; x++) {                                                                 \
            Pixel across = LARGER(row[x - 1], row[x + 1]), down = LARGER(above[x], below[x]);                 \
            Pixel upper = SMALLER(above[x - 1], above[x + 1]), lower = SMALLER(below[x - 1], below[x + 1]);   \
            Pixel most = LARGER(across, down), least = SMALLER(upper, lower), floor = SMALLER(least, most);   \
            int limit = most + 3 * (Pixel)(most - floor), value = row[x];                                     \
            cleaned[x] = SMALLER(value, limit) - bands[x] - row_band;                                         \
        }                                                                                                     \
    }

SOFTEN_LOOPS(uint8_t, u8)
SOFTEN_LOOPS(uint16_t, u16)

#define add_row(row, ...) BY_DEPTH(add_row, row)(row, __VA_ARGS__)
#define clean_row(row, ...) BY_DEPTH(clean_row, row)(row, __VA_ARGS__)

/* One row of a 1-2-1 blur along both axes, less its two end pixels. */
static VECTORISED void blur_row(const float *above, const float *middle, const float *below, int width, float gain,
                                float pedestal, float *restrict summed, uint16_t *restrict blurred) {
    for (int x = 0; x < width; x++)
        summed[x] = above[x] + 2 * middle[x] + below[x];
    for (int x = 1; x < width - 1; x++) {
        int value = pedestal + gain * (summed[x - 1] + 2 * summed[x] + summed[x + 1]);
        value = LARGER(value, 0);
        blurred[x] = SMALLER(value, 65535);
    }
}
