#include "midcourse.h"

#include <math.h>
#include <string.h>

#define JUST_UNDER_ONE (1.0 - 0x1p-50) /* so that rounding cannot lift a limited command over its limit */

static const double *settings_of(const mc_table *table) {
    return table->section[MC_SECTION_SETTINGS].values;
}

static bool is_validated(const mc_table *table) {
    return table->tick > 0.0;
}

static bool is_continuous(const mc_table *table) {
    return settings_of(table)[MC_SETTING_CONTINUOUS] != 0.0;
}

static bool settings_valid(const mc_table *table) {
    bool valid = table->section[MC_SECTION_SETTINGS].count == MC_SETTING_AXIS_LIMIT + MC_CONTROLS;
    for (int i = 0; valid && i < MC_SETTING_AXIS_LIMIT + MC_CONTROLS; i++) {
        valid = settings_of(table)[i] >= 0.0;
    }
    return valid;
}

mc_status mc_validate(mc_table *candidate, const void *table, size_t size) {
    if (candidate == NULL) {
        return MC_NO_TABLE;
    }
    mc_status status = table == NULL ? MC_NO_TABLE : mc_table_open(candidate, table, size);
    if (status == MC_OK && !(settings_valid(candidate) && mc_predict_valid(candidate) && mc_update_valid(candidate) &&
                             mc_law_valid(candidate))) {
        status = MC_TABLE_INVALID;
    }
    if (status != MC_OK) {
        memset(candidate, 0, sizeof *candidate);
    }
    return status;
}

mc_status mc_init(mc_flight *flight, const void *table, size_t size) {
    if (flight == NULL) {
        return MC_NO_TABLE;
    }
    memset(flight, 0, sizeof *flight);
    const mc_status status = mc_validate(&flight->table, table, size);
    if (status == MC_OK) {
        mc_filter_start(&flight->filter, &flight->table);
        mc_law_start(&flight->law, &flight->table);
    }
    return status;
}

mc_status mc_activate(mc_flight *flight, const mc_table *candidate) {
    if (flight == NULL || candidate == NULL || !is_validated(&flight->table) || !is_validated(candidate)) {
        return MC_NO_TABLE;
    }
    const mc_table *old = &flight->table;
    if (candidate->tick != old->tick || candidate->length_m != old->length_m || candidate->time_s != old->time_s ||
        is_continuous(candidate) != is_continuous(old) || candidate->final_tick < flight->next_tick) {
        return MC_TABLE_MISMATCH;
    }
    /* Catch up under the old table, so that it makes no difference whether idle ticks were skipped. */
    mc_status status = MC_OK;
    if (flight->next_tick > 0) {
        status = mc_filter_predict(&flight->filter, old, flight->held, flight->next_tick - 1, true);
    }
    flight->table = *candidate;
    flight->due = flight->next_tick;
    mc_law_start(&flight->law, &flight->table);
    return status;
}

static double squared_norm(const double *control) {
    double square = 0.0;
    for (int i = 0; i < MC_CONTROLS; i++) {
        square += control[i] * control[i];
    }
    return square;
}

static mc_status make_safe(const double *settings, double *control) {
    mc_status status = MC_OK;
    double square = squared_norm(control);
    if (square == 0.0) {
        return status;
    }
    if (!mc_all_finite(&square, 1)) {
        memset(control, 0, MC_CONTROLS * sizeof *control);
        return MC_BAD_COMMAND;
    }
    for (int i = 0; i < MC_CONTROLS; i++) {
        const double limit = settings[MC_SETTING_AXIS_LIMIT + i];
        if (fabs(control[i]) > limit) {
            control[i] = control[i] > 0.0 ? limit : -limit;
            square = squared_norm(control);
            status = MC_LIMITED;
        }
    }
    if (square < settings[MC_SETTING_SMALLEST] * settings[MC_SETTING_SMALLEST]) {
        memset(control, 0, MC_CONTROLS * sizeof *control);
        return MC_BURN_DROPPED;
    }
    if (square > settings[MC_SETTING_LARGEST] * settings[MC_SETTING_LARGEST]) {
        for (int i = 0; i < MC_CONTROLS; i++) {
            control[i] *= settings[MC_SETTING_LARGEST] / sqrt(square) * JUST_UNDER_ONE;
        }
        status = MC_LIMITED;
    }
    return status;
}

