/* When the corrector solves, from which estimate, and which burn it commands. */
#include <string.h>

#include "mc_corrector_parts.h"
#include "mc_law.h"

#define MOST_ITERATIONS 100.0
#define LONGEST_HORIZON 64.0
#define MOST_PASS_STEPS 1000000.0

static mc_section burns_of(const mc_table *table) {
    return table->section[CORRECTOR_BURNS];
}

static uint32_t burns_before(const mc_table *table, uint32_t tick) {
    return mc_rows_reached(burns_of(table), BURN_WIDTH, tick - 1.0);
}

MC_RARE bool mc_law_valid(const mc_table *table) {
    const double *settings = table->law_settings;
    if (table->continuous || table->section[CORRECTOR_SETTINGS].count != (uint32_t)CORRECTOR_SETTING_COUNT ||
        !mc_is_whole(settings[CORRECTOR_ITERATIONS], 0.0, MOST_ITERATIONS) ||
        !mc_is_whole(settings[CORRECTOR_HORIZON], 1.0, LONGEST_HORIZON) ||
        !mc_is_whole(settings[CORRECTOR_TICK_STEPS], 1.0, MC_LAST_TICK) ||
        !mc_is_whole(settings[CORRECTOR_PASS_STEPS], 1.0, MOST_PASS_STEPS)) {
        return false;
    }
    const double horizons = settings[CORRECTOR_ITERATIONS] > 0.0 ? settings[CORRECTOR_HORIZON] : 0.0;
    const uint32_t burns = burns_of(table).count / (uint32_t)BURN_WIDTH;
    return mc_rows_valid(table, burns_of(table), BURN_WIDTH) &&
           table->section[CORRECTOR_CONSTANTS].count == (uint32_t)CONSTANT_COUNT &&
           table->section[CORRECTOR_WINDOWS].count == horizons * burns * (MC_AIMS * WINDOW_WIDTH) &&
           table->section[CORRECTOR_STOPS].count % (uint32_t)STOP_WIDTH == 0u &&
           mc_series_valid(table->section[CORRECTOR_CHANGES], MC_CHANGES) &&
           (table->section[CORRECTOR_CHANGES].count > 0u) == (MC_CHANGES > 0);
}

MC_RARE void mc_law_start(mc_law *law, const mc_table *table) {
    memcpy(law->sample, table->section[MC_SECTION_START].values, sizeof law->sample);
    law->has_sample = true; /* a fix on tick 0 may be too young for the first burn */
    law->horizon = 1;
}

/* A new solve knows of the burns that were made, but a planned one would be made again. So as many of the new table's
 * are passed over as were made since its last update. */
MC_RARE mc_status mc_law_switch(mc_law *law, const mc_table *old, const mc_table *table, const mc_navigator *navigator,
                                uint32_t tick) {
    const mc_section updates = table->section[MC_SECTION_UPDATES];
    const uint32_t reached = mc_rows_reached(updates, 2, tick - 1.0);
    const double *next = mc_row(updates, 2, reached);
    const uint32_t start = reached > 0u ? (uint32_t)updates.values[2u * (size_t)(reached - 1u)] : 0u;
    const uint32_t end = next == NULL ? table->final_tick + 1u : (uint32_t)next[0];
    const uint32_t made = navigator->entries - mc_history_before(navigator, start);
    const uint32_t first = burns_before(table, start);
    const double *last = mc_row(burns_of(table), BURN_WIDTH, first + made - 1u);
    const uint32_t passed = burns_before(table, tick) - first;
    law->made_until = made == 0u ? 0u : (last == NULL ? end : mc_whole(last[0] + 1.0, 0, end));
    law->phase = MC_SOLVE_IDLE;
    law->horizon = 1;
    return passed > made && passed > burns_before(old, tick) - burns_before(old, start) ? MC_LATE : MC_OK;
}

MC_RARE void mc_law_rewind(mc_law *law, const mc_table *table, uint32_t tick) {
    (void)table;
    law->has_sample = law->has_sample && (law->sample_tick < tick || law->sample_tick == 0u);
    law->phase = MC_SOLVE_IDLE;
}

