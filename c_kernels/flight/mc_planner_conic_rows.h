/* Arithmetic on rows of MC_COLUMNS values, where the conic solver spends its time. The host takes four columns at once,
 * which compilers do not find by themselves. The operations and their order are the same, and so is every bit. */
#ifndef MC_PLANNER_CONIC_ROWS_H
#define MC_PLANNER_CONIC_ROWS_H

#include "mc_planner_plan.h"

#ifdef MC_UNROLL
#define MC_SHORT_LOOP _Pragma("GCC unroll 16")
typedef double mc_four __attribute__((vector_size(32), aligned(8), may_alias));
#else
#define MC_SHORT_LOOP
#endif

enum { MC_IN_FOURS = MC_COLUMNS / 4 * 4 };

/* result = start + factor * row */
static inline void mc_row_combine(double *result, const double *start, double factor, const double *row) {
    int column = 0;
#ifdef MC_UNROLL
    MC_SHORT_LOOP
    for (; column < MC_IN_FOURS; column += 4) {
        *(mc_four *)&result[column] = *(const mc_four *)&start[column] + factor * *(const mc_four *)&row[column];
    }
#endif
    for (; column < MC_COLUMNS; column++) {
        result[column] = start[column] + factor * row[column];
    }
}

static inline void mc_row_scale(double *result, double factor, const double *row) {
    int column = 0;
#ifdef MC_UNROLL
    MC_SHORT_LOOP
    for (; column < MC_IN_FOURS; column += 4) {
        *(mc_four *)&result[column] = factor * *(const mc_four *)&row[column];
    }
#endif
    for (; column < MC_COLUMNS; column++) {
        result[column] = factor * row[column];
    }
}

static inline void mc_row_add(double *sum, double factor, const double *row) {
    mc_row_combine(sum, sum, factor, row);
}

/* The inner product, as four sums that are added last. */
static inline double mc_row_times(const double *row, const double *step) {
#ifdef MC_UNROLL
    mc_four sums = {0.0, 0.0, 0.0, 0.0};
    MC_SHORT_LOOP
    for (int column = 0; column < MC_IN_FOURS; column += 4) {
        sums += *(const mc_four *)&row[column] * *(const mc_four *)&step[column];
    }
#else
    double sums[4] = {0.0, 0.0, 0.0, 0.0};
    for (int column = 0; column < MC_IN_FOURS; column++) {
        sums[column % 4] += row[column] * step[column];
    }
#endif
    double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (int column = MC_IN_FOURS; column < MC_COLUMNS; column++) {
        sum += row[column] * step[column];
    }
    return sum;
}

#endif
