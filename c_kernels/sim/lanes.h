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

static inline lanes lanes_min(lanes first, lanes second) {
    return choose(second < first, second, first);
}

static inline lanes lanes_max(lanes first, lanes second) {
    return choose(first < second, second, first);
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
