/* Newton's step for the whole plan, by a Riccati recursion. The margins and the cones enter it as stiffnesses. The
 * predictor factors the problem, and the corrector changes only its slopes. */
#include <math.h>
#include <string.h>

#include "mc_planner_conic_parts.h"

#define LONGEST_STRETCH 0.2  /* in one step */
#define LEAST_CURVATURE 1e-3 /* that damping finds in a control, relative to the cost */

static const double first_column[MC_COLUMNS] = {1.0};

/* Most of a motion and of a margin's slopes is zero, and always in the same places. */
static inline void add_unless_zero(double *sum, double factor, const double *row) {
    if (factor != 0.0) {
        mc_row_add(sum, factor, row);
    }
}

/* Margin j's multiplier, negated, as a function of the step. */
static inline void press(const mc_margins *margins, uint32_t j, double *pressed) {
    mc_row_scale(pressed, margins->stiffness[j], margins->row[j]);
    mc_row_add(pressed, -margins->multiplier[j], first_column);
}

static void add_end_margins(const mc_margins *margins, uint32_t first, mc_quadratic cost) {
    for (uint32_t j = first; j < first + MC_END_MARGINS; j++) {
        double pressed[MC_COLUMNS];
        press(margins, j, pressed);
        for (int i = 0; i < MC_PLAN_STATES; i++) {
            add_unless_zero(cost[i], margins->row[j][1 + i], pressed);
        }
    }
}

/* The next costate as a function of this knot's step. Reading one triangle of the cost to go stops rounding from
 * making it unsymmetric. */
static void next_costate(const mc_stage *stage, mc_motion costate) {
    const mc_stage *next = stage + 1;
    MC_SHORT_LOOP
    for (int i = 0; i < MC_PLAN_STATES; i++) {
        double sum[MC_COLUMNS];
        mc_row_scale(sum, next->cost[i][0], first_column);
        MC_SHORT_LOOP
        for (int j = 0; j < MC_PLAN_STATES; j++) {
            mc_row_add(sum, i < j ? next->cost[j][1 + i] : next->cost[i][1 + j], stage->motion[j]);
        }
        mc_row_scale(costate[i], 1.0, sum);
    }
}

/* Adds the margins and the cost from the next knot on. Then it turns each control's row into its gain, from the last
 * back, and removes that control from the rows above. False if the cost has no minimum along one. */
static bool factor_stage(mc_stage *stage, const mc_margins *margins, uint32_t first) {
    mc_motion costate;
    double pressed[MC_MARGINS][MC_COLUMNS];
    double slopes[MC_PLAN_CONTROLS][MC_COLUMNS]; /* each control's row, before it became a gain */
    bool convex = true;
    next_costate(stage, costate);
    for (uint32_t j = 0; j < MC_MARGINS; j++) {
        press(margins, first + j, pressed[j]);
    }
    MC_SHORT_LOOP
    for (int i = MC_PLAN_WIDTH - 1; i >= 0; i--) {
        double sum[MC_COLUMNS];
        mc_row_scale(sum, 1.0, stage->cost[i]);
        MC_SHORT_LOOP
        for (uint32_t j = 0; j < MC_MARGINS; j++) {
            add_unless_zero(sum, margins->row[first + j][1 + i], pressed[j]);
        }
        MC_SHORT_LOOP
        for (int j = 0; j < MC_PLAN_STATES; j++) {
            add_unless_zero(sum, stage->motion[j][1 + i], costate[j]);
        }
        const int above = i < MC_PLAN_STATES ? MC_PLAN_STATES - 1 : i;
        MC_SHORT_LOOP
        for (int later = MC_PLAN_WIDTH - 1; later > above; later--) {
            mc_row_add(sum, slopes[later - MC_PLAN_STATES][1 + i], stage->cost[later]);
        }
        if (i >= MC_PLAN_STATES) {
            double *own = slopes[i - MC_PLAN_STATES];
            mc_row_scale(own, 1.0, sum);
            const double yield = -1.0 / own[1 + i];
            mc_row_scale(sum, yield, sum);
            stage->yield[i - MC_PLAN_STATES] = yield;
            convex = convex && yield < 0.0;
        }
        mc_row_scale(stage->cost[i], 1.0, sum);
    }
    return convex;
}

