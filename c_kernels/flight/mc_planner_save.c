/* The planner's part of a saved state. What each iteration works out afresh is left out. */
#include "mc_law.h"
#include "mc_planner_parts.h"

/* A plan that is in use must have knots that rise to the end of the flight, or to an earlier one if that is free. */
static void stream_plan(mc_stream *stream, mc_plan *plan, const mc_table *table, bool in_use,
                        uint32_t least_intervals) {
    const uint32_t intervals = mc_stream_word(stream, &plan->intervals, least_intervals, MC_INTERVALS);
    uint32_t least = 0;
#if MC_CONIC
    (void)mc_stream_flag(stream, &plan->is_guess);
#endif
    for (uint32_t k = 0; k <= MC_INTERVALS; k++) {
        mc_knot *knot = &plan->knot[k];
        if (in_use && intervals > 0u && k <= intervals) {
            least = mc_stream_word(stream, &knot->tick, k < intervals || MC_CLOCKS > 0 ? least : table->final_tick,
                                   k < intervals ? table->final_tick - 1u : table->final_tick) +
                    1u;
        } else {
            (void)mc_stream_count(stream, &knot->tick);
        }
        mc_stream_values(stream, knot->state, MC_PLAN_STATES);
        mc_stream_values(stream, knot->control, MC_PLAN_CONTROLS);
        mc_stream_values(stream, knot->costate, MC_PLAN_STATES);
#if MC_CONIC
        mc_stream_values(stream, knot->swerve, MC_CONTROLS);
#endif
    }
}

MC_RARE void mc_law_stream(mc_law *law, const mc_table *table, mc_stream *stream) {
    uint32_t progress = (uint32_t)law->progress;
    const bool is_solving = mc_stream_word(stream, &progress, MC_PLAN_IDLE, MC_PLAN_SOLVED) != (uint32_t)MC_PLAN_IDLE;
    if (stream->loads) {
        law->progress = (mc_progress)progress;
    }
    stream_plan(stream, &law->plan, table, true, 0);
    stream_plan(stream, &law->solver.plan, table, is_solving, is_solving ? 1u : 0u);
    mc_solver_stream(&law->solver, stream);
    mc_stream_values(stream, law->state, MC_STATES);
    (void)mc_stream_count(stream, &law->state_tick);
    (void)mc_stream_count(stream, &law->allowance);
    (void)mc_stream_flag(stream, &law->wanted);
    (void)mc_stream_flag(stream, &law->has_state);
    (void)mc_stream_flag(stream, &law->falls_short);
}
