/* What the planner's files share: its sections of the table, and each other's functions. */
#ifndef MC_PLANNER_PARTS_H
#define MC_PLANNER_PARTS_H

#include "mc_planner.h"

enum {
    PLANNER_SETTINGS = MC_SECTION_LAW, /* indexed by PLANNER_... below */
    PLANNER_SCALES, /* rows: the ticks to go, the cost of the full limit, its reach, and the penalty on the miss */
    PLANNER_GUESS   /* a series in model time: the reference's state, control and costate */
};

enum {
    PLANNER_RESERVE,         /* the share of the limit left unused beyond the next update */
    PLANNER_ITERATIONS,      /* the most that one solve may take */
    PLANNER_TICK_ITERATIONS, /* the most on one tick */
    PLANNER_LONGEST_STEP,    /* of the integrator, in ticks */
    PLANNER_TARGET,
    PLANNER_STATE_SLOPE = PLANNER_TARGET + MC_STATES, /* of the running cost, at the target */
    PLANNER_STATE_WEIGHT = PLANNER_STATE_SLOPE + MC_STATES,
    PLANNER_TERMINAL_WEIGHT = PLANNER_STATE_WEIGHT + MC_STATES * MC_STATES,
    PLANNER_CONTROL_WEIGHT = PLANNER_TERMINAL_WEIGHT + MC_STATES * MC_STATES,
    PLANNER_SETTING_COUNT = PLANNER_CONTROL_WEIGHT + MC_CONTROLS * MC_CONTROLS
};

enum { PLANNER_SCALE_WIDTH = 2 + 2 * MC_STATES, PLANNER_GUESS_WIDTH = 2 * MC_STATES + MC_CONTROLS };

/* mc_planner_plan.c */

/* The plan from `tick` that follows the table's reference. */
void mc_plan_from_guess(mc_plan *plan, const mc_table *table, uint32_t tick);

/* The plan from `tick` that follows `old`, with a knot at `update` if that is before the end. */
void mc_plan_from_last(mc_plan *plan, const mc_plan *old, const mc_table *table, uint32_t tick, uint32_t update);

/* The knot whose control the plan holds on `tick`. */
const mc_knot *mc_plan_knot(const mc_plan *plan, uint32_t tick);

/* Carries `state` from one tick to a later one, under the plan's controls. */
void mc_plan_fly(const mc_plan *plan, const mc_table *table, uint32_t tick, uint32_t until, double *state);

/* mc_planner_motion.c */

/* Flies from a knot to `until`; column 0 of `motion` is the change of state. Unless it is NULL, `curvature` gets the
 * second derivatives of the new state, weighted by the costate. They set only the speed of convergence. */
void mc_plan_motion(const mc_table *table, const mc_knot *from, uint32_t until, mc_motion motion,
                    mc_quadratic curvature);

/* mc_planner_riccati.c */

/* Newton's step, into each stage's `step`. False if the problem was not convex, or not finite. */
bool mc_solver_step(mc_solver *solver, const mc_table *table);

/* The new costate that a stage's step leads to. */
double mc_stage_costate(const mc_stage *stage, int state);

/* The value of one control that would minimise the Hamiltonian on interval `k`, if it had no limit. */
double mc_solver_wanted(const mc_solver *solver, const mc_table *table, uint32_t k, int control);

/* How much of a difference in `value` is more than rounding could cause. */
double mc_beyond_rounding(double difference, double value);

/* mc_planner_solve.c */

/* Prepares to improve `solver->plan`. The reserve is kept from the tick `update` on. */
void mc_solver_start(mc_solver *solver, const mc_table *table, uint32_t update, bool interior);
mc_progress mc_solver_iterate(mc_solver *solver, const mc_table *table);
bool mc_solver_reaches_target(const mc_solver *solver, const mc_table *table);

/* mc_planner_bound.c */

double mc_bound_clip(const mc_bound *bound, double value);

/* After a step, the net multiplier will be push + stiffness * step. */
double mc_bound_push(const mc_bound *bound, double value, double barrier);
double mc_bound_stiffness(const mc_bound *bound, double value);

/* Sets both multipliers so that their products with the slacks are `barrier`. */
void mc_bound_centre(mc_bound *bound, double value, double barrier);

/* The largest share of itself that a slack or a multiplier loses in the whole step. */
double mc_bound_loss(const mc_bound *bound, double value, double step, double barrier);

/* Takes `share` of the step in the multipliers, and returns the sum of their new products with the slacks. */
double mc_bound_move(mc_bound *bound, double value, double step, double barrier, double share);

#endif
