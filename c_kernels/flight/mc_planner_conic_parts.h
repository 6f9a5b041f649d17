/* What the conic solver's files share. */
#ifndef MC_PLANNER_CONIC_PARTS_H
#define MC_PLANNER_CONIC_PARTS_H

#include <math.h>

#include "mc_planner_conic_rows.h"
#include "mc_planner_parts.h"

enum { MC_NORM = MC_PLAN_CONTROLS - 1 }; /* among the controls, if MC_NORMS */

/* A share of the step for the plan with its slacks, and one for the multipliers. */
typedef struct {
    double primal;
    double dual;
} mc_shares;

static inline double mc_smaller(double first, double second) {
    return second < first ? second : first;
}

/* The larger root of r * (r - lead) = product, without cancellation. */
static inline double mc_root_above(double lead, double product) {
    const double root = sqrt(lead * lead + 4.0 * product);
    return lead > 0.0 ? 0.5 * (lead + root) : 2.0 * product / (root - lead);
}

/* How many products the duality gap is the sum of. */
static inline double mc_conic_products(const mc_solver *solver) {
    return 2.0 * solver->margins.count + MC_NORMS * solver->plan.intervals;
}

static inline uint32_t mc_first_margin(uint32_t k) {
    return k * MC_MARGINS;
}

/* One past the last margin of knot `k`. */
static inline uint32_t mc_margins_end(const mc_solver *solver, uint32_t k) {
    return k < solver->plan.intervals ? mc_first_margin(k + 1u) : solver->margins.count;
}

/* mc_planner_conic_model.c */

/* Finds the plan's cost, and each stage's motion, own cost and margins, with their derivatives. */
void mc_conic_expand(mc_solver *solver, const mc_table *table);

/* The least and the most ticks that the plan may last. */
void mc_conic_window(const mc_solver *solver, const mc_table *table, uint32_t *least, uint32_t *most);

/* mc_planner_conic_search.c */

typedef struct {
    double share;    /* of the step, that the plan took */
    double fault;    /* after it */
    double surprise; /* how much of that a linear problem would not have had */
} mc_move;

/* What the defects and the margins' residuals are worth, by their multipliers. */
double mc_conic_fault(const mc_solver *solver);

/* Takes those shares of the step, or less of the plan's if its merit would rise by much more than is `allowed`. */
mc_move mc_conic_search(mc_solver *solver, const mc_table *table, mc_shares shares, double allowed);

/* mc_planner_conic_start.c */

/* Moves to the nearest point that is well inside every limit, with about that duality gap. */
void mc_conic_centre(mc_solver *solver, const mc_table *table, double gap);

void mc_conic_look_up_scales(mc_solver *solver, const mc_table *table);

/* Puts the final time that was found on a tick, and prepares to solve for that. */
void mc_conic_fix_time(mc_solver *solver, const mc_table *table);

/* mc_planner_conic_riccati.c */

/* Newton's step towards the optimum itself, into each stage's `step`. False if the problem is not convex. */
bool mc_conic_predict(mc_solver *solver);

/* The step once the goals have been set, from the same factors. */
void mc_conic_correct(mc_solver *solver);

/* mc_planner_conic_margins.c and mc_planner_conic_cone.c. Each pair does the same for its kind of constraint. */

/* Sets the stiffness, and goals of zero. */
void mc_margins_weigh(mc_margins *margins, double firmest);
void mc_cone_weigh(mc_cone *cone, const double *control);

/* Completes the plan's step. `loss` grows to the largest share of its way to a boundary that anything takes. */
void mc_margins_follow(mc_solver *solver, mc_shares *loss);
void mc_cone_follow(mc_cone *cone, const double *control, const double *step, mc_shares *loss);

/* The duality gap after those shares of the step. */
double mc_margins_gap(const mc_margins *margins, mc_shares shares);
double mc_cone_gap(const mc_cone *cone, const double *control, const double *step, mc_shares shares);

/* Sets the goals: `barrier` for each product, less `trust` times the second-order error of the step so far. */
void mc_margins_aim(mc_margins *margins, double barrier, double trust);
void mc_cone_aim(mc_cone *cone, const double *step, double barrier, double trust);

/* Moves to the nearest point, in the given units, where each product is `barrier`. */
void mc_margin_centre(mc_margins *margins, uint32_t index, double unit_cost, double barrier);
void mc_cone_centre(mc_cone *cone, double *control, double limit, double unit_cost, double barrier);

/* Moves the norm `room` above that of the other controls, and gives the dual whose product with them is `barrier`. */
void mc_cone_open(mc_cone *cone, double *control, double room, double barrier);

/* Adds the cone's stiffness to a knot's cost. */
void mc_cone_stiffen(const mc_cone *cone, mc_quadratic cost);

/* mc_planner_conic_command.c */

/* Turns a solution into what can be flown. */
void mc_conic_finish(mc_solver *solver, const mc_table *table);

#endif
