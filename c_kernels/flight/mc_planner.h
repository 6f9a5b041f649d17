/* The planner: at each update it solves the bounded problem over the time to go, starting from its last plan.
 * docs/internals/optimal-methods.md gives the method, and docs/guides/replanning.md the work that it takes. */
#ifndef MC_PLANNER_H
#define MC_PLANNER_H

#include "mc_stream.h"
#include "mc_table.h"

#ifndef MC_HISTORY /* mc_config.h sets it where a latency needs more */
#define MC_HISTORY 64
#endif

/* A step at one knot is the vector (1, change of state, change of control). A matrix that acts on it has these
 * columns, so its first column is its constant term. */
enum { MC_STATE_COLUMN = 1, MC_CONTROL_COLUMN = 1 + MC_STATES, MC_COLUMNS = 1 + MC_STATES + MC_CONTROLS };

/* From the step at a knot to the change of state at a later time. */
typedef double mc_motion[MC_STATES][MC_COLUMNS];

/* A quadratic cost of the step at a knot. Row i, times the step, is the cost's slope along entry i + 1. */
typedef double mc_quadratic[MC_STATES + MC_CONTROLS][MC_COLUMNS];

typedef struct {
    double state[MC_STATES];
    double control[MC_CONTROLS]; /* held until the next knot */
    double costate[MC_STATES];
    uint32_t tick;
} mc_knot;

typedef struct {
    mc_knot knot[MC_INTERVALS + 1];
    uint32_t intervals; /* MC_INTERVALS, or the ticks to go if they are fewer */
} mc_plan;

/* Keeps a value between -limit and limit. */
typedef struct {
    double limit;
    double lower; /* the multipliers of the two sides, for the interior-point method */
    double upper;
} mc_bound;

typedef struct {
    mc_motion motion;                             /* to the next knot */
    double gain[MC_CONTROLS][MC_COLUMNS];         /* from the earlier entries of the step to each change of control */
    double costate[MC_STATES][MC_CONTROL_COLUMN]; /* from the step to the new costate */
    double step[MC_COLUMNS];
    mc_bound bound[MC_CONTROLS];
} mc_stage;

typedef struct {
    mc_plan plan;
    mc_stage stage[MC_INTERVALS + 1];
    double multiplier[MC_STATES];      /* of the target */
    double multiplier_step[MC_STATES]; /* its change in this iteration */
    mc_bound penalty[MC_STATES];       /* a bound on the multiplier is an exact penalty on the miss */
    double reach[MC_STATES];           /* how far the full limit can move each final state */
    double full_cost;                  /* the cost of doing so */
    double defect[MC_STATES];          /* how far the plan is from obeying the model, summed over the knots */
    double barrier;                    /* the product of slack and multiplier that the iteration aims for */
    bool interior;                     /* whether this is the interior-point method, or the active-set one */
    bool started;                      /* whether the interior-point method has taken a step */
    bool curved;                       /* whether the next iteration uses the model's second derivatives */
} mc_solver;

typedef enum { MC_PLAN_IDLE, MC_PLAN_SOLVING, MC_PLAN_SOLVED, MC_PLAN_FAILED } mc_progress;

typedef struct {
    mc_plan plan; /* the last good one, which is being flown */
    mc_solver solver;
    double state[MC_STATES]; /* the latest estimate */
    uint32_t state_tick;
    uint32_t allowance;   /* the iterations left to the solver's present method */
    mc_progress progress; /* a solved plan waits for the tick of its first knot */
    bool wanted;          /* whether a solve should start as soon as there is an estimate */
    bool has_state;       /* whether `state` still has to be planned from */
    bool falls_short;     /* whether the plan in flight misses the target */
} mc_law;

#define MC_PLAN_SAVED (MC_SAVED_BYTES(1, 0) + (MC_INTERVALS + 1) * MC_SAVED_BYTES(1, 2 * MC_STATES + MC_CONTROLS))
#define MC_LAW_SAVED (2 * MC_PLAN_SAVED + MC_SAVED_BYTES(9, 2 + 6 * MC_STATES + 3 * MC_CONTROLS * MC_INTERVALS))

#endif
