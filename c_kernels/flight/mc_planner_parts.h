/* What the planner's files share: its sections of the table, and each other's functions. */
#ifndef MC_PLANNER_PARTS_H
#define MC_PLANNER_PARTS_H

#include "mc_planner.h"

enum {
    PLANNER_SETTINGS = MC_SECTION_LAW, /* indexed by PLANNER_... below */
    PLANNER_SCALES, /* rows: the ticks to go, the cost of the full limit, its reach, and the penalty on the miss */
    PLANNER_GUESS   /* a series in model time: the reference's state, control and, for the box solver, costate */
};

enum {
    PLANNER_RESERVE,         /* the share of the limit left unused beyond the next update */
    PLANNER_ITERATIONS,      /* the most that one solve may take */
    PLANNER_TICK_ITERATIONS, /* the most on one tick */
    PLANNER_LONGEST_STEP,    /* of the integrator, in ticks */
    PLANNER_OWN_SETTINGS     /* from here they are the solver's */
};

#if MC_CONIC
enum {
    PLANNER_END = PLANNER_OWN_SETTINGS, /* the tick on which the reference ends */
    PLANNER_EARLIEST,                   /* the first on which a plan may; the table's last is the latest */
    PLANNER_MAY_COAST,                  /* 1 if there is no least thrust */
    PLANNER_DATA,                       /* the limits, levels and targets that the generated functions read */
    PLANNER_SETTING_COUNT = PLANNER_DATA + MC_PLAN_DATA
};

/* A row of the scales, after its ticks to go. All are positive. */
enum {
    PLANNER_FULL_COST = 1,
    PLANNER_REACH, /* of the states, and then the limit of each control */
    PLANNER_MARGIN_REACH = PLANNER_REACH + MC_PLAN_STATES + MC_PLAN_CONTROLS, /* an interval's, and then the end's */
    PLANNER_PENALTY = PLANNER_MARGIN_REACH + MC_MARGINS + MC_END_MARGINS,
    PLANNER_SCALE_WIDTH = PLANNER_PENALTY + MC_MARGINS + MC_END_MARGINS
};
#else
enum {
    PLANNER_TARGET = PLANNER_OWN_SETTINGS,
    PLANNER_STATE_SLOPE = PLANNER_TARGET + MC_STATES, /* of the running cost, at the target */
    PLANNER_STATE_WEIGHT = PLANNER_STATE_SLOPE + MC_STATES,
    PLANNER_TERMINAL_WEIGHT = PLANNER_STATE_WEIGHT + MC_STATES * MC_STATES,
    PLANNER_CONTROL_WEIGHT = PLANNER_TERMINAL_WEIGHT + MC_STATES * MC_STATES,
    PLANNER_SETTING_COUNT = PLANNER_CONTROL_WEIGHT + MC_CONTROLS * MC_CONTROLS
};

enum { PLANNER_SCALE_WIDTH = 2 + 2 * MC_STATES };
#endif

enum { PLANNER_GUESS_WIDTH = MC_STATES + MC_CONTROLS + (MC_CONIC ? 0 : MC_STATES) };

/* Among the states, if MC_CLOCKS: how much later a knot is than its tick, and the rate at which that grows. */
enum { MC_DELAY = MC_PLAN_STATES - 1 - MC_CLOCKS / 2, MC_STRETCH = MC_PLAN_STATES - 1 };

static inline double mc_larger(double first, double second) {
    return second > first ? second : first;
}

static inline uint32_t mc_plan_end(const mc_plan *plan) {
    return plan->knot[plan->intervals].tick;
}

/* The model's time, `later` after a knot whose tick is at `time`. */
static inline double mc_plan_time(const mc_knot *knot, double time, double later) {
    return MC_CLOCKS > 0 ? time + later + knot->state[MC_DELAY] + later * knot->state[MC_STRETCH] : time + later;
}

/* mc_planner_plan.c */

/* The tick on which the reference ends or, if that is not after `tick`, the flight does. */
uint32_t mc_reference_end(const mc_table *table, uint32_t tick);

/* The plan from `tick` that follows the table's reference. */
void mc_plan_from_guess(mc_plan *plan, const mc_table *table, uint32_t tick);

/* The plan from `tick` that follows `old`, with a knot at `update` if that is before the end. */
void mc_plan_from_last(mc_plan *plan, const mc_plan *old, const mc_table *table, uint32_t tick, uint32_t update);

/* Makes a plan last that many ticks, which are no fewer than its intervals, with a knot at `update`. */
void mc_plan_stretch(mc_plan *plan, uint32_t ticks, uint32_t update);

/* The knot whose control the plan holds on `tick`. */
const mc_knot *mc_plan_knot(const mc_plan *plan, uint32_t tick);

/* Carries `state` from one tick to a later one, under the plan's controls. */
void mc_plan_fly(const mc_plan *plan, const mc_table *table, uint32_t tick, uint32_t until, double *state);

/* mc_planner_motion.c */

/* Flies from a knot to `until`; column 0 of `motion` is the change of state. Unless it is NULL, `curvature` gets the
 * second derivatives of the new state, weighted by the costate. They set only the speed of convergence. */
void mc_plan_motion(const mc_table *table, const mc_knot *from, uint32_t until, mc_motion motion,
                    mc_quadratic curvature);

#if MC_CONIC
/* The same over a whole interval, with the second derivatives weighted by the costate of the next knot. */
void mc_plan_expand(const mc_table *table, const mc_knot *from, mc_motion motion, mc_quadratic curvature);
#endif

/* How much of a difference in `value` is more than rounding could cause. */
double mc_beyond_rounding(double difference, double value);

/* Each solver has these: mc_planner_box.c or mc_planner_conic*.c */

/* Whether its own settings and scales are safe to use. Their counts are known to be right. */
bool mc_solver_valid(const mc_table *table);

/* Whether it can start from the plan in flight. It is told to forget that plan when another takes its place. */
bool mc_solver_is_warm(const mc_solver *solver);
void mc_solver_forget(mc_solver *solver);

/* Ends a tick's work. What is not saved must not outlast it, or a restored flight would differ. */
void mc_solver_pause(mc_solver *solver);

/* Prepares to improve `solver->plan`, which follows `last`. The reserve is kept from the tick `update` on. A solver
 * starts from the last solution, which is quick, or else from the `interior`, which is sure. */
void mc_solver_start(mc_solver *solver, const mc_table *table, const mc_plan *last, uint32_t update, bool interior);
mc_progress mc_solver_iterate(mc_solver *solver, const mc_table *table);
bool mc_solver_reaches_target(const mc_solver *solver, const mc_table *table);

/* Passes all but the plan that lasts from one iteration to the next. */
void mc_solver_stream(mc_solver *solver, mc_stream *stream);

/* The command on a tick. True if it must be asked for again on the next, and not only at the next knot. */
bool mc_plan_command(const mc_plan *plan, uint32_t tick, double *control);

#endif
