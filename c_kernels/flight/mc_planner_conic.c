/* One iteration of the conic solver: Mehrotra's predictor and corrector, and a line search on an exact penalty. */
#include <math.h>

#include "mc_planner_conic_parts.h"

#define GAP_TOLERANCE TUNE(5, 1e-6)  /* relative to the cost */
#define TIME_TOLERANCE TUNE(6, 1e-4) /* the same, while the final time is being found */
#define LEAST_COST 1e-6              /* the share of the full limit's cost that counts as spent on a coast */
#define MISS_TOLERANCE 1e-6          /* relative to the reach */
#define FIRMEST                                                                                                        \
    TUNE(7, 1e9) /* the largest stiffness, relative to the cost; its multiplier takes up what is left over */
#define TO_BOUNDARY TUNE(8, 0.999)
#define LEAST_DAMPING 1e-5
#define MOST_DAMPING 1e9
#define HALVINGS 4 /* of the step, in one iteration; also in flight/work.py */

static const double *control_step(const mc_stage *stage) {
    return stage->step + MC_CONTROL_COLUMN;
}

/* The size of the cost, with what the limits are worth to it. Tolerances are relative to this. */
static double worth(const mc_solver *solver) {
    double sum = mc_smaller(fabs(solver->cost), solver->full_cost) + LEAST_COST * solver->full_cost;
    for (uint32_t k = 0; k < solver->plan.intervals; k++) {
        for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
            double slope = 0.0;
            for (int j = 0; j < MC_PLAN_STATES; j++) {
                slope += solver->plan.knot[k + 1u].costate[j] * solver->stage[k].motion[j][MC_CONTROL_COLUMN + i];
            }
            sum += 0.25 * fabs(slope * solver->plan.knot[k].control[i]);
        }
    }
    return sum;
}

static double gap_after(const mc_solver *solver, mc_shares shares) {
    double gap = mc_margins_gap(&solver->margins, shares);
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS; k++) {
        const mc_stage *stage = &solver->stage[k];
        gap += mc_cone_gap(&stage->cone, solver->plan.knot[k].control, control_step(stage), shares);
    }
    return gap;
}

/* Completes the step. Returns the shares of it, at most all, that go `part` of the way to the nearest boundary. */
static mc_shares follow_step(mc_solver *solver, double part) {
    mc_shares loss = {part, part};
    mc_margins_follow(solver, &loss);
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS; k++) {
        mc_stage *stage = &solver->stage[k];
        mc_cone_follow(&stage->cone, solver->plan.knot[k].control, control_step(stage), &loss);
    }
    return (mc_shares){part / loss.primal, part / loss.dual};
}

/* The step, for a gap of no less than `least_gap`. False if the problem is not convex. */
static bool find_step(mc_solver *solver, double scale, double least_gap, mc_shares *shares, double *gap) {
    *gap = gap_after(solver, (mc_shares){0.0, 0.0});
    solver->gap = *gap;
    mc_margins_weigh(&solver->margins, FIRMEST * mc_larger(scale, solver->full_cost));
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS; k++) {
        mc_cone_weigh(&solver->stage[k].cone, solver->plan.knot[k].control);
    }
    if (!mc_conic_predict(solver)) {
        return false;
    }
    const mc_shares predicted = follow_step(solver, 1.0);
    const double left = mc_smaller(gap_after(solver, predicted) / *gap, 1.0);
    const double wanted = mc_larger(left * left * *gap, mc_smaller(least_gap, *gap));
    const double barrier = wanted / mc_conic_products(solver);
    const double trust = mc_smaller(1.0, TUNE(9, 5.0) * mc_smaller(predicted.primal, predicted.dual));
    mc_margins_aim(&solver->margins, barrier, trust);
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS; k++) {
        mc_cone_aim(&solver->stage[k].cone, control_step(&solver->stage[k]), barrier, trust);
    }
    mc_conic_correct(solver);
    *shares = follow_step(solver, TO_BOUNDARY - TUNE(23, 0.1) * (1.0 - mc_smaller(predicted.primal, predicted.dual)));
    return true;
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
            costate[i] += share * (mc_conic_costate(stage, i) - costate[i]);
        }
        for (int i = 0; i < MC_PLAN_CONTROLS && MC_NORMS && k < solver->plan.intervals; i++) {
            stage->cone.dual[i] += share * stage->cone.dual_step[i];
        }
    }
}

