/* The loops that read a sensor's own buffer. raw.pyx describes the layouts. */
#pragma once
#include <string.h>

#include "vectorised.h"

enum { LINE_SPARE = 32 }; /* pixels that a line of work space needs beyond those asked for */

typedef struct {
    const uint8_t *data;
    ptrdiff_t stride; /* in bytes */
    int width, height;
    int left;         /* pixels of each row that come before the image */
    int bits, shift;  /* those that the sensor gives, and how far to the left they stand in a word */
    int is_packed, is_bayer;
    int green_parity; /* of x + y */
} RawPlane;

typedef uint8_t Bytes __attribute__((vector_size(16)));
typedef uint16_t Words __attribute__((vector_size(16)));
#ifdef __clang__
#define SHUFFLED(bytes, ...) __builtin_shufflevector(bytes, bytes, __VA_ARGS__)
#else
#define SHUFFLED(bytes, ...) __builtin_shuffle(bytes, (Bytes){__VA_ARGS__})
#endif

/* Eight packed pixels at a time. Each word gets its pixel's high bits above the byte that holds its low ones, and a
 * multiplication then brings those to one place. Returns how many pixels it did, since it reads 16 bytes at once.
 */
#define UNPACK(bits, multipliers, ...)                                                                          \
    static VECTORISED int unpack_##bits(const uint8_t *restrict bytes, int count, uint16_t *restrict pixels) { \
        int x = 0;                                                                                              \
        for (; x + 16 <= count; x += 8, bytes += bits) {                                                        \
            Bytes given;                                                                                        \
            memcpy(&given, bytes, sizeof given);                                                                \
            Words pairs = (Words)SHUFFLED(given, __VA_ARGS__);                                                  \
            Words values = pairs >> 8 << (bits - 8) | (Words)(pairs * multipliers) >> (24 - bits);              \
            memcpy(pixels + x, &values, sizeof values);                                                         \
        }                                                                                                       \
        return x;                                                                                               \
    }

UNPACK(10, ((Words){16384, 4096, 1024, 256, 16384, 4096, 1024, 256}), 4, 0, 4, 1, 4, 2, 4, 3, 9, 5, 9, 6, 9, 7, 9, 8)
UNPACK(12, ((Words){4096, 256, 4096, 256, 4096, 256, 4096, 256}), 2, 0, 2, 1, 5, 3, 5, 4, 8, 6, 8, 7, 11, 9, 11, 10)

static VECTORISED void widen_bytes(const uint8_t *restrict bytes, int count, uint16_t *restrict pixels) {
    for (int x = 0; x < count; x++)
        pixels[x] = bytes[x];
}

/* The words are little-endian, and need not be aligned. */
static VECTORISED void shift_words(const uint8_t *restrict bytes, int count, int shift, uint16_t *restrict pixels) {
    for (int x = 0; x < count; x++) {
        uint16_t word;
        memcpy(&word, bytes + 2 * x, 2);
        pixels[x] = word >> (shift & 15);
    }
}

/* A group has a byte with the high bits of each pixel, and then all their low bits, the first pixel's lowest. */
static inline uint16_t packed_pixel(const uint8_t *row, int x, int bits) {
    int low_bits = bits - 8, group = bits == 12 ? 2 : 4, place = x % group, first_bit = place * low_bits;
    const uint8_t *start = row + x / group * (group * bits / 8), *low = start + group + first_bit / 8;
    int both = low[0] | (first_bit % 8 + low_bits > 8 ? low[1] << 8 : 0);
    return start[place] << low_bits | (both >> first_bit % 8 & ((1 << low_bits) - 1));
}

/* Puts `count` pixels of a row in `line`, and returns where the first of them is. */
static inline const uint16_t *unpack_row(const RawPlane *raw, int y, int first, int count, uint16_t *line) {
    const uint8_t *row = raw->data + y * raw->stride;
    first += raw->left;
    if (!raw->is_packed) {
        if (raw->bits + raw->shift <= 8)
            widen_bytes(row + first, count, line);
        else
            shift_words(row + 2 * first, count, raw->shift, line);
        return line;
    }
    int start = first & -4, wanted = first - start + count, x = 0;
    int readable = SMALLER(wanted + 15, raw->left + raw->width - start);
    row += start * raw->bits / 8;
    if (raw->bits < 14)
        x = raw->bits == 10 ? unpack_10(row, readable, line) : unpack_12(row, readable, line);
    for (; x < wanted; x++)
        line[x] = packed_pixel(row, x, raw->bits);
    return line + first - start;
}

/* The sums of 2 x 2 boxes, each of which holds one red, one blue and two greens. */
static VECTORISED void bin_rows(const uint16_t *restrict upper, const uint16_t *restrict lower, int count, int shift,
                                uint16_t *restrict binned) {
    for (int x = 0; x < count; x++) {
        uint32_t above, below;
        memcpy(&above, upper + 2 * x, 4);
        memcpy(&below, lower + 2 * x, 4);
        binned[x] = ((above & 0xFFFF) + (above >> 16) + (below & 0xFFFF) + (below >> 16)) >> (shift & 15);
    }
}

static VECTORISED void weigh_down(const uint16_t *restrict above, const uint16_t *restrict middle,
                                  const uint16_t *restrict below, int count, uint32_t *restrict sums) {
    for (int x = 0; x < count; x++)
        sums[x] = above[x] + 2 * middle[x] + below[x];
}

/* `sums` has one more on each side. */
static VECTORISED void weigh_across(const uint32_t *restrict sums, int count, int shift, uint16_t *restrict grey) {
    for (int x = 0; x < count; x++)
        grey[x] = (sums[x] + 2 * sums[x + 1] + sums[x + 2]) >> (shift & 15);
}
