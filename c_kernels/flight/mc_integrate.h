/* One fixed step of Gragg's extrapolated midpoint rule, which reaches a high order in little memory. */
#ifndef MC_INTEGRATE_H
#define MC_INTEGRATE_H

#include <stdint.h>

#include "mc_config.h"

#define MC_MOST_LEVELS 4
#define MC_INTEGRATE_WORK 5 /* the workspace holds this many vectors */

typedef void mc_rates(const void *context, double time, const double *values, double *rates);

/* Advances `count` values from `time` by `step`. With 1 to MC_MOST_LEVELS levels, the order is 2 * levels and
 * `rates` is called 1 + levels * levels times. */
void mc_integrate(mc_rates *rates, const void *context, uint32_t levels, double time, double step, uint32_t count,
                  double *values, double *work);

#ifdef MC_AIMS /* only the corrector chooses its own steps */
/* The same at the highest order, with an estimate of each value's error: that of the order below. */
void mc_integrate_checked(mc_rates *rates, const void *context, double time, double step, uint32_t count,
                          double *values, double *errors, double *work);
#endif

#endif
