/* Most stars fit in 8 x 8 pixels, which are the bits of one word, a byte for each row. Such a star is measured with no
 * branch that depends on its shape. The result is exactly that of the general flood in footprint.pxd.
 */
#pragma once
#include <string.h>

#include "pixel_loops.h"

enum { SQUARE = 8, PEAK_AT = 3 };

typedef struct {
    int area, light;           /* of the footprint */
    int total, along_x, along_y; /* the weights in its box, and their moments about the peak */
} SmallStar;

static const uint64_t INNER_BITS = 0x007E7E7E7E7E7E00;

static inline uint64_t with_neighbours(uint64_t bits) {
    bits |= bits << 1 | bits >> 1;
    return bits | bits << SQUARE | bits >> SQUARE;
}

static inline uint32_t sum_of(const Block *values) {
    uint32_t sum = 0;
    for (int x = 0; x < SQUARE; x++)
        sum += (*values)[x];
    return sum;
}

/* Marks the footprint, unless the square holds a mark already. `first` is the mark of the square's corner. */
static inline int mark_square(uint8_t *marks, size_t first, int width, uint64_t footprint) {
    uint16_t rows[SQUARE], met = 0;
    for (int y = 0; y < SQUARE; y++) {
        memcpy(&rows[y], marks + ((first + (size_t)y * width) >> 3), 2);
        met |= rows[y] >> ((first + (size_t)y * width) & 7) & 0xFF;
    }
    for (int y = 1; y < SQUARE - 1 && !met; y++) {
        rows[y] |= (footprint >> SQUARE * y & 0xFF) << ((first + (size_t)y * width) & 7);
        memcpy(marks + ((first + (size_t)y * width) >> 3), &rows[y], 2);
    }
    return !met;
}

/* Returns the pixels above `level` that touch the peak, or 0 if they reach the square's edge. A pixel's weight is its
 * light above `floor`, in sixteenths of a count.
 */
#define SMALL_STAR(Pixel, suffix)                                                                             \
    static VECTORISED uint64_t small_star_##suffix(const Pixel *corner, ptrdiff_t stride, int level, int floor, \
                                                   SmallStar *star) {                                         \
        const Block columns = {0, 1, 2, 3, 4, 5, 6, 7}, column_bits = 1 << columns;                           \
        Block rows[SQUARE], halves[2] = {{0}}, light = {0}, total = {0}, along_y = {0};                       \
        for (int y = 0; y < SQUARE; y++) {                                                                    \
            rows[y] = BLOCK_AT(corner + y * stride);                                                          \
            halves[y / 4] |= (rows[y] > level) & column_bits << SQUARE * (y % 4)                         ;     \
        }                                                                                                     \
        uint64_t lit = (uint32_t)sum_of(&halves[0]) | (uint64_t)sum_of(&halves[1]) << 32;                     \
        uint64_t footprint = (uint64_t)1 << PEAK_AT * (SQUARE + 1);                                           \
        for (int step = 0; step < 4; step++)                                                                  \
            footprint = with_neighbours(footprint) & lit & INNER_BITS;                                        \
        uint64_t around = with_neighbours(footprint), box = around | around >> 32;                            \
        if ((around & lit) != footprint)                                                                      \
            return 0;                                                                                         \
        box |= box >> 16;                                                                                     \
        Block in_box = (column_bits & (int)((box | box >> 8) & 0xFF)) != 0;                                   \
        for (int y = 0; y < SQUARE; y++) {                                                                    \
            Block weights = 16 * rows[y] - floor;                                                             \
            weights &= (weights > 0) & in_box & -((around >> SQUARE * y & 0xFF) != 0);                        \
            light += rows[y] & ((column_bits & (int)(footprint >> SQUARE * y & 0xFF)) != 0);                  \
            total += weights, along_y += weights * (y - PEAK_AT);                                             \
        }                                                                                                     \
        Block along_x = total * (columns - PEAK_AT);                                                          \
        *star = (SmallStar){__builtin_popcountll(footprint), sum_of(&light), sum_of(&total), sum_of(&along_x), \
                            sum_of(&along_y)};                                                                \
        return footprint;                                                                                     \
    }

SMALL_STAR(uint8_t, u8)
SMALL_STAR(uint16_t, u16)

#define small_star(corner, ...) BY_DEPTH(small_star, corner)(corner, __VA_ARGS__)
