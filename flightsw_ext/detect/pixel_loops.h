/* The loops that touch every pixel, in the plain form that compilers vectorise.
 *
 * No loop takes a mean of means: GCC would widen it to 32 bits instead of using the averaging instruction.
 */
#include "vectorised.h"

enum { TILE_WIDTH = 64, STRIP_ROWS = 8, NOISE_LAG = 4 };

#define MEAN(a, b) (((a) + (b) + 1) >> 1)

#define PIXEL_LOOPS(Pixel, suffix)                                                                            \
    /* Rounded means of the 2 x 2 boxes along a row. */                                                       \
    static VECTORISED void box_means_##suffix(const Pixel *restrict row, ptrdiff_t stride, int width,         \
                                              Pixel *restrict scratch, Pixel *restrict means) {               \
        for (int x = 0; x < width; x++)                                                                       \
            scratch[x] = MEAN(row[x], row[x + stride]);                                                       \
        for (int x = 0; x < width - 1; x++)                                                                   \
            means[x] = MEAN(scratch[x], scratch[x + 1]);                                                      \
    }                                                                                                         \
                                                                                                              \
    /* For each tile, the sum of its values and of their distances from the values NOISE_LAG further on. */   \
    static VECTORISED void tile_sums_##suffix(const Pixel *restrict values, const int *restrict starts,       \
                                              int tiles, int length, uint32_t *restrict sums,                 \
                                              uint32_t *restrict roughness) {                                 \
        for (int tile = 0; tile < tiles; tile++) {                                                            \
            const Pixel *value = values + starts[tile];                                                       \
            uint32_t sum = 0, rough = 0;                                                                      \
            for (int x = 0; x < length; x++) {                                                                \
                Pixel a = value[x], b = value[x + NOISE_LAG];                                                 \
                sum += a;                                                                                     \
                rough += (Pixel)(LARGER(a, b) - SMALLER(a, b));                                               \
            }                                                                                                 \
            sums[tile] = sum;                                                                                 \
            roughness[tile] = rough;                                                                          \
        }                                                                                                     \
    }                                                                                                         \
                                                                                                              \
    /* Flags every column in which one of STRIP_ROWS box means is over the threshold, and a few others. */    \
    static VECTORISED void strip_hits_##suffix(const Pixel *restrict row, ptrdiff_t stride, int width,        \
                                               const Pixel *restrict threshold, Pixel *restrict scratch,      \
                                               Pixel *restrict hits) {                                        \
        for (int x = 0; x < width; x++) {                                                                     \
            Pixel most = 0;                                                                                   \
            for (int y = 0; y < STRIP_ROWS; y++) {                                                            \
                Pixel mean = MEAN(row[x + y * stride], row[x + (y + 1) * stride]);                            \
                most = LARGER(most, mean);                                                                    \
            }                                                                                                 \
            scratch[x] = most;                                                                                \
        }                                                                                                     \
        for (int x = 0; x < width - 1; x++) {                                                                 \
            Pixel mean = MEAN(scratch[x], scratch[x + 1]);                                                    \
            hits[x] = mean > threshold[x];                                                                    \
        }                                                                                                     \
    }                                                                                                         \
                                                                                                              \
    /* One less than the smallest step between neighbours that differ. */                                     \
    static VECTORISED Pixel least_step_##suffix(const Pixel *restrict row, int width) {                       \
        Pixel least = (Pixel)-1;                                                                              \
        for (int x = 0; x < width - 1; x++) {                                                                 \
            Pixel a = row[x], b = row[x + 1], step = LARGER(a, b) - SMALLER(a, b) - 1;                        \
            least = SMALLER(least, step);                                                                     \
        }                                                                                                     \
        return least;                                                                                         \
    }

PIXEL_LOOPS(uint8_t, u8)
PIXEL_LOOPS(uint16_t, u16)

#define box_means(row, ...) BY_DEPTH(box_means, row)(row, __VA_ARGS__)
#define tile_sums(values, ...) BY_DEPTH(tile_sums, values)(values, __VA_ARGS__)
#define strip_hits(row, ...) BY_DEPTH(strip_hits, row)(row, __VA_ARGS__)
#define least_step(row, ...) BY_DEPTH(least_step, row)(row, __VA_ARGS__)
