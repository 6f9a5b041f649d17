/* The problem about the plan as it is: the generated functions, at every knot. */

#include "mc_planner_conic_parts.h"

static double knot_time(const mc_table *table, const mc_knot *knot) {
    return knot->tick * table->tick;
}

void mc_conic_window(const mc_solver *solver, const mc_table *table, uint32_t *least, uint32_t *most) {
    const uint32_t start = solver->plan.knot->tick;
    const uint32_t ticks = mc_plan_end(&solver->plan) - start;
    const uint32_t earliest = mc_whole(table->section[PLANNER_SETTINGS].values[PLANNER_EARLIEST], start, start + ticks);
    const uint32_t spare = table->final_tick - start - ticks;
    /* By half at most, so that noise cannot put the end off for ever. */
    *least = mc_whole(mc_larger(earliest - start, solver->plan.intervals), ticks - ticks / 2u, ticks);
    *most = ticks + (spare < ticks / 2u ? spare : ticks / 2u);
}

static double expand_interval(mc_solver *solver, const mc_table *table, uint32_t k) {
    const mc_knot *knot = &solver->plan.knot[k];
    mc_stage *stage = &solver->stage[k];
    const double time = knot_time(table, knot);
    const double length = (knot[1].tick - knot->tick) * table->tick;
    const double place[3] = {k > 0u ? 1.0 : 0.0, k + 1u < solver->plan.intervals ? 1.0 : 0.0,
                             knot->tick < solver->update ? 0.0 : 1.0};
    double parameters[2][MC_PARAMETER_ROOM];
    double cost;
    mc_quadratic own;
    mc_plan_expand(table, knot, stage->motion, stage->cost);
    for (int i = 0; i < 2; i++) {
        mc_parameters_at(table, mc_plan_time(knot, time, 0.5 * i * length), parameters[i]);
    }
    mc_model_interval(&time, &length, knot->state, knot->control, parameters[0], parameters[1],
                      table->section[PLANNER_SETTINGS].values + PLANNER_DATA, place,
                      solver->margins.multiplier + mc_first_margin(k), &cost, (double *)own,
                      (double *)&solver->margins.row[mc_first_margin(k)]);
    for (int i = 0; i < MC_PLAN_WIDTH; i++) {
        mc_row_add(stage->cost[i], 1.0, own[i]);
    }
    for (int i = 0; i < MC_PLAN_STATES; i++) {
        stage->motion[i][0] += knot->state[i] - knot[1].state[i];
    }
    return cost;
}

static double expand_end(mc_solver *solver, const mc_table *table) {
    const uint32_t k = solver->plan.intervals;
    const mc_knot *knot = &solver->plan.knot[k];
    const double time = knot_time(table, knot);
    double window[3] = {0.0, 0.0, 0.0}; /* whether the final time is free, and the least and the most delay */
    double parameters[MC_PARAMETER_ROOM];
    double cost;
    if (MC_CLOCKS > 0 && solver->stretches) {
        const double ticks = knot->tick - solver->plan.knot->tick;
        uint32_t least;
        uint32_t most;
        mc_conic_window(solver, table, &least, &most);
        window[0] = 1.0;
        window[1] = (least - ticks) * table->tick;
        window[2] = (most - ticks) * table->tick;
    }
    mc_parameters_at(table, mc_plan_time(knot, time, 0.0), parameters);
    mc_model_end(&time, knot->state, parameters, table->section[PLANNER_SETTINGS].values + PLANNER_DATA, window,
                 solver->margins.multiplier + mc_first_margin(k), &cost, (double *)solver->stage[k].cost,
                 (double *)&solver->margins.row[mc_first_margin(k)]);
    return cost;
}

void mc_conic_expand(mc_solver *solver, const mc_table *table) {
    solver->cost = expand_end(solver, table);
    for (uint32_t k = 0; k < solver->plan.intervals; k++) {
        solver->cost += expand_interval(solver, table, k);
    }
    solver->is_expanded = true;
}
