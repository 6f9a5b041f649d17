/* What the box solver keeps from one tick to the next. It starts from a plan alone, and its commands are the plan's. */
#include <string.h>

#include "mc_planner_box_parts.h"

MC_RARE bool mc_solver_valid(const mc_table *table) {
    (void)table;
    return true;
}

bool mc_solver_is_warm(const mc_solver *solver) {
    (void)solver;
    return true;
}

void mc_solver_forget(mc_solver *solver) {
    (void)solver;
}

void mc_solver_pause(mc_solver *solver) {
    (void)solver;
}

static void stream_bounds(mc_stream *stream, mc_bound *bounds, int count) {
    for (int i = 0; i < count; i++) {
        mc_stream_values(stream, &bounds[i].limit, 1);
        mc_stream_values(stream, &bounds[i].lower, 1);
        mc_stream_values(stream, &bounds[i].upper, 1);
    }
}

MC_RARE void mc_solver_stream(mc_solver *solver, mc_stream *stream) {
    for (int k = 0; k < MC_INTERVALS; k++) {
        stream_bounds(stream, solver->stage[k].bound, MC_CONTROLS);
    }
    stream_bounds(stream, solver->penalty, MC_STATES);
    mc_stream_values(stream, solver->multiplier, MC_STATES);
    mc_stream_values(stream, solver->reach, MC_STATES);
    mc_stream_values(stream, &solver->full_cost, 1);
    mc_stream_values(stream, &solver->barrier, 1);
    (void)mc_stream_flag(stream, &solver->interior);
    (void)mc_stream_flag(stream, &solver->started);
    (void)mc_stream_flag(stream, &solver->curved);
}

bool mc_plan_command(const mc_plan *plan, uint32_t tick, double *control) {
    memcpy(control, mc_plan_knot(plan, tick)->control, sizeof plan->knot->control);
    return false;
}
