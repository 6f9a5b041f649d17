/* Newton's step for the whole plan, by a Riccati recursion. The margins and the cones enter it as stiffnesses. The
 * predictor factors the problem, and the corrector changes only its slopes. */
#include <string.h>

#include "mc_planner_conic_parts.h"

static inline void add_row(double *sum, double factor, const double *row) {
    for (int column = 0; column < MC_COLUMNS; column++) {
        sum[column] += factor * row[column];
    }
}

static void add_margins(const mc_margins *margins, uint32_t first, uint32_t count, mc_quadratic cost) {
    for (uint32_t j = first; j < first + count; j++) {
        double pressed[MC_COLUMNS];
        for (int column = 0; column < MC_COLUMNS; column++) {
            pressed[column] = margins->stiffness[j] * margins->row[j][column];
        }
        pressed[0] -= margins->multiplier[j];
        for (int i = 0; i < MC_PLAN_WIDTH; i++) {
            add_row(cost[i], margins->row[j][1 + i], pressed);
        }
    }
}

/* Adds the cost from the next knot on. Reading one triangle of it stops rounding from making it unsymmetric. */
static void add_cost_to_go(mc_stage *stage) {
    const mc_stage *next = stage + 1;
    double costate[MC_PLAN_STATES][MC_COLUMNS] = {{0.0}};
    for (int i = 0; i < MC_PLAN_STATES; i++) {
        costate[i][0] = next->cost[i][0];
        for (int j = 0; j < MC_PLAN_STATES; j++) {
            add_row(costate[i], i < j ? next->cost[j][1 + i] : next->cost[i][1 + j], stage->motion[j]);
        }
    }
    for (int i = 0; i < MC_PLAN_WIDTH; i++) {
        for (int j = 0; j < MC_PLAN_STATES; j++) {
            add_row(stage->cost[i], stage->motion[j][1 + i], costate[j]);
        }
    }
}

/* Turns each control's row into its gain, from the last back. False if the cost has no minimum along one. */
static bool eliminate_controls(mc_stage *stage) {
    bool convex = true;
    for (int last = MC_PLAN_WIDTH - 1; last >= MC_PLAN_STATES; last--) {
        double *row = stage->cost[last];
        double gain[MC_COLUMNS];
        const double yield = -1.0 / row[1 + last];
        for (int column = 0; column < MC_COLUMNS; column++) {
            gain[column] = yield * row[column];
        }
        for (int i = 0; i < last; i++) {
            add_row(stage->cost[i], row[1 + i], gain);
        }
        memcpy(row, gain, sizeof gain);
        stage->yield[last - MC_PLAN_STATES] = yield;
        convex = convex && yield < 0.0;
    }
    return convex;
}

/* The curvature of the cost to go along the stretch, which is the one first state that can be free. */
static double stretch_curvature(const mc_solver *solver) {
    return solver->stage->cost[MC_STRETCH][1 + MC_STRETCH] + solver->damping * solver->full_cost;
}

static void sweep_forwards(mc_solver *solver) {
    memset(solver->stage->step, 0, sizeof solver->stage->step);
    solver->stage->step[0] = 1.0;
    if (MC_CLOCKS && solver->stretches) {
        solver->stage->step[1 + MC_STRETCH] = -solver->stage->cost[MC_STRETCH][0] / stretch_curvature(solver);
    }
    for (uint32_t k = 0; k < solver->plan.intervals; k++) {
        mc_stage *stage = &solver->stage[k];
        for (int i = MC_PLAN_STATES; i < MC_PLAN_WIDTH; i++) {
            double sum = stage->cost[i][0];
            for (int column = 1; column <= i; column++) {
                sum += stage->cost[i][column] * stage->step[column];
            }
            stage->step[1 + i] = sum;
        }
        memset(stage[1].step, 0, sizeof stage->step);
        stage[1].step[0] = 1.0;
        for (int i = 0; i < MC_PLAN_STATES; i++) {
            stage[1].step[1 + i] = mc_row_times(stage->motion[i], stage->step);
        }
    }
}

bool mc_conic_predict(mc_solver *solver) {
    const uint32_t intervals = solver->plan.intervals;
    double damping[MC_PLAN_CONTROLS];
    for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
        damping[i] = solver->damping * solver->full_cost / (intervals * solver->limit[i] * solver->limit[i]);
    }
    add_margins(&solver->margins, mc_first_margin(intervals), MC_END_MARGINS, solver->stage[intervals].cost);
    for (uint32_t left = intervals; left > 0u; left--) {
        mc_stage *stage = &solver->stage[left - 1u];
        for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
            stage->cost[MC_PLAN_STATES + i][MC_CONTROL_COLUMN + i] += damping[i];
        }
        if (MC_NORMS) {
            mc_cone_stiffen(&stage->cone, stage->cost);
        }
        add_margins(&solver->margins, mc_first_margin(left - 1u), MC_MARGINS, stage->cost);
        add_cost_to_go(stage);
        if (!eliminate_controls(stage)) {
            return false;
        }
    }
    if (MC_CLOCKS && solver->stretches && !(stretch_curvature(solver) > 0.0)) {
        return false;
    }
    sweep_forwards(solver);
    return true;
}

/* Adds to `change` what the margins' goals do to the cost's slopes. */
static void add_goals(const mc_margins *margins, uint32_t first, uint32_t count, double *change) {
    for (uint32_t j = first; j < first + count; j++) {
        add_row(change, margins->stiffness[j] * (margins->excess_goal[j] - margins->slack_goal[j]), margins->row[j]);
    }
}

void mc_conic_correct(mc_solver *solver) {
    const uint32_t intervals = solver->plan.intervals;
    double later[MC_COLUMNS] = {0.0}; /* the change of the slopes at the next knot, laid out as a step is */
    add_goals(&solver->margins, mc_first_margin(intervals), MC_END_MARGINS, later);
    for (uint32_t left = intervals; left > 0u; left--) {
        mc_stage *stage = &solver->stage[left - 1u];
        double change[MC_COLUMNS] = {0.0};
        for (int i = 0; i < MC_PLAN_CONTROLS && MC_NORMS; i++) {
            change[MC_CONTROL_COLUMN + i] = -stage->cone.goal[i];
        }
        add_goals(&solver->margins, mc_first_margin(left - 1u), MC_MARGINS, change);
        for (int i = 0; i < MC_PLAN_STATES; i++) {
            stage[1].cost[i][0] += later[1 + i];
            add_row(change, later[1 + i], stage->motion[i]);
        }
        for (int last = MC_PLAN_WIDTH - 1; last >= MC_PLAN_STATES; last--) {
            const double slope = change[1 + last];
            add_row(change, slope, stage->cost[last]);
            stage->cost[last][0] += stage->yield[last - MC_PLAN_STATES] * slope;
        }
        memcpy(later, change, sizeof later);
    }
    for (int i = 0; i < MC_PLAN_STATES; i++) {
        solver->stage->cost[i][0] += later[1 + i];
    }
    sweep_forwards(solver);
}

double mc_conic_costate(const mc_stage *stage, int state) {
    double sum = 0.0;
    for (int column = 0; column < MC_CONTROL_COLUMN; column++) {
        sum += stage->cost[state][column] * stage->step[column];
    }
    return sum;
}
