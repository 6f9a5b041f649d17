/* When the planner solves, and which plan it flies. */
#include <math.h>
#include <string.h>

#include "mc_law.h"
#include "mc_planner_parts.h"

#define QUICK_ITERATIONS (MC_CLOCKS > 0 ? 40u : MC_CONIC ? 24u : 8u) /* before the solver starts from the interior */
#define MOST_ITERATIONS 1000.0
#define MOST_PLAN_STEPS 65536.0 /* of the integrator, over the whole flight */
#define ASTRAY 10.0             /* how many times further from the estimate than the reference is */

static bool scales_valid(const mc_table *table) {
    const mc_section scales = table->section[PLANNER_SCALES];
    return mc_rows_valid(table, scales, PLANNER_SCALE_WIDTH) && scales.count > 0 && scales.values[0] == 1.0;
}

MC_RARE bool mc_law_valid(const mc_table *table) {
    const mc_section guess = table->section[PLANNER_GUESS];
    const double *settings = table->section[PLANNER_SETTINGS].values;
    return table->section[PLANNER_SETTINGS].count == PLANNER_SETTING_COUNT && table->continuous &&
           settings[PLANNER_RESERVE] >= 0.0 && settings[PLANNER_RESERVE] < 1.0 &&
           mc_is_whole(settings[PLANNER_ITERATIONS], 1.0, MOST_ITERATIONS) &&
           mc_is_whole(settings[PLANNER_TICK_ITERATIONS], 1.0, MOST_ITERATIONS) &&
           settings[PLANNER_LONGEST_STEP] >= table->final_tick / MOST_PLAN_STEPS && scales_valid(table) &&
           mc_solver_valid(table) && guess.count > 0 && mc_series_valid(guess, PLANNER_GUESS_WIDTH);
}

MC_RARE void mc_law_start(mc_law *law, const mc_table *table) {
    (void)table;
    law->progress = MC_PLAN_IDLE;
    law->wanted = true;
    law->has_state = false;
    mc_solver_forget(&law->solver);
}

/* A plan outlives its table if it ends on the same tick. A solve that is under way does not. */
MC_RARE mc_status mc_law_switch(mc_law *law, const mc_table *old, const mc_table *table, const mc_navigator *navigator,
                                uint32_t tick) {
    (void)navigator;
    (void)tick;
    if (table->final_tick != old->final_tick) {
        law->plan.intervals = 0;
    }
    mc_law_start(law, table);
    return MC_OK;
}

MC_RARE void mc_law_rewind(mc_law *law, const mc_table *table, uint32_t tick) {
    if (law->plan.knot->tick > tick) {
        law->plan.intervals = 0;
    }
    mc_law_start(law, table);
}

static uint32_t count_setting(const mc_table *table, int which) {
    return (uint32_t)table->law_settings[which];
}

static uint32_t next_update(const mc_table *table, uint32_t tick) {
    const mc_section updates = table->section[MC_SECTION_UPDATES];
    const size_t upcoming = 2 * (size_t)mc_rows_reached(updates, 2, tick);
    return upcoming < updates.count ? mc_whole(updates.values[upcoming], tick + 1u, table->final_tick)
                                    : table->final_tick;
}

/* Whether the plan in flight, which expects the state `planned` on `tick`, came from a wild estimate. It then missed
 * the target, is beyond the thrust's reach of the new estimate, and is much further from that than the reference is. */
MC_RARE static bool is_astray(const mc_law *law, const mc_table *table, uint32_t tick, const double *planned,
                              const double *estimate) {
    double reference[PLANNER_GUESS_WIDTH];
    double off_plan = 0.0;
    double off_reference = 0.0;
    mc_series_at(table->section[PLANNER_GUESS], PLANNER_GUESS_WIDTH, tick * table->tick, reference);
    for (int i = 0; i < MC_STATES; i++) {
        off_plan += fabs(estimate[i] - planned[i]) / law->solver.reach[i];
        off_reference += fabs(estimate[i] - reference[i]) / law->solver.reach[i];
    }
    return !(off_plan <= 1.0 || off_plan <= ASTRAY * off_reference);
}

/* Lays out the solver's plan from `start`. A plan that is astray would lead every solve astray, so the reference takes
 * its place. */
