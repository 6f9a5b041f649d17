/* From a solution to commands. Where the norm stays above that of the other controls, the optimum wants less than the
 * least thrust. It is then flown at that norm, swerving to either side in turn. */
#include <math.h>
#include <string.h>

#include "mc_planner_conic_parts.h"

#define COAST 1e-5       /* a smaller share of the plan's peak is what the barrier leaves of no thrust */
#define LEAST_GAP 1e-3   /* between the two norms, relative to them, that is worth a swerve */
#define INDEPENDENT 1e-6 /* the share of a vector's square that must be left, for it to give a new direction */

static double dot(const double *first, const double *second) {
    double sum = 0.0;
    for (int i = 0; i < MC_CONTROLS; i++) {
        sum += first[i] * second[i];
    }
    return sum;
}

/* Removes the part of `vector` that lies along `other`, which may be zero. */
static void square_to(const double *other, double *vector) {
    const double square = dot(other, other);
    const double share = square > 0.0 ? dot(other, vector) / square : 0.0;
    for (int i = 0; i < MC_CONTROLS; i++) {
        vector[i] -= share * other[i];
    }
}

/* The direction in which the constraints push interval k's control, less its part along that control. */
static void constraints_push(const mc_solver *solver, uint32_t k, double *push) {
    memset(push, 0, MC_CONTROLS * sizeof *push);
    for (uint32_t j = mc_first_margin(k); j < mc_first_margin(k + 1u) && MC_CONTROLS > 2; j++) {
        for (int i = 0; i < MC_CONTROLS; i++) {
            push[i] += solver->margins.multiplier[j] * solver->margins.row[j][MC_CONTROL_COLUMN + i];
        }
    }
    const double whole = dot(push, push);
    square_to(solver->plan.knot[k].control, push);
    if (!(dot(push, push) > INDEPENDENT * whole)) {
        memset(push, 0, MC_CONTROLS * sizeof *push);
    }
}

/* At right angles to the control and, if there is room, to a limit on its pointing. */
MC_RARE static void choose_swerve(mc_solver *solver, uint32_t k) {
    mc_knot *knot = &solver->plan.knot[k];
    const double lack = knot->control[MC_NORM] * knot->control[MC_NORM] - dot(knot->control, knot->control);
    double push[MC_CONTROLS];
    double best = 0.0;
    constraints_push(solver, k, push);
    knot->swerve[0] = sqrt(lack); /* which stays if there is only one control */
    for (int axis = 0; axis < MC_CONTROLS && MC_CONTROLS > 1; axis++) {
        double side[MC_CONTROLS] = {0.0};
        side[axis] = 1.0;
        square_to(knot->control, side);
        square_to(push, side);
        const double square = dot(side, side);
        if (square > 2.0 * best) { /* not by a hair, so that neighbours choose alike */
            best = square;
            for (int i = 0; i < MC_CONTROLS; i++) {
                knot->swerve[i] = side[i] * sqrt(lack / square);
            }
        }
    }
}

void mc_conic_finish(mc_solver *solver, const mc_table *table) {
    const bool may_coast = table->section[PLANNER_SETTINGS].values[PLANNER_MAY_COAST] > 0.0;
    double peak = COAST * solver->reach[MC_PLAN_STATES + MC_NORM];
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS > 0; k++) {
        peak = mc_larger(peak, solver->plan.knot[k].control[MC_NORM]);
    }
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS > 0; k++) {
        mc_knot *knot = &solver->plan.knot[k];
        const double norm = knot->control[MC_NORM];
        memset(knot->swerve, 0, sizeof knot->swerve);
        if (may_coast && norm < COAST * peak) {
            memset(knot->control, 0, sizeof knot->control);
        } else if (!may_coast && dot(knot->control, knot->control) < (1.0 - 2.0 * LEAST_GAP) * norm * norm) {
            choose_swerve(solver, k);
        }
    }
}

bool mc_plan_command(const mc_plan *plan, uint32_t tick, double *control) {
    const mc_knot *knot = mc_plan_knot(plan, tick);
    const bool swerves = dot(knot->swerve, knot->swerve) > 0.0;
    /* Left, right, right, left: that moves neither the velocity nor the position. */
    const double side = ((tick + 1u) & 2u) == 0u ? 1.0 : -1.0;
    for (int i = 0; i < MC_CONTROLS; i++) {
        control[i] = knot->control[i] + side * knot->swerve[i];
    }
    if (MC_CONTROLS == 1 && swerves) { /* there is no side, so it thrusts forwards for a share of the ticks */
        const double share = 0.5 + 0.5 * knot->control[0] / knot->control[MC_NORM];
        const bool forwards = floor((tick + 1.0) * share) > floor(tick * share);
        control[0] = forwards ? knot->control[MC_NORM] : -knot->control[MC_NORM];
    }
    return swerves || (MC_NORMS > 0 && plan->is_guess); /* so that the engine's limits are applied tick by tick */
}
