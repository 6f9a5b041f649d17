/* One iteration of the conic solver: Mehrotra's predictor and corrector, a line search, and the test of convergence. */
#include <math.h>

#include "mc_planner_conic_parts.h"

#define TOLERANCE 1e-6      /* of the duality gap, relative to the cost, and of a miss, relative to the reach */
#define TIME_TOLERANCE 1e-4 /* the same, while the final time is being found */
#define MOST_UNMET 1e-3
#define LEAST_COST 1e-6 /* the share of the full limit's cost that counts as spent on a coast */
#define FIRMEST 1e9     /* the largest stiffness, relative to the cost; the multiplier takes up what is left over */
#define TO_BOUNDARY 0.999
#define SHORT_STEP 0.2 /* a share below which the iterates may be jammed on a boundary */
#define FIRST_DAMPING 0.02
#define LEAST_DAMPING 1e-4
#define SETTLED_DAMPING 0.5 /* with more, a short step does not show that the optimum is near */
#define MOST_DAMPING 1e9

static const double *control_step(const mc_stage *stage) {
    return stage->step + MC_CONTROL_COLUMN;
}

/* The size of the cost, and of what the thrust is worth to it, which is far more where the target is out of reach. A
 * little of the penalties counts too, since their rounding can outweigh all the rest. */
static double worth(const mc_solver *solver) {
    double thrust = 0.0;
    double paid = 0.0;
    for (uint32_t j = 0; j < solver->margins.count; j++) {
        paid += solver->margins.penalty[j] * solver->margins.excess[j];
    }
    for (uint32_t k = 0; k < solver->plan.intervals; k++) {
        const mc_knot *knot = &solver->plan.knot[k];
        double slopes[MC_COLUMNS] = {0.0};
        for (int i = 0; i < MC_PLAN_STATES; i++) {
            mc_row_add(slopes, knot[1].costate[i], solver->stage[k].motion[i]);
        }
        for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
            thrust += fabs(slopes[MC_CONTROL_COLUMN + i] * knot->control[i]);
        }
    }
    return mc_smaller(fabs(solver->cost), solver->full_cost) + 0.25 * thrust + 1e-3 * paid +
           LEAST_COST * solver->full_cost;
}

static double gap_after(const mc_solver *solver, mc_shares shares) {
    double gap = mc_margins_gap(&solver->margins, shares);
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS > 0; k++) {
        const mc_stage *stage = &solver->stage[k];
        gap += mc_cone_gap(&stage->cone, solver->plan.knot[k].control, control_step(stage), shares);
    }
    return gap;
}

static double present_gap(const mc_solver *solver) {
    double gap = 0.0;
    const mc_margins *margins = &solver->margins;
    for (uint32_t j = 0; j < margins->count; j++) {
        const double pull = margins->multiplier[j];
        gap += margins->slack[j] * pull + margins->excess[j] * (margins->penalty[j] - pull);
    }
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS > 0; k++) {
        double product = 0.0;
        for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
            product += solver->plan.knot[k].control[i] * solver->stage[k].cone.dual[i];
        }
        gap += product;
    }
    return gap;
}

/* Completes the step. Returns the shares of it, at most all, that go `part` of the way to the nearest boundary. */
static mc_shares follow_step(mc_solver *solver, double part) {
    mc_shares loss = {part, part};
    mc_margins_follow(solver, &loss);
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS > 0; k++) {
        mc_stage *stage = &solver->stage[k];
        mc_cone_follow(&stage->cone, solver->plan.knot[k].control, control_step(stage), &loss);
    }
    return (mc_shares){part / loss.primal, part / loss.dual};
}

/* The step, towards a gap of no less than `least_gap`. False if the problem is not convex. The shorter the predictor's
 * step is, the less it is trusted, and the further the corrector's stays from the boundary. */
static bool find_step(mc_solver *solver, double scale, double least_gap, mc_shares *shares) {
    mc_margins_weigh(&solver->margins, FIRMEST * mc_larger(scale, solver->full_cost));
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS > 0; k++) {
        mc_cone_weigh(&solver->stage[k].cone, solver->plan.knot[k].control);
    }
    if (!mc_conic_predict(solver)) {
        return false;
    }
    const mc_shares predicted = follow_step(solver, 1.0);
    const double length = mc_smaller(predicted.primal, predicted.dual);
    const double left = mc_smaller(gap_after(solver, predicted) / solver->gap, 1.0);
    const double wanted = mc_larger(left * left * solver->gap, mc_smaller(least_gap, solver->gap));
    const double barrier = wanted / mc_conic_products(solver);
    const double trust = mc_smaller(length / SHORT_STEP, 1.0);
    mc_margins_aim(&solver->margins, barrier, trust);
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS > 0; k++) {
        mc_cone_aim(&solver->stage[k].cone, control_step(&solver->stage[k]), barrier, trust);
    }
    mc_conic_correct(solver);
    *shares = follow_step(solver, TO_BOUNDARY - 0.1 * (1.0 - length));
    return true;
}