static void lay_out_plan(mc_law *law, const mc_table *table, uint32_t tick, uint32_t start, uint32_t update) {
    mc_plan *plan = &law->solver.plan;
    double state[MC_STATES];
    memcpy(state, law->state, sizeof state);
    mc_plan_fly(&law->plan, table, law->state_tick, start, state);
    mc_plan_from_last(plan, &law->plan, table, start, update);
    if (law->falls_short && start < mc_reference_end(table, tick) &&
        is_astray(law, table, start, plan->knot->state, state)) {
        mc_plan_fly(&law->plan, table, law->state_tick, tick, law->state);
        law->state_tick = tick;
        law->falls_short = false;
        mc_solver_forget(&law->solver);
        mc_plan_from_guess(&law->plan, table, tick);
        memcpy(state, law->state, sizeof state);
        mc_plan_fly(&law->plan, table, tick, start, state);
        mc_plan_from_last(plan, &law->plan, table, start, update);
    }
    memcpy(plan->knot->state, state, sizeof state);
}

/* Starts the solver, after `spent` iterations on this tick, and `again` if its quick start has failed. The new plan
 * begins on the tick by which it must have ended, from the state that the old plan will have led to. */
static mc_progress attempt(mc_law *law, const mc_table *table, uint32_t tick, uint32_t spent, bool again) {
    const uint32_t iterations = count_setting(table, PLANNER_ITERATIONS);
    const uint32_t quick = iterations < QUICK_ITERATIONS ? iterations : QUICK_ITERATIONS;
    const bool interior = again || !mc_solver_is_warm(&law->solver);
    law->allowance = again ? iterations - quick : interior ? iterations : quick;
    const uint32_t start = tick + (spent + law->allowance - 1) / count_setting(table, PLANNER_TICK_ITERATIONS);
    law->has_state = false;
    law->solver.interior = interior;
    if (law->allowance == 0 || start >= mc_plan_end(&law->plan)) {
        return MC_PLAN_FAILED;
    }
    const uint32_t update = next_update(table, start);
    lay_out_plan(law, table, tick, start, update);
    mc_solver_start(&law->solver, table, &law->plan, update, interior);
    return MC_PLAN_SOLVING;
}

/* Runs as many iterations as this tick allows. */
static void work_on_plan(mc_law *law, const mc_table *table, uint32_t tick, mc_command *command) {
    while (law->progress == MC_PLAN_SOLVING && command->iterations < count_setting(table, PLANNER_TICK_ITERATIONS)) {
        law->progress = mc_solver_iterate(&law->solver, table);
        command->iterations++;
        law->allowance--;
        if (law->allowance == 0 && law->progress == MC_PLAN_SOLVING) {
            law->progress = MC_PLAN_FAILED;
        }
        if (law->progress == MC_PLAN_FAILED && !law->solver.interior) {
            law->progress = attempt(law, table, tick, command->iterations, true);
        }
    }
    mc_solver_pause(&law->solver);
}

/* Ends a solve that has failed, or whose plan is due. */
static mc_status conclude(mc_law *law, const mc_table *table, uint32_t tick, mc_command *command) {
    const bool is_due = law->progress == MC_PLAN_SOLVED && tick >= law->solver.plan.knot->tick;
    if (!is_due && law->progress != MC_PLAN_FAILED) {
        return MC_OK;
    }
    law->progress = MC_PLAN_IDLE;
    command->solves++;
    if (!is_due) {
        return MC_UNCONVERGED;
    }
    if (law->has_state) { /* an update came during the solve, and the old plan has flown since */
        mc_plan_fly(&law->plan, table, law->state_tick, tick, law->state);
        law->state_tick = tick;
    }
    law->plan = law->solver.plan;
    law->falls_short = !mc_solver_reaches_target(&law->solver, table);
    return law->falls_short ? MC_OUT_OF_REACH : MC_OK;
}

mc_status mc_law_command(mc_law *law, const mc_table *table, const mc_situation *now, mc_command *command,
                         uint32_t *due) {
    if (law->plan.intervals == 0) {
        mc_plan_from_guess(&law->plan, table, now->tick);
        law->falls_short = false;
    }
    *due = now->tick + 1;
    if (now->tick >= mc_plan_end(&law->plan)) { /* only a free final time can come before the table's */
        return MC_ARRIVED;
    }
    if ((law->wanted || now->updated) && now->estimate != NULL) {
        memcpy(law->state, now->estimate, sizeof law->state);
        law->state_tick = now->tick;
        law->has_state = true;
        law->wanted = false;
    }
    if (law->progress == MC_PLAN_IDLE && law->has_state) {
        law->progress = attempt(law, table, now->tick, 0, false);
    }
    work_on_plan(law, table, now->tick, command);
    const mc_status status = conclude(law, table, now->tick, command);
    if (now->tick >= mc_plan_end(&law->plan)) {
        return status | MC_ARRIVED;
    }
    const bool varies = mc_plan_command(&law->plan, now->tick, command->control);
    if (law->progress == MC_PLAN_IDLE && !law->has_state && !varies) {
        *due = mc_plan_knot(&law->plan, now->tick)[1].tick;
    }
    return status | (law->wanted ? MC_NO_ESTIMATE : MC_OK);
}
