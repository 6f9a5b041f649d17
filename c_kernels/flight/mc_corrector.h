/* The differential corrector: before each burn it flies the estimate ahead, and corrects the burn by Newton's method
 * until some outputs, its aims, have the reference's values. docs/internals/targeting.md gives the method. */
#ifndef MC_CORRECTOR_H
#define MC_CORRECTOR_H

#include "mc_stream.h"
#include "mc_table.h"

#ifndef MC_HISTORY /* mc_config.h sets it where a latency needs more */
#define MC_HISTORY 16
#endif

/* The state, and then its derivative by each component of the burn. */
#define MC_PASS_VALUES (MC_STATES * (1 + MC_CONTROLS))

/* What some burn gives, to first order. */
typedef struct {
    double value[MC_AIMS];
    double slope[MC_AIMS][MC_CONTROLS];
} mc_aims;

/* One flight ahead, which can be broken off after any step. */
typedef struct {
    double values[MC_PASS_VALUES];
    double time;
    double step;            /* the length to try next */
    double height[MC_AIMS]; /* of each aim's event over its level */
    mc_aims aims;
    uint32_t steps_left;
    uint32_t crossings[MC_AIMS]; /* of each aim's event, so far */
    bool is_open[MC_AIMS];       /* whether the aim is still ahead */
} mc_pass;

enum { MC_SOLVE_IDLE, MC_SOLVE_APPROACHING, MC_SOLVE_ITERATING, MC_SOLVE_DONE };

typedef struct {
    mc_pass pass;
    double sample[MC_STATES];       /* the latest estimate that the next burn may use */
    double at_burn[MC_STATES];      /* that, flown to the burn */
    double correction[MC_CONTROLS]; /* being tried or, once done, to be commanded */
    double base[MC_CONTROLS];       /* the last correction that was an improvement */
    double base_step;               /* the square of its Newton step's length; negative if there is none */
    double base_excess;             /* what it left of the aims, as mc_excess gives it */
    double safest[MC_CONTROLS];     /* the correction that left the least, of all that were flown at this horizon */
    double safest_excess;           /* negative if there is none */
    uint32_t sample_tick;
    uint32_t burn_tick;  /* that the solve is for */
    uint32_t made_until; /* the burns before this tick were made under an earlier table */
    uint32_t horizon;
    uint32_t iteration; /* at this horizon */
    uint32_t phase;
    uint32_t flags; /* for the burn's tick to report */
    bool has_sample;
} mc_law;

#define MC_PASS_SAVED MC_SAVED_BYTES(1 + 2 * MC_AIMS, MC_PASS_VALUES + 2 + MC_AIMS * (2 + MC_CONTROLS))
#define MC_LAW_SAVED (MC_PASS_SAVED + MC_SAVED_BYTES(8, 2 * MC_STATES + 3 * MC_CONTROLS + 3))

#endif
