/* The polynomial evaluator. At each update a map gives the costate. The state and costate equations then carry both
 * forward, and the command is the control that minimises the Hamiltonian at the middle of each tick. */
#ifndef MC_POLYNOMIAL_H
#define MC_POLYNOMIAL_H

#include "mc_stream.h"
#include "mc_table.h"

#ifndef MC_HISTORY /* mc_config.h sets it where a latency needs more */
#define MC_HISTORY 64
#endif

#ifndef MC_ADAMS_ORDER /* mc_config.h sets it, except for a table of format 1 */
#define MC_ADAMS_ORDER 0
#endif

typedef struct {
    double values[2 * MC_STATES]; /* the planned state, and then its costate */
    double at;                    /* when they hold, in ticks */
} mc_extremal;

typedef struct {
    mc_extremal extremal;
    mc_extremal origin; /* as it was when it was chosen */
#if MC_ADAMS_ORDER > 0
    double differences[MC_ADAMS_ORDER][2 * MC_STATES]; /* of the extremal's rates, backwards over the last ticks */
#endif
    bool started;
} mc_law;

#define MC_LAW_SAVED MC_SAVED_BYTES(1, 2 + (2 + MC_ADAMS_ORDER) * 2 * MC_STATES)

#endif
