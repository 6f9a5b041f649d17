/* Whether a measurement is plausible. docs/guides/navigation.md says which sigma it is judged by. */
#ifndef MC_SCREEN_H
#define MC_SCREEN_H

#include "mc_filter.h"

bool mc_screen_valid(const mc_table *table);

/* Each reports the residuals, and gives MC_OK; or MC_IMPLAUSIBLE; or MC_GATE_REOPENED for a measurement that is
 * implausible, but must be taken because so many before it were too. */
mc_status mc_screen_fix(mc_filter *filter, const mc_table *table, const mc_update *update);

/* `row` is the reading's derivative by the state, and `variance` that of its residual. */
mc_status mc_screen_reading(mc_filter *filter, const mc_table *table, const mc_update *update, int reading,
                            const double *row, double residual, double variance);

#endif
