/* A plan, and the steps by which a solver changes it. */
#ifndef MC_PLANNER_PLAN_H
#define MC_PLANNER_PLAN_H

#include "mc_stream.h"
#include "mc_table.h"

#ifndef MC_CONIC /* mc_config.h sets these three where the problem needs the conic solver */
#define MC_CONIC 0
#define MC_NORMS 0  /* 1 with an engine: the plan has the thrust's norm as one more control */
#define MC_CLOCKS 0 /* 2 with a free final time: it has a delay and a stretch as two more states */
#endif

#define MC_PLAN_STATES (MC_STATES + MC_CLOCKS)
#define MC_PLAN_CONTROLS (MC_CONTROLS + MC_NORMS)

/* A step at one knot is the vector (1, change of state, change of control). A matrix that acts on it has these
 * columns, so its first column is its constant term. */
enum { MC_STATE_COLUMN = 1, MC_CONTROL_COLUMN = 1 + MC_PLAN_STATES, MC_COLUMNS = MC_CONTROL_COLUMN + MC_PLAN_CONTROLS };

/* From the step at a knot to the change of state at a later time. */
typedef double mc_motion[MC_PLAN_STATES][MC_COLUMNS];

/* A quadratic cost of the step at a knot. Row i, times the step, is the cost's slope along entry i + 1. */
typedef double mc_quadratic[MC_PLAN_STATES + MC_PLAN_CONTROLS][MC_COLUMNS];

typedef struct {
    double state[MC_PLAN_STATES];
    double control[MC_PLAN_CONTROLS]; /* held until the next knot */
    double costate[MC_PLAN_STATES];
#if MC_CONIC
    double swerve[MC_CONTROLS]; /* added and taken away in turn, where the control is below the least thrust */
#endif
    uint32_t tick;
} mc_knot;

typedef struct {
    mc_knot knot[MC_INTERVALS + 1];
    uint32_t intervals; /* MC_INTERVALS, or fewer if the ticks to go are few */
#if MC_CONIC
    bool is_guess; /* whether it is the reference's, which a held control can take past the engine's limits */
#endif
} mc_plan;

#define MC_KNOT_SAVED MC_SAVED_BYTES(1, 2 * MC_PLAN_STATES + MC_PLAN_CONTROLS + MC_CONIC * MC_CONTROLS)
#define MC_PLAN_SAVED (MC_SAVED_BYTES(1 + MC_CONIC, 0) + (MC_INTERVALS + 1) * MC_KNOT_SAVED)

#endif
