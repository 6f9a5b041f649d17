/* What the filter's files share. */
#ifndef MC_FILTER_PARTS_H
#define MC_FILTER_PARTS_H

#include "mc_filter.h"

enum {
    MC_ANCHOR_WIDTH = MC_STATES + MC_CONTROLS,
    MC_SOURCE_WIDTH = 1 + (MC_CONTROLS + MC_STATES) * MC_CONTROLS /* of a row of MC_SECTION_EXECUTION */
};

typedef struct {
    const mc_table *table;
    const double *control;
} mc_prediction;

/* Whether the estimate outlasts its own tick. */
static inline bool mc_is_carried(const mc_filter *filter, const mc_table *table) {
    return (table->predicts || filter->lasting) && table->section[MC_SECTION_STEPS].count > 0u;
}

/* Counts the mass that `control` burns over `span`, if the estimate is not known. One that is has it among its rates.
 */
static inline void mc_count_mass(mc_filter *filter, const mc_table *table, const double *control, double span) {
#if MC_ENGINE
    if (!filter->known) {
        filter->values[MC_MASS] = mc_engine_burn(table, filter->values[MC_MASS], control, span);
    }
#else
    (void)filter;
    (void)table;
    (void)control;
    (void)span;
#endif
}

/* mc_stride.c */

/* Predicts the estimate alone in the step with that number, if `until` is the next tick and the control is smooth
 * enough. Returns whether it did. */
bool mc_stride_extend(mc_filter *filter, const mc_prediction *under, uint32_t step, uint32_t until);

/* mc_thrust.c */

/* Adds to the covariance the white noise that a held control makes over `span`, as if all of it came at `time`. */
void mc_add_held_error(mc_filter *filter, const mc_prediction *under, double time, double span);

#endif
