/* What the polynomial evaluator's files share: its sections of the table, and each other's functions. */
#ifndef MC_POLYNOMIAL_PARTS_H
#define MC_POLYNOMIAL_PARTS_H

#include "mc_polynomial.h"

enum {
    POLYNOMIAL_SETTINGS = MC_SECTION_LAW, /* indexed by POLYNOMIAL_LEVELS and the rest */
    POLYNOMIAL_STATES,                    /* the states whose changes are the first variables */
    POLYNOMIAL_OFFSETS,                   /* the values of the other variables */
    POLYNOMIAL_MAPS                       /* rows, as in mc_polynomial_map.h; the first is for tick 0 */
};

enum {
    POLYNOMIAL_LEVELS,      /* of mc_integrate */
    POLYNOMIAL_SUBSTEPS,    /* in each tick */
    POLYNOMIAL_FALLS_BACK,  /* 1 to cut a series that diverges */
    POLYNOMIAL_TARGET_MOVE, /* from here, each state's offset from the reference's target */
    EXTREMAL_PARAMETERS = MC_STATES + MC_PARAMETER_ROOM
};

/* mc_polynomial_extremal.c */

/* The last map that is not after the time `at`, in ticks. */
const double *mc_extremal_map(const mc_table *table, double at);

/* Starts an extremal from `state`, on the map's tick. */
mc_status mc_extremal_start(mc_extremal *extremal, const mc_table *table, const double *map, const double *state);

/* Integrates it forwards or backwards to `until`, in that many even steps. */
void mc_extremal_move(mc_extremal *extremal, const mc_table *table, double until, uint32_t steps, uint32_t levels);

/* Moves the extremal in flight on by one tick: from its rates on the last few if they allow, or else by `levels`. */
void mc_extremal_tick(mc_law *law, const mc_table *table, uint32_t levels);

/* How many steps of the highest order follow an extremal over that many ticks; at most `most`. */
uint32_t mc_extremal_steps(const mc_table *table, double ticks, uint32_t most);

void mc_extremal_control(const mc_extremal *extremal, const mc_table *table, double *control);

/* mc_polynomial_aim.c */

/* Finds the extremal that passes through `state` at the time `at`, among those that the last map starts. It gives
 * MC_OK or MC_OUTSIDE_REGION; or MC_UNCONVERGED, and leaves `extremal` as it was. */
mc_status mc_extremal_through(mc_extremal *extremal, const mc_table *table, double at, const double *state);

#endif
