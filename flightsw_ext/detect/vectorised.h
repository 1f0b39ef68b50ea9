/* Marks a function whose loops the compiler is to vectorise.
 *
 * These functions are C because Cython cannot put attributes on one. On x86-64 each is built twice, and the loader
 * picks the AVX2 one where the processor has it. On aarch64 NEON is always there.
 */
#pragma once
#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__)
#define VECTORISED __attribute__((target_clones("avx2", "default"), unused))
#else
#define VECTORISED __attribute__((noinline, unused))
#endif

#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define SMALLER(a, b) ((a) < (b) ? (a) : (b))
#define BY_DEPTH(name, pixels) _Generic(*(pixels), uint8_t: name##_u8, uint16_t: name##_u16)