MC_RARE void mc_law_stream(mc_law *law, const mc_table *table, mc_stream *stream) {
    mc_pass *pass = &law->pass;
    const bool has_windows = mc_corrector_setting(table, CORRECTOR_ITERATIONS) > 0u;
    mc_stream_values(stream, pass->values, MC_PASS_VALUES);
    mc_stream_values(stream, &pass->time, 1);
    mc_stream_values(stream, &pass->step, 1);
    mc_stream_values(stream, pass->height, MC_AIMS);
    mc_stream_values(stream, pass->aims.value, MC_AIMS);
    for (int aim = 0; aim < MC_AIMS; aim++) {
        mc_stream_values(stream, pass->aims.slope[aim], MC_CONTROLS);
        (void)mc_stream_count(stream, &pass->crossings[aim]);
        (void)mc_stream_flag(stream, &pass->is_open[aim]);
    }
    (void)mc_stream_word(stream, &pass->steps_left, 0, (uint32_t)MOST_PASS_STEPS);
    mc_stream_values(stream, law->sample, MC_STATES);
    mc_stream_values(stream, law->at_burn, MC_STATES);
    mc_stream_values(stream, law->correction, MC_CONTROLS);
    mc_stream_values(stream, law->base, MC_CONTROLS);
    mc_stream_values(stream, &law->base_step, 1);
    mc_stream_values(stream, &law->base_excess, 1);
    mc_stream_values(stream, law->safest, MC_CONTROLS);
    mc_stream_values(stream, &law->safest_excess, 1);
    (void)mc_stream_count(stream, &law->sample_tick);
    (void)mc_stream_count(stream, &law->burn_tick);
    (void)mc_stream_count(stream, &law->made_until);
    (void)mc_stream_word(stream, &law->horizon, 1, mc_corrector_setting(table, CORRECTOR_HORIZON));
    (void)mc_stream_word(stream, &law->iteration, 0, (uint32_t)MOST_ITERATIONS + 1u);
    const uint32_t phase = mc_stream_word(stream, &law->phase, MC_SOLVE_IDLE, MC_SOLVE_DONE);
    stream->valid = stream->valid && (has_windows || phase != (uint32_t)MC_SOLVE_ITERATING);
    (void)mc_stream_word(stream, &law->flags, 0, MC_SHORTENED | MC_OUT_OF_REACH | MC_UNCONVERGED);
    (void)mc_stream_flag(stream, &law->has_sample);
}

/* Keeps the estimate, unless it holds a measurement that is too young for the burn. News starts the solve anew. */
static void follow_estimate(mc_law *law, const mc_table *table, const mc_situation *now, uint32_t burn_tick) {
    const double newest = now->navigator->newest;
    if (law->burn_tick != burn_tick) {
        law->burn_tick = burn_tick;
        law->phase = MC_SOLVE_IDLE;
    }
    if (now->estimate == NULL) {
        law->has_sample = false;
    } else if (newest < 0.0 || newest + table->cutoff <= burn_tick) {
        memcpy(law->sample, now->estimate, sizeof law->sample);
        law->sample_tick = now->tick;
        law->has_sample = true;
        law->phase = now->updated ? (uint32_t)MC_SOLVE_IDLE : law->phase;
    }
}

static void solve(mc_law *law, const mc_table *table, const mc_situation *now, uint32_t burn, mc_command *command) {
    if (law->phase == (uint32_t)MC_SOLVE_IDLE && law->has_sample) {
        double state[MC_STATES];
        memcpy(state, law->sample, sizeof state);
        if (law->sample_tick == now->tick ||
            mc_history_carry(now->navigator, table, law->sample_tick, now->tick, law->sample, state)) {
            mc_solve_start(law, table, now->tick, state);
        }
    }
    if (law->phase != (uint32_t)MC_SOLVE_IDLE) {
        mc_solve_work(law, table, burn, command);
    }
}

/* Adds the correction to the command, with whatever the solve has come to. */
static mc_status conclude(mc_law *law, const mc_table *table, uint32_t burn, mc_command *command) {
    if (law->phase == (uint32_t)MC_SOLVE_IDLE) {
        return MC_NO_ESTIMATE;
    }
    if (law->phase != (uint32_t)MC_SOLVE_DONE) {
        mc_solve_give_up(law, table, burn);
    }
    law->phase = MC_SOLVE_IDLE;
    command->solves++;
    if (!mc_all_finite(law->correction, MC_CONTROLS)) { /* which must not cost the planned burn */
        return law->flags | MC_UNCONVERGED;
    }
    for (int i = 0; i < MC_CONTROLS; i++) {
        command->control[i] += law->correction[i];
    }
    return law->flags;
}

mc_status mc_law_command(mc_law *law, const mc_table *table, const mc_situation *now, mc_command *command,
                         uint32_t *due) {
    const uint32_t burn = burns_before(table, now->tick);
    const double *row = mc_row(burns_of(table), BURN_WIDTH, burn);
    if (row == NULL) {
        *due = table->final_tick + 1u;
        return MC_OK;
    }
    const uint32_t burn_tick = mc_whole(row[0], now->tick, table->final_tick);
    const bool is_made = burn_tick < law->made_until;
    const bool corrects = row[BURN_CORRECTS] != 0.0 && !is_made;
    const uint32_t start = corrects ? mc_whole(row[BURN_START], 0, burn_tick) : burn_tick;
    follow_estimate(law, table, now, burn_tick);
    if (corrects && now->tick >= start) {
        solve(law, table, now, burn, command);
    }
    if (now->tick < burn_tick) {
        const bool is_working =
            law->phase == (uint32_t)MC_SOLVE_APPROACHING || law->phase == (uint32_t)MC_SOLVE_ITERATING;
        *due = now->tick < start ? start : (is_working ? now->tick + 1u : burn_tick);
        return MC_OK;
    }
    /* On the next tick the sample must catch up with what the cutoff kept from this burn. */
    const double *later = mc_row(burns_of(table), BURN_WIDTH, burn + 1u);
    const double wanted = later == NULL ? table->final_tick + 1.0 : (table->cutoff > 0u ? 0.0 : later[BURN_START]);
    *due = mc_whole(wanted, now->tick + 1u, table->final_tick + 1u);
    if (is_made) {
        return MC_ALREADY_MADE;
    }
    memcpy(command->control, &row[BURN_PLANNED], sizeof command->control);
    return corrects ? conclude(law, table, burn, command) : MC_OK;
}