/* A step that is short because the gap is far below the fault would be followed by many more. So the gap is widened to
 * match, in place of this step. True if it was. */
static bool frees_jam(mc_solver *solver, const mc_table *table, mc_shares shares) {
    const double owed = mc_smaller(shares.primal, shares.dual) < SHORT_STEP ? 2.0 * mc_conic_fault(solver) : 0.0;
    const bool is_jammed = owed > 3.0 * solver->gap;
    if (is_jammed) {
        mc_conic_centre(solver, table, mc_smaller(owed, 1e3 * solver->gap));
    }
    return is_jammed;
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

/* The reserve is there to be used. */
static bool keeps_margins(const mc_solver *solver) {
    const mc_margins *margins = &solver->margins;
    bool keeps = true;
    for (uint32_t k = 0; k <= solver->plan.intervals; k++) {
        const uint32_t reserves = k < solver->plan.intervals ? MC_RESERVES : 0u;
        for (uint32_t j = mc_first_margin(k) + reserves; j < mc_margins_end(solver, k); j++) {
            keeps = keeps && margins->excess[j] <= TOLERANCE * margins->reach[j];
        }
    }
    return keeps;
}

static mc_progress accept_solution(mc_solver *solver, const mc_table *table) {
    if (MC_CLOCKS > 0 && solver->stretches) {
        mc_conic_fix_time(solver, table);
        return MC_PLAN_SOLVING;
    }
    solver->reaches = keeps_margins(solver);
    solver->is_warm = true;
    mc_conic_finish(solver, table);
    return MC_PLAN_SOLVED;
}

/* Multiplies the damping, which sets in if that is by more than one. */
static mc_progress change_damping(mc_solver *solver, double factor) {
    const double damping = factor * solver->damping;
    solver->damping = factor > 1.0 ? mc_larger(damping, FIRST_DAMPING) : damping > LEAST_DAMPING ? damping : 0.0;
    return solver->damping <= MOST_DAMPING ? MC_PLAN_SOLVING : MC_PLAN_FAILED;
}

mc_progress mc_solver_iterate(mc_solver *solver, const mc_table *table) {
    if (!solver->is_expanded) {
        mc_conic_look_up_scales(solver, table);
        mc_conic_expand(solver, table);
    }
    const double scale = worth(solver);
    const double tolerance = MC_CLOCKS > 0 && solver->stretches ? TIME_TOLERANCE : TOLERANCE;
    const double earlier = solver->surprise;
    mc_shares shares;
    solver->gap = present_gap(solver);
    solver->is_expanded = false; /* the recursion works in place */
    if (!mc_all_finite(&scale, 1)) {
        return MC_PLAN_FAILED;
    }
    /* A gap that ran ahead of the nonlinear error would settle on the wrong limits. */
    if (!find_step(solver, scale, mc_larger(0.1 * tolerance * scale, 0.5 * earlier), &shares)) {
        return change_damping(solver, 8.0);
    }
    if (frees_jam(solver, table, shares)) {
        return MC_PLAN_SOLVING;
    }
    const mc_move move = mc_conic_search(solver, table, shares, solver->gap + scale);
    solver->surprise = move.surprise;
    solver->unmet *= 1.0 - mc_smaller(move.share, shares.dual);
    if (move.fault <= tolerance * scale && solver->unmet <= MOST_UNMET && solver->damping <= SETTLED_DAMPING &&
        present_gap(solver) <= tolerance * scale && is_consistent(solver, tolerance)) {
        return accept_solution(solver, table);
    }
    /* The curvature is only nearly right, which on a singular arc can make whole steps swing about the optimum. */
    const bool is_near = move.share > 0.9 && earlier > tolerance * scale && earlier < 1e-3 * scale;
    const bool swings = is_near && move.surprise > 0.7 * earlier;
    return change_damping(solver, move.share < shares.primal || swings ? 2.0 * shares.primal / move.share : 0.3);
}

bool mc_solver_reaches_target(const mc_solver *solver, const mc_table *table) {
    (void)table;
    return solver->reaches;
}
