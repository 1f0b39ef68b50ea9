/* The loops that touch every pixel, in the plain form that compilers vectorise.
 *
 * No loop takes a mean of means: GCC would widen it to 32 bits instead of using the averaging instruction.
 */
#pragma once
#include "vectorised.h"

enum { TILE_WIDTH = 64, STRIP_ROWS = 8, NOISE_LAG = 4, BLOCK_COLUMNS = 8, CACHE_LINE = 64 };
enum { ROWS_AHEAD = 72 }; /* that are fetched early: the sky's level is sampled a tile ahead of the search */

#define MEAN(a, b) (((a) + (b) + 1) >> 1)

typedef int32_t Block __attribute__((vector_size(4 * BLOCK_COLUMNS)));

/* The sums of pairs of pixels along a row: each column's own pair, and those one to the left and to the right. */
typedef struct {
    Block left, middle, right;
} BlockRow;

#define BLOCK_AT(p) ((Block){(p)[0], (p)[1], (p)[2], (p)[3], (p)[4], (p)[5], (p)[6], (p)[7]})
#define PAIRS(p) (BLOCK_AT(p) + BLOCK_AT((p) + 1))
#define BLOCK_ROW(p) ((BlockRow){PAIRS((p) - 1), PAIRS(p), PAIRS((p) + 1)})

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
    static inline Pixel most_in_column_##suffix(const Pixel *restrict top, ptrdiff_t stride) {                \
        Pixel most = 0;                                                                                       \
        for (int y = 0; y < STRIP_ROWS; y++) {                                                                \
            Pixel mean = MEAN(top[y * stride], top[(y + 1) * stride]);                                        \
            most = LARGER(most, mean);                                                                        \
        }                                                                                                     \
        return most;                                                                                          \
    }                                                                                                         \
                                                                                                              \
    /* For each of BLOCK_COLUMNS flagged columns, a bit for each row whose 2 x 2 box is over the threshold and \
     * no fainter than its neighbours. */                                                                     \
    static VECTORISED uint64_t block_summits_##suffix(const Pixel *restrict corner, ptrdiff_t stride, int rows, \
                                                      const Pixel *restrict threshold,                        \
                                                      const Pixel *restrict hits) {                           \
        Block least = 4 * BLOCK_AT(threshold), bits = {0};                                                    \
        Block above = PAIRS(corner - stride);                                                                 \
        BlockRow upper = BLOCK_ROW(corner), lower = BLOCK_ROW(corner + stride);                               \
        for (int y = 0; y < rows; y++) {                                                                      \
            BlockRow below = BLOCK_ROW(corner + (y + 2) * stride);                                            \
            Block box = upper.middle + lower.middle;                                                          \
            bits |= (1 << y) & (box >= least) & (lower.middle > above) & (upper.middle >= below.middle) &     \
                    (box > upper.left + lower.left) & (box >= upper.right + lower.right);                     \
            above = upper.middle, upper = lower, lower = below;                                               \
        }                                                                                                     \
        bits &= BLOCK_AT(hits) != 0;                                                                          \
        uint64_t all = 0;                                                                                     \
        for (int x = 0; x < BLOCK_COLUMNS; x++)                                                               \
            all |= (uint64_t)bits[x] << STRIP_ROWS * x;                                                       \
        return all;                                                                                           \
    }                                                                                                         \
                                                                                                              \
    /* Flags every column in which one of STRIP_ROWS box means is over the threshold, and a few others. */    \
    static VECTORISED void strip_hits_##suffix(const Pixel *restrict row, ptrdiff_t stride, int width,        \
                                               const Pixel *restrict threshold, Pixel *restrict scratch,      \
                                               Pixel *restrict hits) {                                        \
        int x = 0;                                                                                            \
        for (const int line = CACHE_LINE / sizeof(Pixel); x + line <= width; x += line) {                     \
            for (int y = 0; y < STRIP_ROWS; y++)                                                              \
                __builtin_prefetch(row + x + (y + ROWS_AHEAD) * stride, 0, 2);                                \
            for (int i = 0; i < line; i++)                                                                    \
                scratch[x + i] = most_in_column_##suffix(row + x + i, stride);                                \
        }                                                                                                     \
        for (; x < width; x++)                                                                                \
            scratch[x] = most_in_column_##suffix(row + x, stride);                                            \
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
#define block_summits(corner, ...) BY_DEPTH(block_summits, corner)(corner, __VA_ARGS__)
#define least_step(row, ...) BY_DEPTH(least_step, row)(row, __VA_ARGS__)