static void move_along(mc_solver *solver, double share) {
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

/* Takes as much of `share` as does not raise the merit by more than the barrier is worth. Returns what it took. */
static double search_line(mc_solver *solver, const mc_table *table, double share, double allowed, double *fault) {
    const mc_merit before = mc_conic_merit(solver);
    double taken = share;
    move_along(solver, taken);
    for (int halving = 0;; halving++) {
        mc_conic_expand(solver, table);
        const mc_merit after = mc_conic_merit(solver);
        solver->surprise = after.fault - (1.0 - taken) * before.fault;
        *fault = after.fault;
        if (after.cost + 2.0 * after.fault <= before.cost + 2.0 * before.fault + allowed || halving == HALVINGS) {
            return taken;
        }
        taken *= 0.5;
        move_along(solver, -taken);
    }
}

/* Where a margin's curvature has left its slack a little off, that is simply put right. */
static void mend_slacks(mc_margins *margins) {
    for (uint32_t j = 0; j < margins->count; j++) {
        const double slack = margins->row[j][0] + margins->excess[j];
        const bool is_near = fabs(slack - margins->slack[j]) < TUNE(10, 0.5) * margins->slack[j];
        margins->slack[j] = is_near ? slack : margins->slack[j];
    }
}

/* Whether the plan obeys the model, and no margin is worse than its excess says. NaN passes neither test. */
static bool is_consistent(const mc_solver *solver, double tolerance) {
    const mc_margins *margins = &solver->margins;
    bool consistent = true;
    for (int i = 0; i < MC_PLAN_STATES; i++) {
        double defect = 0.0;
        for (uint32_t k = 0; k < solver->plan.intervals; k++) {
            defect += mc_beyond_rounding(solver->stage[k].motion[i][0], solver->plan.knot[k + 1u].state[i]);
        }
        consistent = consistent && defect <= tolerance * solver->reach[i];
    }
    for (uint32_t j = 0; j < margins->count; j++) {
        consistent = consistent && margins->row[j][0] + margins->excess[j] >= -tolerance * margins->reach[j];
    }
    return consistent;
}

bool mc_solver_reaches_target(const mc_solver *solver, const mc_table *table) {
    return solver->reaches;
}

static bool keeps_margins(const mc_solver *solver) {
    const mc_margins *margins = &solver->margins;
    bool keeps = true;
    for (uint32_t j = 0; j < margins->count; j++) {
        const bool is_reserve = j < mc_first_margin(solver->plan.intervals) && j % MC_MARGINS + 1u <= MC_RESERVES;
        keeps = keeps && (is_reserve || margins->excess[j] <= MISS_TOLERANCE * margins->reach[j]);
    }
    return keeps;
}

static mc_progress damp_more(mc_solver *solver, double scale) {
    solver->damping = mc_larger(TUNE(11, 10.0) * solver->damping, LEAST_DAMPING * scale / solver->full_cost);
    return solver->damping <= MOST_DAMPING ? MC_PLAN_SOLVING : MC_PLAN_FAILED;
}

mc_progress mc_solver_iterate(mc_solver *solver, const mc_table *table) {
    if (!solver->is_expanded) {
        mc_conic_look_up_scales(solver, table);
        mc_conic_expand(solver, table);
    }
    const double scale = worth(solver);
    const double tolerance = solver->stretches ? TIME_TOLERANCE : GAP_TOLERANCE;
    mc_shares shares;
    double gap;
    double fault;
    solver->is_expanded = false;
    if (!mc_all_finite(&scale, 1)) {
        return MC_PLAN_FAILED;
    }
    if (!find_step(solver, scale, mc_larger(0.1 * tolerance * scale, TUNE(12, 1.0) * solver->surprise), &shares,
                   &gap)) {
        TRACE("  not convex %g\n", solver->damping);
        return damp_more(solver, scale);
    }
    if (mc_smaller(shares.primal, shares.dual) < TUNE(19, 0.2)) {
        const double owed = TUNE(20, 2.0) * mc_conic_merit(solver).fault;
        if (owed > 3.0 * gap) {
            TRACE("  jam\n");
            mc_conic_centre(solver, table, mc_smaller(owed, TUNE(21, 1e3) * gap));
            return MC_PLAN_SOLVING;
        }
    }
    move_multipliers(solver, shares.dual);
    const double taken = search_line(solver, table, shares.primal, TUNE(13, 1.0) * gap + tolerance * scale, &fault);
    mend_slacks(&solver->margins);
    solver->unmet *= 1.0 - mc_smaller(taken, shares.dual);
    gap = gap_after(solver, (mc_shares){0.0, 0.0});
    TRACE("%d%d cost %.8g gap %.1e fault %.1e surprise %.1e shares %.3f %.3f taken %.3f damping %.0e scale %.1e unmet "
          "%.0e ok %d\n",
          solver->interior, solver->stretches, solver->cost, gap / scale, fault / scale, solver->surprise / scale,
          shares.primal, shares.dual, taken, solver->damping, scale / solver->full_cost, solver->unmet,
          is_consistent(solver, tolerance));
    if (!mc_all_finite(&fault, 1)) {
        return MC_PLAN_FAILED;
    }
    if (gap <= tolerance * scale && fault <= tolerance * scale && solver->unmet <= 1e-3 &&
        is_consistent(solver, tolerance)) {
        if (solver->stretches) {
            mc_conic_fix_time(solver, table);
            return MC_PLAN_SOLVING;
        }
        solver->reaches = keeps_margins(solver);
        solver->is_warm = solver->reaches || TUNE(15, 1.0) > 0.0;
        mc_conic_finish(solver, table);
        TRACE("SOLVED %d\n", solver->reaches);
        return MC_PLAN_SOLVED;
    }
    if (taken < TUNE(16, 0.3) * shares.primal) {
        return damp_more(solver, scale);
    }
    solver->damping *= TUNE(14, 0.3);
    return MC_PLAN_SOLVING;
}

MC_RARE void mc_solver_stream(mc_solver *solver, mc_stream *stream) {
    mc_stream_values(stream, solver->margins.slack, MC_ALL_MARGINS);
    mc_stream_values(stream, solver->margins.excess, MC_ALL_MARGINS);
    mc_stream_values(stream, solver->margins.multiplier, MC_ALL_MARGINS);
    for (int k = 0; k < MC_INTERVALS; k++) {
        mc_stream_values(stream, solver->stage[k].cone.dual, MC_PLAN_CONTROLS);
    }
    mc_stream_values(stream, &solver->damping, 1);
    mc_stream_values(stream, &solver->unmet, 1);
    mc_stream_values(stream, &solver->surprise, 1);
    mc_stream_values(stream, solver->reach, MC_PLAN_STATES);
    (void)mc_stream_count(stream, &solver->horizon);
    (void)mc_stream_count(stream, &solver->update);
    (void)mc_stream_flag(stream, &solver->interior);
    (void)mc_stream_flag(stream, &solver->stretches);
    (void)mc_stream_flag(stream, &solver->is_warm);
    (void)mc_stream_flag(stream, &solver->reaches);
}
