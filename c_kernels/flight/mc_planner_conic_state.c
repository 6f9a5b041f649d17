/* What the conic solver needs of a table, and what it keeps from one tick to the next. */
#include "mc_planner_conic_parts.h"

MC_RARE bool mc_solver_valid(const mc_table *table) {
    const double *settings = table->section[PLANNER_SETTINGS].values;
    const mc_section scales = table->section[PLANNER_SCALES];
    bool valid = mc_is_whole(settings[PLANNER_END], MC_CLOCKS > 0 ? 1.0 : table->final_tick, table->final_tick) &&
                 mc_is_whole(settings[PLANNER_EARLIEST], 1.0, settings[PLANNER_END]) &&
                 mc_is_whole(settings[PLANNER_MAY_COAST], 0.0, 1.0);
    for (uint32_t i = 0; i < scales.count; i++) {
        valid = valid && scales.values[i] > 0.0;
    }
    return valid;
}

bool mc_solver_is_warm(const mc_solver *solver) {
    return solver->is_warm;
}

void mc_solver_forget(mc_solver *solver) {
    solver->is_warm = false;
}

void mc_solver_pause(mc_solver *solver) {
    solver->is_expanded = false;
}

MC_RARE void mc_solver_stream(mc_solver *solver, mc_stream *stream) {
    mc_stream_values(stream, solver->margins.slack, MC_ALL_MARGINS);
    mc_stream_values(stream, solver->margins.excess, MC_ALL_MARGINS);
    mc_stream_values(stream, solver->margins.multiplier, MC_ALL_MARGINS);
    for (int k = 0; k < MC_INTERVALS; k++) {
        mc_stream_values(stream, solver->stage[k].cone.dual, MC_PLAN_CONTROLS);
    }
    mc_stream_values(stream, solver->reach, MC_PLAN_STATES);
    mc_stream_values(stream, &solver->damping, 1);
    mc_stream_values(stream, &solver->unmet, 1);
    mc_stream_values(stream, &solver->surprise, 1);
    (void)mc_stream_count(stream, &solver->horizon);
    (void)mc_stream_count(stream, &solver->update);
    (void)mc_stream_flag(stream, &solver->interior);
    (void)mc_stream_flag(stream, &solver->stretches);
    (void)mc_stream_flag(stream, &solver->is_warm);
    (void)mc_stream_flag(stream, &solver->reaches);
}
