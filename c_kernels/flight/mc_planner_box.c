/* One iteration of either method. The active-set method holds each control at its limit where the costate asks for
 * more, and needs two or three iterations from a good start. The interior-point method needs tens, from any. */
#include <math.h>
#include <string.h>

#include "mc_planner_box_parts.h"

#define PLAN_TOLERANCE 1e-4 /* of the last step, relative to the thrust in use; the error after it is far smaller */
#define LEAST_THRUST 1e-6   /* the share of the limit that counts as in use on a coast */
#define GAP_TOLERANCE 1e-9  /* of the duality gap, relative to the cost */
#define FIRST_GAP 1e5       /* in costs of the full limit; as large as the penalty, or the iterates would jam on it */
#define FIRST_MARGIN 0.9    /* the interior-point method starts within this share of each limit */
#define TO_BOUNDARY 0.995

/* The largest share of its limit that a control takes. */
static double thrust_in_use(const mc_solver *solver) {
    double share = LEAST_THRUST;
    for (uint32_t k = 0; k < solver->plan.intervals; k++) {
        for (int i = 0; i < MC_CONTROLS; i++) {
            share = mc_larger(share, fabs(solver->plan.knot[k].control[i]) / solver->stage[k].bound[i].limit);
        }
    }
    return share < 1.0 ? share : 1.0;
}

static double side_count(const mc_solver *solver) {
    return 2.0 * (solver->plan.intervals * MC_CONTROLS + MC_STATES);
}

static void look_up_scales(mc_solver *solver, const mc_table *table) {
    const mc_section scales = table->section[PLANNER_SCALES];
    const double *row = mc_last_row(scales, PLANNER_SCALE_WIDTH, table->final_tick - solver->plan.knot->tick);
    solver->full_cost = row[1];
    for (int i = 0; i < MC_STATES; i++) {
        solver->reach[i] = row[2 + i];
        solver->penalty[i].limit = row[2 + MC_STATES + i];
    }
}

/* Moves the plan off its limits. Its costates are dropped, since they have just misled the active-set method. */
static void start_inside(mc_solver *solver, double barrier) {
    solver->barrier = barrier;
    solver->started = false;
    for (uint32_t k = 0; k < solver->plan.intervals; k++) {
        mc_knot *knot = &solver->plan.knot[k];
        for (int i = 0; i < MC_CONTROLS; i++) {
            mc_bound *bound = &solver->stage[k].bound[i];
            knot->control[i] = FIRST_MARGIN * mc_bound_clip(bound, knot->control[i] / FIRST_MARGIN);
            mc_bound_centre(bound, knot->control[i], solver->barrier);
        }
        memset(knot->costate, 0, sizeof knot->costate);
    }
    for (int i = 0; i < MC_STATES; i++) {
        solver->multiplier[i] = 0.0;
        if (solver->penalty[i].limit > 0.0) {
            mc_bound_centre(&solver->penalty[i], 0.0, solver->barrier);
        }
    }
}

void mc_solver_start(mc_solver *solver, const mc_table *table, const mc_plan *last, uint32_t update, bool interior) {
    const double *limits = table->section[MC_SECTION_SETTINGS].values + MC_SETTING_AXIS_LIMIT;
    const double reserve = table->law_settings[PLANNER_RESERVE];
    const mc_plan *plan = &solver->plan;
    (void)last;
    look_up_scales(solver, table);
    for (uint32_t k = 0; k < plan->intervals; k++) {
        for (int i = 0; i < MC_CONTROLS; i++) {
            solver->stage[k].bound[i].limit = plan->knot[k].tick < update ? limits[i] : (1.0 - reserve) * limits[i];
        }
    }
    for (int i = 0; i < MC_STATES; i++) {
        solver->multiplier[i] = mc_bound_clip(&solver->penalty[i], plan->knot[plan->intervals].costate[i]);
    }
    solver->interior = interior;
    solver->curved = true;
    if (interior) {
        start_inside(solver, FIRST_GAP * solver->full_cost / side_count(solver));
    }
}

static void move_plan(mc_solver *solver, double share) {
    for (uint32_t k = 0; k <= solver->plan.intervals; k++) {
        const mc_stage *stage = &solver->stage[k];
        mc_knot *knot = &solver->plan.knot[k];
        for (int i = 0; i < MC_STATES; i++) {
            knot->state[i] += share * stage->step[MC_STATE_COLUMN + i];
            knot->costate[i] = (1.0 - share) * knot->costate[i] + share * mc_stage_costate(stage, i);
        }
        for (int i = 0; i < MC_CONTROLS && k < solver->plan.intervals; i++) {
            knot->control[i] += share * stage->step[MC_CONTROL_COLUMN + i];
        }
    }
    for (int i = 0; i < MC_STATES; i++) {
        solver->multiplier[i] += share * solver->multiplier_step[i];
    }
}

/* Whether the plan obeyed the model before this step, and the step hardly changed it. NaN passes neither test. */
static bool has_settled(const mc_solver *solver) {
    const double tolerance = PLAN_TOLERANCE * thrust_in_use(solver);
    bool settled = true;
    for (int i = 0; i < MC_STATES; i++) {
        settled = settled && solver->defect[i] <= tolerance * solver->reach[i];
    }
    for (uint32_t k = 0; settled && k < solver->plan.intervals; k++) {
        const mc_stage *stage = &solver->stage[k];
        for (int i = 0; i < MC_CONTROLS; i++) {
            settled = settled && fabs(stage->step[MC_CONTROL_COLUMN + i]) <= tolerance * stage->bound[i].limit;
        }
    }
    return settled;
}

