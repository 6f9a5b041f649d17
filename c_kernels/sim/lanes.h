/* Trials side by side: one double for each, in a vector as wide as the processor's. */
#ifndef SIM_LANES_H
#define SIM_LANES_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#include "sim_config.h"

#if SIM_LANES > 2
#include <immintrin.h>
#endif

typedef double lanes __attribute__((vector_size(8 * SIM_LANES)));
typedef uint64_t lane_bits __attribute__((vector_size(8 * SIM_LANES)));
typedef int64_t lane_mask __attribute__((vector_size(8 * SIM_LANES))); /* all ones where true */

static inline lanes spread(double value) {
    return value - (lanes){0};
}

static inline lanes choose(lane_mask mask, lanes yes, lanes no) {
    return (lanes)((mask & (lane_mask)yes) | (~mask & (lane_mask)no));
}

static inline bool any(lane_mask mask) {
#if SIM_LANES == 8
    return _mm512_test_epi64_mask((__m512i)mask, (__m512i)mask) != 0;
#elif SIM_LANES == 4
    return _mm256_movemask_pd((__m256d)mask) != 0;
#else
    return (mask[0] | mask[1]) != 0;
#endif
}

static inline lanes lanes_sqrt(lanes value) {
#if SIM_LANES == 8
    return _mm512_sqrt_pd(value);
#elif SIM_LANES == 4
    return _mm256_sqrt_pd(value);
#else
    return (lanes){sqrt(value[0]), sqrt(value[1])};
#endif
}

static inline lanes lanes_abs(lanes value) {
    return (lanes)((lane_bits)value & (UINT64_MAX >> 1));
}

/* These two give `first` if either is NaN. */
static inline lanes lanes_min(lanes first, lanes second) {
#if SIM_LANES == 8
    return _mm512_min_pd(second, first);
#elif SIM_LANES == 4
    return _mm256_min_pd(second, first);
#else
    return choose(second < first, second, first);
#endif
}

static inline lanes lanes_max(lanes first, lanes second) {
#if SIM_LANES == 8
    return _mm512_max_pd(second, first);
#elif SIM_LANES == 4
    return _mm256_max_pd(second, first);
#else
    return choose(first < second, second, first);
#endif
}

static inline lanes lanes_apply(double (*function)(double), lanes value) {
    for (int lane = 0; lane < SIM_LANES; lane++) {
        value[lane] = function(value[lane]);
    }
    return value;
}

static inline lanes lanes_apply2(double (*function)(double, double), lanes first, lanes second) {
    for (int lane = 0; lane < SIM_LANES; lane++) {
        first[lane] = function(first[lane], second[lane]);
    }
    return first;
}

/* On x86-64, glibc has each of these functions for whole vectors, to 4 units in the last place. No lane's result
 * depends on another's. Clang is left out, as it may link against a glibc of its own that lacks them. */
#if SIM_LANES > 2 && !defined(__clang__) && (__GLIBC__ > 2 || (__GLIBC__ == 2 && __GLIBC_MINOR__ >= 35))
#if SIM_LANES == 8
#define VECTOR_PREFIX "_ZGVeN8"
#else
#define VECTOR_PREFIX "_ZGVdN4"
#endif
#define LANES_UNARY(name, value)                                                                                       \
    __extension__({                                                                                                    \
        extern lanes vector_##name(lanes) __asm__(VECTOR_PREFIX "v_" #name) __attribute__((const));                    \
        vector_##name(value);                                                                                          \
    })
#define LANES_BINARY(name, first, second)                                                                              \
    __extension__({                                                                                                    \
        extern lanes vector_##name(lanes, lanes) __asm__(VECTOR_PREFIX "vv_" #name) __attribute__((const));            \
        vector_##name(first, second);                                                                                  \
    })
#else
#define LANES_UNARY lanes_apply
#define LANES_BINARY lanes_apply2
#endif

static inline lanes squared_length(const lanes *vector, int count) {
    lanes sum = {0};
    for (int i = 0; i < count; i++) {
        sum += vector[i] * vector[i];
    }
    return sum;
}

/* result += matrix * vector, with the same row-major matrix in every lane. */
static inline void add_matrix_product(const double *matrix, int rows, int columns, const lanes *vector, lanes *result) {
    for (int i = 0; i < rows; i++) {
        for (int j = 0; j < columns; j++) {
            result[i] += matrix[i * columns + j] * vector[j];
        }
    }
}

#endif
