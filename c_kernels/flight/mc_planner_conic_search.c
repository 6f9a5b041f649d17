/* Moving the plan and its multipliers along a step, and the line search that says how far. */
#include <math.h>

#include "mc_planner_conic_parts.h"

#define HALVINGS 4 /* of the step, in one iteration; also in flight/work.py */
/* The merit is the cost plus twice the fault. It may rise by the duality gap, the cost's size and this many times the
 * fault. Multiple shooting often converges fastest through a larger defect, and a strict descent then stalls. */
#define LENIENCE 8.0

typedef struct {
    double cost;  /* with the penalties */
    double fault; /* what the defects and the margins' residuals are worth, by their multipliers */
} merit_parts;

static merit_parts merit_of(const mc_solver *solver) {
    const mc_margins *margins = &solver->margins;
    merit_parts sum = {solver->cost, 0.0};
    for (uint32_t k = 0; k <= solver->plan.intervals; k++) {
        double paid = 0.0;
        double residuals = 0.0; /* with their signs, for the two sides of an equality pull against each other */
        double defects = 0.0;
        for (uint32_t j = mc_first_margin(k); j < mc_margins_end(solver, k); j++) {
            paid += margins->penalty[j] * margins->excess[j];
            residuals += margins->multiplier[j] * (margins->row[j][0] + margins->excess[j] - margins->slack[j]);
        }
        for (int i = 0; i < MC_PLAN_STATES && k < solver->plan.intervals; i++) {
            defects += fabs(solver->plan.knot[k + 1u].costate[i] * solver->stage[k].motion[i][0]);
        }
        sum.cost += paid;
        sum.fault += fabs(residuals) + defects;
    }
    return sum;
}

double mc_conic_fault(const mc_solver *solver) {
    return merit_of(solver).fault;
}

static double new_costate(const mc_stage *stage, int state) {
    double sum = 0.0;
    for (int column = 0; column < MC_CONTROL_COLUMN; column++) {
        sum += stage->cost[state][column] * stage->step[column];
    }
    return sum;
}

static void move_multipliers(mc_solver *solver, double share) {
    mc_margins *margins = &solver->margins;
    for (uint32_t j = 0; j < margins->count; j++) {
        margins->multiplier[j] += share * margins->multiplier_step[j];
    }
    for (uint32_t k = 0; k <= solver->plan.intervals; k++) {
        mc_stage *stage = &solver->stage[k];
        double *costate = solver->plan.knot[k].costate;
        for (int i = 0; i < MC_PLAN_STATES; i++) {
            costate[i] += share * (new_costate(stage, i) - costate[i]);
        }
        for (int i = 0; i < MC_PLAN_CONTROLS && MC_NORMS > 0 && k < solver->plan.intervals; i++) {
            stage->cone.dual[i] += share * stage->cone.dual_step[i];
        }
    }
}

static void move_plan(mc_solver *solver, double share) {
    mc_margins *margins = &solver->margins;
    for (uint32_t j = 0; j < margins->count; j++) {
        margins->slack[j] += share * margins->slack_step[j];
        margins->excess[j] += share * margins->excess_step[j];
    }
    for (uint32_t k = 0; k <= solver->plan.intervals; k++) {
        const double *step = solver->stage[k].step;
        mc_knot *knot = &solver->plan.knot[k];
        for (int i = 0; i < MC_PLAN_STATES; i++) {
            knot->state[i] += share * step[MC_STATE_COLUMN + i];
        }
        for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
            knot->control[i] += share * step[MC_CONTROL_COLUMN + i];
        }
    }
}

/* Where a margin's curvature has left its slack a little off, that is simply put right. */
static void mend_slacks(mc_margins *margins) {
    for (uint32_t j = 0; j < margins->count; j++) {
        const double slack = margins->row[j][0] + margins->excess[j];
        margins->slack[j] = fabs(slack - margins->slack[j]) < 0.5 * margins->slack[j] ? slack : margins->slack[j];
    }
}

mc_move mc_conic_search(mc_solver *solver, const mc_table *table, mc_shares shares, double allowed) {
    move_multipliers(solver, shares.dual);
    const merit_parts before = merit_of(solver);
    const double ceiling = before.cost + (2.0 + LENIENCE) * before.fault + allowed;
    double taken = shares.primal;
    move_plan(solver, taken);
    mc_conic_expand(solver, table);
    merit_parts after = merit_of(solver);
    for (int halving = 0; halving < HALVINGS && !(after.cost + 2.0 * after.fault <= ceiling); halving++) {
        taken *= 0.5;
        move_plan(solver, -taken);
        mc_conic_expand(solver, table);
        after = merit_of(solver);
    }
    mend_slacks(&solver->margins);
    return (mc_move){taken, after.fault, after.fault - (1.0 - taken) * before.fault};
}
