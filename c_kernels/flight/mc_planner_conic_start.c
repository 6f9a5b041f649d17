/* Where the conic solver starts: near the last solution, or far inside every limit. */
#include <math.h>
#include <string.h>

#include "mc_planner_conic_parts.h"

#define WARM_GAP 1e-2  /* in costs of the full limit */
#define COLD_GAP 3.0   /* the same, for each product of one interval. It widens by itself if the target is far off. */
#define COLD_ROOM 3e-3 /* of the reach, by which a cold start takes each margin to be met */

void mc_conic_look_up_scales(mc_solver *solver, const mc_table *table) {
    const double *row = mc_last_row(table->section[PLANNER_SCALES], PLANNER_SCALE_WIDTH, solver->horizon);
    mc_margins *margins = &solver->margins;
    const uint32_t end = mc_first_margin(solver->plan.intervals);
    solver->full_cost = row[PLANNER_FULL_COST];
    memcpy(solver->reach, row + PLANNER_REACH, sizeof solver->reach);

    margins->count = end + MC_END_MARGINS;
    for (uint32_t j = 0; j < margins->count; j++) {
        const uint32_t kind = j < end ? j % MC_MARGINS : j - end + MC_MARGINS;
        margins->reach[j] = row[PLANNER_MARGIN_REACH + kind];
        margins->penalty[j] = row[PLANNER_PENALTY + kind];
    }
}

/* Gives each interval the multipliers of the one in `old` that holds its middle. The steps serve as scratch. */
static void inherit_multipliers(mc_solver *solver, const mc_plan *old) {
    mc_margins *margins = &solver->margins;
    const mc_plan *plan = &solver->plan;
    uint32_t from = 0;
    memcpy(margins->multiplier_step, margins->multiplier, sizeof margins->multiplier);
    for (uint32_t k = 0; k < old->intervals; k++) {
        memcpy(solver->stage[k].cone.dual_step, solver->stage[k].cone.dual, sizeof solver->stage->cone.dual);
    }
    for (uint32_t k = 0; k < plan->intervals; k++) {
        const uint32_t ticks = plan->knot[k + 1u].tick - plan->knot[k].tick;
        while (from + 1u < old->intervals && old->knot[from + 1u].tick <= plan->knot[k].tick + ticks / 2u) {
            from++;
        }
        const double share = (double)ticks / (old->knot[from + 1u].tick - old->knot[from].tick);
        for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
            solver->stage[k].cone.dual[i] = share * solver->stage[from].cone.dual_step[i];
        }
        memcpy(solver->plan.knot[k].control, old->knot[from].control, sizeof old->knot->control);
        memcpy(margins->multiplier + mc_first_margin(k), margins->multiplier_step + mc_first_margin(from),
               MC_MARGINS * sizeof *margins->multiplier);
    }
    memcpy(margins->multiplier + mc_first_margin(plan->intervals),
           margins->multiplier_step + mc_first_margin(old->intervals), MC_END_MARGINS * sizeof *margins->multiplier);
}

void mc_conic_centre(mc_solver *solver, const mc_table *table, double gap) {
    /* About what one interval costs, which sets how a slack compares with a multiplier. It grows with a wide gap. */
    const double unit_cost = mc_larger(2.0 * solver->full_cost, 60.0 * gap) / solver->plan.intervals;
    const double barrier = gap / mc_conic_products(solver);
    for (uint32_t k = 0; k < solver->plan.intervals && MC_NORMS > 0; k++) {
        mc_cone_centre(&solver->stage[k].cone, solver->plan.knot[k].control, solver->reach[MC_PLAN_STATES + MC_NORM],
                       unit_cost, barrier);
    }
    mc_conic_expand(solver, table);
    for (uint32_t j = 0; j < solver->margins.count; j++) {
        mc_margin_centre(&solver->margins, j, unit_cost, barrier);
    }
}

/* The costates are dropped, since there are none yet or they have just misled the solver. */
MC_RARE static void start_cold(mc_solver *solver, const mc_table *table) {
    mc_margins *margins = &solver->margins;
    const double barrier = COLD_GAP * solver->full_cost / solver->plan.intervals;
    memset(margins->multiplier, 0, sizeof margins->multiplier);
    for (uint32_t k = 0; k <= solver->plan.intervals; k++) {
        mc_knot *knot = &solver->plan.knot[k];
        memset(knot->costate, 0, sizeof knot->costate);
        if (MC_NORMS > 0 && k < solver->plan.intervals) {
            mc_cone_open(&solver->stage[k].cone, knot->control, COLD_ROOM * solver->reach[MC_PLAN_STATES + MC_NORM],
                         barrier);
        }
    }
    mc_conic_expand(solver, table);
    for (uint32_t j = 0; j < margins->count; j++) {
        const double slack = fabs(margins->row[j][0]) + COLD_ROOM * margins->reach[j];
        margins->multiplier[j] = mc_smaller(barrier / slack, 0.5 * margins->penalty[j]);
        margins->slack[j] = barrier / margins->multiplier[j];
        margins->excess[j] = barrier / (margins->penalty[j] - margins->multiplier[j]);
    }
}

static void start_on_plan(mc_solver *solver, const mc_table *table, bool interior) {
    solver->damping = 0.0;
    solver->unmet = 1.0;
    solver->surprise = 0.0;
    mc_conic_look_up_scales(solver, table);
    if (interior) {
        start_cold(solver, table);
    } else {
        mc_conic_centre(solver, table, WARM_GAP * solver->full_cost);
    }
}

void mc_solver_start(mc_solver *solver, const mc_table *table, const mc_plan *last, uint32_t update, bool interior) {
    solver->horizon = mc_plan_end(&solver->plan) - solver->plan.knot->tick;
    solver->update = update;
    solver->interior = interior;
    solver->is_warm = false;
    solver->stretches = MC_CLOCKS > 0 && solver->horizon >= 2u * solver->plan.intervals;
    if (!interior) {
        inherit_multipliers(solver, last);
    }
    start_on_plan(solver, table, interior);
}

MC_RARE void mc_conic_fix_time(mc_solver *solver, const mc_table *table) {
    uint32_t least;
    uint32_t most;
    mc_conic_window(solver, table, &least, &most);
    /* Upwards, since a plan of least time has none to spare. */
    const double ticks = ceil(solver->horizon * (1.0 + solver->plan.knot->state[MC_STRETCH]) - 0.01);
    mc_plan_stretch(&solver->plan, mc_whole(ticks, least, most), solver->update);
    solver->stretches = false;
    start_on_plan(solver, table, false);
}
