/* The flight module on an importer's clock and in SI units. docs/guides/integration.md gives the rules of timing. */
#ifndef MC_FMU_H
#define MC_FMU_H

#include <stdbool.h>

#include "midcourse.h"

typedef enum { MC_FMU_FLOAT64, MC_FMU_UINT32, MC_FMU_BOOLEAN } mc_fmu_type;
typedef enum { MC_FMU_INDEPENDENT, MC_FMU_PARAMETER, MC_FMU_INPUT, MC_FMU_OUTPUT } mc_fmu_causality;

typedef struct {
    mc_fmu_type type;
    mc_fmu_causality causality;
    double unit; /* one model unit, in the variable's */
} mc_fmu_variable;

/* What is measured: the fix, and then each reading. */
#define MC_FMU_SOURCES (1 + MC_READINGS)

#include "mc_fmu_config.h"

/* Measurements that wait for the next tick. */
typedef struct {
    mc_input input;
    mc_timing timing; /* with the ages that they will have by then */
    bool is_timed;    /* whether those ages count */
    bool has_any;
} mc_fmu_news;

/* All that changes. It holds no pointer into itself, so it can be copied. */
typedef struct {
    mc_flight flight; /* first, as mc_fmi3_states.c needs */
    mc_fmu_news news;
    double value[MC_FMU_VARIABLES]; /* by value reference, as the importer sees them */
    double start;                   /* the importer's time at tick 0 */
    double now;                     /* in ticks; a whole number if it is on one */
    double next_tick;               /* the first that has not been run */
    double quiet[MC_FMU_VARIABLES]; /* in ticks: until when a flag that stays up is no news */
    double control[MC_CONTROLS];    /* the last continuous command, in model units */
} mc_fmu;

/* Why a step did not reach its end. `now` is then the tick in question. */
typedef enum {
    MC_FMU_REACHED,
    MC_FMU_RETURNED_EARLY,
    MC_FMU_PASSES_UPDATE,  /* a measurement is due inside the step */
    MC_FMU_PASSES_COMMAND, /* a new command comes inside the step */
    MC_FMU_DELAYS_COMMAND  /* one comes at its start, and would wait for longer than a tick */
} mc_fmu_outcome;

/* Starts a flight, with every variable at its start value. Gives the status of mc_init. */
mc_status mc_fmu_reset(mc_fmu *fmu);

/* An importer's time in ticks. It is a whole number if only rounding keeps it from being one. */
double mc_fmu_ticks(const mc_fmu *fmu, double time);

/* The importer's time at `ticks`. */
double mc_fmu_time(const mc_fmu *fmu, double ticks);

/* Takes the inputs, and runs the present tick if there is one. If `patient`, a tick whose measurement is due but
 * absent is left for the next step, which may bring it. */
void mc_fmu_settle(mc_fmu *fmu, bool patient);

/* Runs the ticks from now until the time `end`. Unless `settled_after`, that includes one at `end` itself, if it
 * needs no input. */
mc_fmu_outcome mc_fmu_advance(mc_fmu *fmu, double end, bool may_return_early, bool settled_after);

/* The first tick after now that needs a communication point. False if none is left. */
bool mc_fmu_next_event(const mc_fmu *fmu, double *tick);

#endif
