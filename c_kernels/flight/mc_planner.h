/* The planner: at each update it solves the bounded problem over the time to go, starting from its last plan.
 * docs/internals/optimal-methods.md gives the method, and docs/guides/replanning.md the work that it takes. */
#ifndef MC_PLANNER_H
#define MC_PLANNER_H

#include "mc_planner_plan.h"

#ifndef MC_HISTORY /* mc_config.h sets it where a latency needs more */
#define MC_HISTORY 64
#endif

#if MC_CONIC
#include "mc_planner_conic.h"
#else
#include "mc_planner_box.h"
#endif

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

#define MC_LAW_SAVED (2 * MC_PLAN_SAVED + MC_SOLVER_SAVED + MC_SAVED_BYTES(6, MC_STATES))

#endif