bool mc_solver_reaches_target(const mc_solver *solver, const mc_table *table) {
    const double *target = table->section[PLANNER_SETTINGS].values + PLANNER_TARGET;
    const double *end = solver->plan.knot[solver->plan.intervals].state;
    const double tolerance = 1e-2 * PLAN_TOLERANCE * thrust_in_use(solver);
    bool reaches = true;
    for (int i = 0; i < MC_STATES; i++) {
        const double miss = mc_beyond_rounding(end[i] - target[i], target[i]);
        reaches = reaches && (solver->penalty[i].limit == 0.0 || miss <= tolerance * solver->reach[i]);
    }
    return reaches;
}

/* Whether the new costates hold the same controls at their limits. If so, rounding is cut off the controls too. */
static bool confirm_active_set(mc_solver *solver, const mc_table *table) {
    const double tolerance = 1e-2 * PLAN_TOLERANCE * thrust_in_use(solver);
    for (uint32_t k = 0; k < solver->plan.intervals; k++) {
        for (int i = 0; i < MC_CONTROLS; i++) {
            const mc_bound *bound = &solver->stage[k].bound[i];
            double *control = &solver->plan.knot[k].control[i];
            const double best = mc_bound_clip(bound, mc_solver_wanted(solver, table, k, i));
            if (!(fabs(best - *control) <= tolerance * bound->limit)) {
                return false;
            }
            *control = mc_bound_clip(bound, *control);
        }
    }
    return true;
}

static mc_progress take_active_set_step(mc_solver *solver, const mc_table *table) {
    move_plan(solver, 1.0);
    for (int i = 0; i < MC_STATES; i++) {
        if (fabs(solver->multiplier[i]) > solver->penalty[i].limit) {
            return MC_PLAN_FAILED; /* with these controls held, the target is out of reach */
        }
    }
    const bool solved =
        has_settled(solver) && mc_solver_reaches_target(solver, table) && confirm_active_set(solver, table);
    return solved ? MC_PLAN_SOLVED : MC_PLAN_SOLVING;
}

/* The share of the step that keeps every slack and multiplier above zero. */
static double interior_share(const mc_solver *solver) {
    double loss = TO_BOUNDARY;
    for (uint32_t k = 0; k < solver->plan.intervals; k++) {
        const mc_stage *stage = &solver->stage[k];
        for (int i = 0; i < MC_CONTROLS; i++) {
            const double step = stage->step[MC_CONTROL_COLUMN + i];
            loss = mc_larger(loss,
                             mc_bound_loss(&stage->bound[i], solver->plan.knot[k].control[i], step, solver->barrier));
        }
    }
    for (int i = 0; i < MC_STATES; i++) {
        if (solver->penalty[i].limit > 0.0) {
            const double step = solver->multiplier_step[i];
            loss = mc_larger(loss, mc_bound_loss(&solver->penalty[i], solver->multiplier[i], step, solver->barrier));
        }
    }
    return TO_BOUNDARY / loss;
}

/* Returns the duality gap, and adds to `cost` what the limits and the miss are worth. */
static double move_bounds(mc_solver *solver, double share, double *cost) {
    double gap = 0.0;
    for (uint32_t k = 0; k < solver->plan.intervals; k++) {
        for (int i = 0; i < MC_CONTROLS; i++) {
            mc_bound *bound = &solver->stage[k].bound[i];
            const double step = solver->stage[k].step[MC_CONTROL_COLUMN + i];
            gap += mc_bound_move(bound, solver->plan.knot[k].control[i], step, solver->barrier, share);
            *cost += fabs(bound->upper - bound->lower) * bound->limit;
        }
    }
    for (int i = 0; i < MC_STATES; i++) {
        mc_bound *bound = &solver->penalty[i];
        if (bound->limit > 0.0) {
            gap += mc_bound_move(bound, solver->multiplier[i], solver->multiplier_step[i], solver->barrier, share);
            *cost += fabs(bound->upper - bound->lower) * bound->limit;
        }
    }
    return gap;
}

static mc_progress take_interior_step(mc_solver *solver) {
    const double share = interior_share(solver);
    if (!solver->started && share < 0.1) { /* the miss is far beyond reach, so it needs a softer start */
        start_inside(solver, 10.0 / share * solver->barrier);
        return MC_PLAN_SOLVING;
    }
    solver->started = true;
    const double thrust = thrust_in_use(solver);
    double cost = thrust * thrust * solver->full_cost;
    const double gap = move_bounds(solver, share, &cost);
    const double centring = 0.05 + 0.5 * (1.0 - share) * (1.0 - share); /* more after a short step */
    move_plan(solver, share);
    solver->barrier = mc_larger(centring * gap, 0.1 * GAP_TOLERANCE * cost) / side_count(solver);
    return gap <= GAP_TOLERANCE * cost && share == 1.0 && has_settled(solver) ? MC_PLAN_SOLVED : MC_PLAN_SOLVING;
}

mc_progress mc_solver_iterate(mc_solver *solver, const mc_table *table) {
    const bool was_curved = solver->curved;
    solver->curved = mc_solver_step(solver, table);
    if (!solver->curved) { /* without the model's curvature the problem is convex, so try that next */
        return was_curved ? MC_PLAN_SOLVING : MC_PLAN_FAILED;
    }
    return solver->interior ? take_interior_step(solver) : take_active_set_step(solver, table);
}