/* The stretch is the one first state that can be free. The cost need not be convex along it, so its curvature is raised
 * until the step is a modest one. While the gap is wide, it hardly moves. */
static void weigh_stretch(mc_solver *solver) {
    const double *row = solver->stage->cost[MC_STRETCH];
    const double own = fabs(row[1 + MC_STRETCH]) + 10.0 * solver->gap;
    solver->stretch_yield = -1.0 / mc_larger(own, fabs(row[0]) / LONGEST_STRETCH);
}

static void sweep_forwards(mc_solver *solver) {
    memset(solver->stage->step, 0, sizeof solver->stage->step);
    solver->stage->step[0] = 1.0;
    if (MC_CLOCKS > 0 && solver->stretches) {
        solver->stage->step[1 + MC_STRETCH] = solver->stretch_yield * solver->stage->cost[MC_STRETCH][0];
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

/* Adds to each diagonal entry a share of the sizes in its row. That holds the step back just where the problem is not
 * linear, and a share of one makes any knot's cost convex, by Gershgorin's theorem. */
static void damp(const mc_solver *solver, mc_quadratic cost) {
    for (int i = 0; i < MC_PLAN_WIDTH && solver->damping > 0.0; i++) {
        double sum = i < MC_PLAN_STATES
                         ? 0.0
                         : LEAST_CURVATURE * solver->full_cost / (solver->plan.intervals * solver->reach[i]);
        for (int j = 0; j < MC_PLAN_WIDTH; j++) {
            sum += fabs(cost[i][1 + j]) * solver->reach[j];
        }
        cost[i][1 + i] += solver->damping * sum / solver->reach[i];
    }
}

bool mc_conic_predict(mc_solver *solver) {
    const uint32_t intervals = solver->plan.intervals;
    damp(solver, solver->stage[intervals].cost);
    add_end_margins(&solver->margins, mc_first_margin(intervals), solver->stage[intervals].cost);
    for (uint32_t left = intervals; left > 0u; left--) {
        mc_stage *stage = &solver->stage[left - 1u];
        damp(solver, stage->cost);
        if (MC_NORMS > 0) {
            mc_cone_stiffen(&stage->cone, stage->cost);
        }
        if (!factor_stage(stage, &solver->margins, mc_first_margin(left - 1u))) {
            return false;
        }
    }
    if (MC_CLOCKS > 0) {
        weigh_stretch(solver);
    }
    sweep_forwards(solver);
    return true;
}

/* Adds to `change` what the margins' goals do to the cost's slopes. */
static void add_goals(const mc_margins *margins, uint32_t first, uint32_t count, double *change) {
    for (uint32_t j = first; j < first + count; j++) {
        mc_row_add(change, margins->stiffness[j] * (margins->excess_goal[j] - margins->slack_goal[j]), margins->row[j]);
    }
}

void mc_conic_correct(mc_solver *solver) {
    const uint32_t intervals = solver->plan.intervals;
    double later[MC_COLUMNS] = {0.0}; /* the change of the slopes at the next knot, laid out as a step is */
    add_goals(&solver->margins, mc_first_margin(intervals), MC_END_MARGINS, later);
    for (uint32_t left = intervals; left > 0u; left--) {
        mc_stage *stage = &solver->stage[left - 1u];
        double change[MC_COLUMNS] = {0.0};
        for (int i = 0; i < MC_PLAN_CONTROLS && MC_NORMS > 0; i++) {
            change[MC_CONTROL_COLUMN + i] = -stage->cone.goal[i];
        }
        add_goals(&solver->margins, mc_first_margin(left - 1u), MC_MARGINS, change);
        for (int i = 0; i < MC_PLAN_STATES; i++) {
            stage[1].cost[i][0] += later[1 + i];
            mc_row_add(change, later[1 + i], stage->motion[i]);
        }
        for (int last = MC_PLAN_WIDTH - 1; last >= MC_PLAN_STATES; last--) {
            const double slope = change[1 + last];
            mc_row_add(change, slope, stage->cost[last]);
            stage->cost[last][0] += stage->yield[last - MC_PLAN_STATES] * slope;
        }
        memcpy(later, change, sizeof later);
    }
    for (int i = 0; i < MC_PLAN_STATES; i++) {
        solver->stage->cost[i][0] += later[1 + i];
    }
    sweep_forwards(solver);
}
