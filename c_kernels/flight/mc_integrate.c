#include "mc_integrate.h"

#include <stddef.h>

#include "mc_assert.h"

/* The weight of the rule with 2 * level substeps, in the extrapolation to a substep of zero. */
static double extrapolation_weight(uint32_t level, uint32_t levels) {
    static const double weights[MC_MOST_LEVELS][MC_MOST_LEVELS] = {
        {1.0, 0.0, 0.0, 0.0},
        {-1.0 / 3.0, 4.0 / 3.0, 0.0, 0.0},
        {1.0 / 24.0, -16.0 / 15.0, 81.0 / 40.0, 0.0},
        {-1.0 / 360.0, 16.0 / 45.0, -729.0 / 280.0, 1024.0 / 315.0},
    };
    MC_ASSERT(level >= 1u && level <= levels && levels <= MC_MOST_LEVELS);
    return weights[levels - 1][level - 1];
}

/* `errors` may be NULL. */
static inline void extrapolate(mc_rates *rates, const void *context, uint32_t levels, double time, double step,
                               uint32_t count, double *values, double *errors, double *work) {
    /* The weights of all four levels, less those of the last three alone. */
    static const double error_weights[MC_MOST_LEVELS] = {-1.0 / 360.0, 4.0 / 45.0, -81.0 / 280.0, 64.0 / 315.0};
    double *first_rates = work;
    double *later_rates = first_rates + count;
    double *change = later_rates + count;
    double *even = change + count;
    double *odd = even + count;
    rates(context, time, values, first_rates);
    for (size_t i = 0; i < count; i++) {
        change[i] = 0.0;
    }
#if defined(MC_UNROLL) && defined(MC_STRIDES) /* faster but larger, with the same results */
#pragma GCC unroll 2
#endif
    for (uint32_t level = 1; level <= levels; level++) {
        const double substep = step / (2.0 * level);
        const double weight = extrapolation_weight(level, levels);
        for (size_t i = 0; i < count; i++) {
            even[i] = values[i];
            odd[i] = values[i] + substep * first_rates[i];
        }
        for (uint32_t point = 1; point < 2 * level; point++) {
            double *leaping = point % 2 == 1 ? even : odd;
            rates(context, time + point * substep, point % 2 == 1 ? odd : even, later_rates);
            for (size_t i = 0; i < count; i++) {
                leaping[i] += 2.0 * substep * later_rates[i];
            }
        }
        for (size_t i = 0; i < count; i++) {
            change[i] += weight * (even[i] - values[i]);
        }
        for (size_t i = 0; i < count && errors != NULL; i++) {
            errors[i] = (level > 1u ? errors[i] : 0.0) + error_weights[level - 1u] * (even[i] - values[i]);
        }
    }
    for (size_t i = 0; i < count; i++) {
        values[i] += change[i];
    }
}

void mc_integrate(mc_rates *rates, const void *context, uint32_t levels, double time, double step, uint32_t count,
                  double *values, double *work) {
    extrapolate(rates, context, levels, time, step, count, values, NULL, work);
}

#ifdef MC_AIMS
void mc_integrate_checked(mc_rates *rates, const void *context, double time, double step, uint32_t count,
                          double *values, double *errors, double *work) {
    extrapolate(rates, context, MC_MOST_LEVELS, time, step, count, values, errors, work);
}
#endif
