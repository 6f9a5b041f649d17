/* The corrector's sections of the table, and what its files offer each other. */
#ifndef MC_CORRECTOR_PARTS_H
#define MC_CORRECTOR_PARTS_H

#include "mc_corrector.h"

enum {
    CORRECTOR_SETTINGS = MC_SECTION_LAW,
    CORRECTOR_CONSTANTS,
    CORRECTOR_BURNS,   /* a row for each */
    CORRECTOR_WINDOWS, /* with iterations, a row for each burn, each horizon from 1, and each aim */
    CORRECTOR_STOPS,   /* rows: a time that no step may pass, and the impulse that is planned there */
    CORRECTOR_CHANGES  /* a series in model time: the derivatives of the model's parameters that the aims use */
};

enum {
    CORRECTOR_ITERATIONS, /* at each horizon; 0 for first order about the reference */
    CORRECTOR_HORIZON,
    CORRECTOR_TICK_STEPS, /* the most steps of the integrator on one tick */
    CORRECTOR_PASS_STEPS, /* and in one pass */
    CORRECTOR_SETTING_COUNT
};

enum { /* the constants */
       CONSTANT_ACCURACY,
       CONSTANT_LONGEST_STEP,
       CONSTANT_LEAST_BURN, /* a change of the correction below this is the integrator's error */
       CONSTANT_SCALES,     /* of each state */
       CONSTANT_DIRECTIONS = CONSTANT_SCALES + MC_STATES, /* of each aim's event: 1, -1, or 0 for either */
       CONSTANT_TOLERANCES = CONSTANT_DIRECTIONS + MC_AIMS,
       CONSTANT_COUNT = CONSTANT_TOLERANCES + MC_AIMS
};

enum {                 /* a burn's row, after its tick. From BURN_REFERENCE on, it is the first-order law. */
       BURN_START = 1, /* the tick on which its solve starts */
       BURN_CORRECTS,  /* 0 if it is only planned */
       BURN_PLANNED,
       BURN_REFERENCE = BURN_PLANNED + MC_CONTROLS, /* the state just before it */
       BURN_WEIGHTS = BURN_REFERENCE + MC_STATES,
       BURN_OFFSETS = BURN_WEIGHTS + MC_AIMS,
       BURN_BY_STATE = BURN_OFFSETS + MC_AIMS,
       BURN_BY_BURN = BURN_BY_STATE + MC_AIMS * MC_STATES,
       BURN_WIDTH = BURN_BY_BURN + MC_AIMS * MC_CONTROLS
};

enum { /* a window's row */
       WINDOW_WANTED,
       WINDOW_WEIGHT,    /* 0 if this burn leaves the aim alone */
       WINDOW_CROSSINGS, /* at which of its event's in the window the aim is taken; 0 for at the window's end */
       WINDOW_START,
       WINDOW_END,
       WINDOW_WIDTH
};

enum { STOP_WIDTH = 1 + MC_CONTROLS };

typedef enum { MC_PASS_FLYING, MC_PASS_ARRIVED, MC_PASS_FAILED } mc_pass_outcome;

static inline const double *mc_corrector_constants(const mc_table *table) {
    return table->section[CORRECTOR_CONSTANTS].values;
}

static inline uint32_t mc_corrector_setting(const mc_table *table, int which) {
    return (uint32_t)table->law_settings[which];
}

/* mc_corrector_pass.c */

void mc_pass_start(mc_pass *pass, const mc_table *table, double time, const double *state);

/* Takes a step towards `end`, with no aim, and stops there before any impulse. */
mc_pass_outcome mc_pass_approach(mc_pass *pass, const mc_table *table, double end);

/* Makes the burn that the derivatives are by, and opens the aims of its MC_AIMS `windows`. */
void mc_pass_burn(mc_pass *pass, const mc_table *table, const double *windows, const double *impulse);

/* Takes a step towards the aims that are open, and adds to `steps` those that locate a crossing. */
mc_pass_outcome mc_pass_advance(mc_pass *pass, const mc_table *table, const double *windows, uint32_t *steps);

/* mc_corrector_solve.c. A burn is given by its row's number, and its tick is in `law`. */

/* Starts the solve from the state on `tick`. */
void mc_solve_start(mc_law *law, const mc_table *table, uint32_t tick, const double *state);

/* Goes on with it, for as many steps as one tick allows. */
void mc_solve_work(mc_law *law, const mc_table *table, uint32_t burn, mc_command *command);

/* Ends it with the safest correction that was flown, or else with that of the first-order law. */
void mc_solve_give_up(mc_law *law, const mc_table *table, uint32_t burn);

/* mc_corrector_least.c */

/* The sum of the squared excesses of each value + slope * burn over its tolerance, each times its weight. */
double mc_excess(const mc_aims *aims, const double *tolerances, const double *weights, const double *burn);

/* The smallest burn that brings each within its tolerance of zero. If there is none, it is the
 * smallest of those that leave the least excess. False in that case. */
bool mc_least_burn(const mc_aims *aims, const double *tolerances, const double *weights, double *burn);

#endif