static mc_status take_measurements(mc_flight *flight, const mc_input *input, mc_command *command, bool *updated) {
    const mc_section updates = flight->table.section[MC_SECTION_UPDATES];
    bool measured = input->has_fix != 0;
    for (int i = 0; i < MC_READINGS && MC_FILTER != MC_FILTER_NONE; i++) {
        measured = measured || input->has_reading[i] != 0;
    }
    if (!measured) {
        return MC_OK;
    }
    const size_t reached = mc_rows_reached(updates, 2, input->tick);
    if (reached == 0 || updates.values[2 * reached - 2] != input->tick) {
        return MC_OFF_SCHEDULE;
    }
    const mc_status status = mc_filter_predict(&flight->filter, &flight->table, flight->held, input->tick, true);
    return status |
           mc_filter_update(&flight->filter, &flight->table, updates.values + 2 * reached - 2, input, command, updated);
}

static mc_status ask_law(mc_flight *flight, uint32_t tick, bool updated, mc_command *command) {
    const mc_situation now = {tick, flight->filter.known ? flight->filter.values : NULL,
                              updated && flight->filter.known};
    mc_status status = tick > flight->due ? MC_LATE : MC_OK;
    status |= mc_law_command(&flight->law, &flight->table, &now, command, &flight->due);
    status |= make_safe(settings_of(&flight->table), command->control);
    if (is_continuous(&flight->table)) {
        memcpy(flight->held, command->control, sizeof flight->held);
    } else if (squared_norm(command->control) > 0.0) {
        status |= mc_filter_burn(&flight->filter, &flight->table, command->control);
    }
    return status;
}

mc_status mc_step(mc_flight *flight, const mc_input *input, mc_command *command) {
    if (command == NULL) {
        return MC_NO_TABLE;
    }
    memset(command, 0, sizeof *command);
    if (flight == NULL || input == NULL || !is_validated(&flight->table)) {
        return MC_NO_TABLE;
    }
    if (input->tick > flight->table.final_tick) {
        return MC_FINISHED;
    }
    if (input->tick < flight->next_tick) {
        memcpy(command->control, flight->held, sizeof flight->held);
        (void)make_safe(settings_of(&flight->table), command->control); /* a new table may have tighter limits */
        return MC_BAD_TICK;
    }
    flight->next_tick = input->tick + 1;
    bool updated = false;
    mc_status status = take_measurements(flight, input, command, &updated);
    const bool is_due = updated || input->tick >= flight->due;
    status |= mc_filter_predict(&flight->filter, &flight->table, flight->held, input->tick, is_due);
    if (input->tick == flight->table.final_tick && is_continuous(&flight->table)) {
        memset(flight->held, 0, sizeof flight->held); /* there is no tick left to hold a control over */
    } else if (is_due) {
        status |= ask_law(flight, input->tick, updated, command);
    } else {
        memcpy(command->control, flight->held, sizeof flight->held);
    }
    return status;
}

uint32_t mc_idle_ticks(const mc_flight *flight) {
    if (flight == NULL || !is_validated(&flight->table)) {
        return 0;
    }
    const uint32_t end = flight->table.final_tick + (is_continuous(&flight->table) ? 0u : 1u);
    const uint32_t due = flight->due < end ? flight->due : end;
    return due > flight->next_tick ? due - flight->next_tick : 0;
}

mc_status mc_estimate(const mc_flight *flight, uint32_t tick, mc_belief *belief) {
    if (flight == NULL || belief == NULL || !is_validated(&flight->table)) {
        return MC_NO_TABLE;
    }
    memset(belief, 0, sizeof *belief);
    if (tick > flight->table.final_tick || tick + 1 < flight->next_tick) {
        return MC_BAD_TICK;
    }
    mc_filter filter = flight->filter;
    const mc_status status = mc_filter_predict(&filter, &flight->table, flight->held, tick, true);
    if (!filter.known) {
        return status | MC_NO_ESTIMATE;
    }
    memcpy(belief->state, filter.values, sizeof belief->state);
    for (int i = 0; i < MC_FILTER_VALUES - MC_STATES; i++) {
        belief->root[i % MC_STATES][i / MC_STATES] = filter.values[MC_STATES + i];
    }
    return MC_OK;
}
