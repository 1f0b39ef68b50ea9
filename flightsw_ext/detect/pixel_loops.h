/* The loops that touch every pixel, in the plain form that compilers vectorise.
 *
 * They are C because Cython cannot put attributes on a function. On x86-64 each is built twice, and the
 * loader picks the AVX2 one where the processor has it. On aarch64 NEON is always there.
 */
#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__)
#define VECTORISED __attribute__((target_clones("avx2", "default"), unused))
#else
#define VECTORISED __attribute__((noinline, unused))
#endif

enum { TILE_WIDTH = 64, STRIP_ROWS = 8, NOISE_LAG = 4 };

#define MEAN(a, b) (((a) + (b) + 1) >> 1)

#define PIXEL_LOOPS(Pixel, suffix)                                                                              \
    /* Rounded means of the 2 x 2 boxes along a row. */                                                         \
    static VECTORISED void box_means_##suffix(const Pixel *restrict row, ptrdiff_t stride, int count,           \
                                              Pixel *restrict means) {                                          \
        for (int x = 0; x < count; x++) {                                                                       \
            Pixel left = MEAN(row[x], row[x + stride]), right = MEAN(row[x + 1], row[x + 1 + stride]);          \
            means[x] = MEAN(left, right);                                                                       \
        }                                                                                                       \
    }                                                                                                           \
                                                                                                                \
    /* For each tile, the sum of its values and of their distances from the values NOISE_LAG further on. */     \
    static VECTORISED void tile_sums_##suffix(const Pixel *restrict values, const int *restrict starts,         \
                                              int tiles, int length, uint32_t *restrict sums,                   \
                                              uint32_t *restrict roughness) {                                   \
        for (int tile = 0; tile < tiles; tile++) {                                                              \
            const Pixel *value = values + starts[tile];                                                         \
            uint32_t sum = 0, rough = 0;                                                                        \
            for (int x = 0; x < length; x++) {                                                                  \
                Pixel a = value[x], b = value[x + NOISE_LAG];                                                   \
                sum += a;                                                                                       \
                rough += (Pixel)((a > b ? a : b) - (a > b ? b : a));                                            \
            }                                                                                                   \
            sums[tile] = sum;                                                                                   \
            roughness[tile] = rough;                                                                            \
        }                                                                                                       \
    }                                                                                                           \
                                                                                                                \
    /* Flags the columns in which any of STRIP_ROWS box means is over the threshold. */                         \
    static VECTORISED void strip_hits_##suffix(const Pixel *restrict row, ptrdiff_t stride, int count,          \
                                               const Pixel *restrict threshold, Pixel *restrict hits) {         \
        for (int x = 0; x < count; x++) {                                                                       \
            Pixel above = MEAN(row[x], row[x + 1]), most = 0;                                                   \
            for (int y = 1; y <= STRIP_ROWS; y++) {                                                             \
                Pixel below = MEAN(row[x + y * stride], row[x + y * stride + 1]), mean = MEAN(above, below);    \
                most = mean > most ? mean : most;                                                               \
                above = below;                                                                                  \
            }                                                                                                   \
            hits[x] = most > threshold[x];                                                                      \
        }                                                                                                       \
    }                                                                                                           \
                                                                                                                \
    /* One less than the smallest step between neighbours that differ. */                                       \
    static VECTORISED Pixel least_step_##suffix(const Pixel *restrict row, int count) {                         \
        Pixel least = (Pixel)-1;                                                                                \
        for (int x = 0; x < count; x++) {                                                                       \
            Pixel a = row[x], b = row[x + 1], step = (a > b ? a : b) - (a > b ? b : a) - 1;                     \
            least = step < least ? step : least;                                                                \
        }                                                                                                       \
        return least;                                                                                           \
    }

PIXEL_LOOPS(uint8_t, u8)
PIXEL_LOOPS(uint16_t, u16)

#define BY_DEPTH(name, pixels) _Generic(*(pixels), uint8_t: name##_u8, uint16_t: name##_u16)
#define box_means(row, ...) BY_DEPTH(box_means, row)(row, __VA_ARGS__)
#define tile_sums(values, ...) BY_DEPTH(tile_sums, values)(values, __VA_ARGS__)
#define strip_hits(row, ...) BY_DEPTH(strip_hits, row)(row, __VA_ARGS__)
#define least_step(row, ...) BY_DEPTH(least_step, row)(row, __VA_ARGS__)
