/* The loop over every pixel of a survey for defects. */
#include "vectorised.h"

enum { STOOD_OUT = 0x80, NOISE_SPAN = 64, HOT_SIGMAS = 5 };

#define DISTANCE(a, b) (LARGER(a, b) - SMALLER(a, b))

/* Flags the pixels that are above all four pixels two away by several noises. That allows for clumps of two by two,
 * and in a Bayer mosaic those four have the same colour. `above` and `below` are the rows two away.
 */
#define FLAG_ROW(Pixel, suffix)                                                                                      \
    static VECTORISED void flag_row_##suffix(const Pixel *restrict row, const Pixel *restrict above,                 \
                                             const Pixel *restrict below, int width, uint8_t *restrict scores) {     \
        for (int start = 2; start < width - 2; start += NOISE_SPAN) {                                                \
            int stop = SMALLER(start + NOISE_SPAN, width - 2);                                                       \
            uint32_t roughness = 0;                                                                                  \
            for (int x = start; x < stop; x++) { /* the lesser difference, so that hot pixels do not add to it */    \
                Pixel across = DISTANCE(row[x - 2], row[x + 2]), down = DISTANCE(above[x], below[x]);                \
                roughness += SMALLER(across, down);                                                                  \
            }                                                                                                        \
            float noise = LARGER(1.5f * roughness / (stop - start), 0.7f);                                           \
            Pixel least = SMALLER(HOT_SIGMAS * noise, (Pixel)-1);                                                    \
            for (int x = start; x < stop; x++) {                                                                     \
                Pixel across = LARGER(row[x - 2], row[x + 2]), down = LARGER(above[x], below[x]);                    \
                Pixel around = LARGER(across, down), excess = LARGER(row[x], around) - around;                       \
                scores[x] |= excess > least ? STOOD_OUT : 0;                                                         \
            }                                                                                                        \
        }                                                                                                            \
    }

FLAG_ROW(uint8_t, u8)
FLAG_ROW(uint16_t, u16)

#define flag_row(row, ...) BY_DEPTH(flag_row, row)(row, __VA_ARGS__)
