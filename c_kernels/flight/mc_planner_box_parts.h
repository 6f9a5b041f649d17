/* What the box solver's files share. */
#ifndef MC_PLANNER_BOX_PARTS_H
#define MC_PLANNER_BOX_PARTS_H

#include "mc_planner_parts.h"

/* mc_planner_box_riccati.c */

/* Newton's step, into each stage's `step`. False if the problem was not convex, or not finite. */
bool mc_solver_step(mc_solver *solver, const mc_table *table);

/* The new costate that a stage's step leads to. */
double mc_stage_costate(const mc_stage *stage, int state);

/* The value of one control that would minimise the Hamiltonian on interval `k`, if it had no limit. */
double mc_solver_wanted(const mc_solver *solver, const mc_table *table, uint32_t k, int control);

/* mc_planner_box_bound.c */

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
