#include "midcourse.h"

#include <math.h>
#include <string.h>

#include "mc_screen.h"

static bool is_flying(const mc_flight *flight) {
    return flight != NULL && mc_table_is_open(&flight->table);
}

/* MC_OK if the flight has a table that can be trusted. */
static mc_status readiness(const mc_flight *flight) {
    if (!is_flying(flight)) {
        return MC_NO_TABLE;
    }
    return flight->scrub.failed ? MC_TABLE_DAMAGED : MC_OK;
}

uint32_t mc_last_tick(const mc_flight *flight) {
    return is_flying(flight) && flight->next_tick > 0u ? flight->next_tick - 1u : 0u;
}

MC_RARE mc_status mc_validate(mc_table *candidate, const void *table, size_t size) {
    if (candidate == NULL) {
        return MC_NO_TABLE;
    }
    mc_status status = table == NULL ? MC_NO_TABLE : mc_table_open(candidate, table, size);
    if (status == MC_OK && !(mc_predict_valid(candidate) && mc_update_valid(candidate) && mc_screen_valid(candidate) &&
                             mc_law_valid(candidate))) {
        status = MC_TABLE_INVALID;
    }
    if (status == MC_OK) {
        candidate->most_substeps = mc_most_substeps(candidate);
    } else {
        memset(candidate, 0, sizeof *candidate);
    }
    return status;
}

MC_RARE mc_status mc_init(mc_flight *flight, const void *table, size_t size) {
    if (flight == NULL) {
        return MC_NO_TABLE;
    }
    memset(flight, 0, sizeof *flight);
    const mc_status status = mc_validate(&flight->table, table, size);
    if (status == MC_OK) {
        mc_navigator_start(&flight->navigator, &flight->table);
        mc_law_start(&flight->law, &flight->table);
    }
    return status;
}

MC_RARE mc_status mc_activate(mc_flight *flight, const mc_table *candidate) {
    if (!is_flying(flight) || candidate == NULL || !mc_table_is_open(candidate)) {
        return MC_NO_TABLE;
    }
    const mc_table *old = &flight->table;
    mc_navigator *navigator = &flight->navigator;
    if (candidate->tick != old->tick || candidate->length_m != old->length_m || candidate->time_s != old->time_s ||
        candidate->continuous != old->continuous || candidate->final_tick < flight->next_tick) {
        return MC_TABLE_MISMATCH;
    }
    const mc_status flags = mc_law_switch(&flight->law, old, candidate, navigator, flight->next_tick);
    if (flags == MC_TABLE_MISMATCH) {
        return flags;
    }
    /* Catch up under the old table, so that it makes no difference whether idle ticks were skipped. If that is damaged,
     * all that it predicted since the mark is done again under the new one. */
    (void)mc_filter_catch_up(&navigator->mark, flight->scrub.failed ? candidate : old, navigator->held,
                             navigator->mark.tick);
    const mc_status status = flight->scrub.failed
                                 ? mc_history_replay(navigator, candidate, mc_last_tick(flight))
                                 : mc_filter_catch_up(&navigator->filter, old, navigator->held, mc_last_tick(flight));
    flight->table = *candidate;
    flight->scrub = (mc_scrub){0};
    flight->due = flight->next_tick;
    flight->pending |= flags;
    mc_navigator_seek(navigator, &flight->table, flight->next_tick);
    return status;
}

MC_RARE mc_status mc_check_table(mc_flight *flight, size_t size) {
    if (readiness(flight) == MC_OK) {
        mc_table_scrub(&flight->table, &flight->scrub, size);
        if (flight->scrub.failed && flight->table.continuous) {
            const double none[MC_CONTROLS] = {0.0};
            mc_history_hold(&flight->navigator, &flight->table, flight->next_tick, none);
        }
    }
    return readiness(flight);
}

static double squared_norm(const double *control) {
    double square = 0.0;
    for (int i = 0; i < MC_CONTROLS; i++) {
        square += control[i] * control[i];
    }
    return square;
}

MC_EVENT static mc_status make_safe(const mc_table *table, double *control) {
    const double *settings = table->section[MC_SECTION_SETTINGS].values;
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
        const double limit = fabs(settings[MC_SETTING_AXIS_LIMIT + i]);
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
            control[i] *= settings[MC_SETTING_LARGEST] / sqrt(square) * MC_JUST_UNDER_ONE;
        }
        status = MC_LIMITED;
    }
    return status;
}

#if MC_ENGINE
/* The engine's limits on a control that is held until the law is next due. Only a new one may be raised. */
static mc_status limit_thrust(const mc_flight *flight, bool is_new, double *control) {
    const mc_filter *filter = &flight->navigator.filter;
    const uint32_t until = flight->due < flight->table.final_tick ? flight->due : flight->table.final_tick;
    const uint32_t ticks = until > filter->tick ? until - filter->tick : 1u;
    return mc_engine_limit(&flight->table, filter->values[MC_MASS], ticks, is_new, control);
}
#endif

/* The control in force, which a new table may limit more tightly. */
MC_RARE static void give_held(const mc_flight *flight, mc_command *command) {
    memcpy(command->control, flight->navigator.held, sizeof command->control);
    (void)make_safe(&flight->table, command->control);
}

static mc_status ask_law(mc_flight *flight, const mc_news *news) {
    mc_navigator *navigator = &flight->navigator;
    const bool known = navigator->filter.known;
    const bool revised = flight->revised || (news->updated && news->timing != NULL);
    const mc_situation now = {news->input->tick, known ? navigator->filter.values : NULL,
                              known && (news->updated || revised), known && revised, navigator};
    double *control = news->report->control;
    mc_status status = now.tick > flight->due ? MC_LATE : MC_OK;
    flight->revised = false;
    status |= mc_law_command(&flight->law, &flight->table, &now, news->report, &flight->due);
#if MC_ENGINE
    status |= limit_thrust(flight, true, control);
#endif
    status |= make_safe(&flight->table, control);
    MC_ASSERT(mc_all_finite(control, MC_CONTROLS));
    if (flight->table.continuous) {
        mc_history_hold(navigator, &flight->table, now.tick, control);
    } else if (squared_norm(control) > 0.0) {
        status |= mc_history_burn(navigator, &flight->table, now.tick, control);
    }
    return status;
}

static mc_status fly_tick(mc_flight *flight, mc_news *news) {
    const uint32_t tick = news->input->tick;
    mc_navigator *navigator = &flight->navigator;
    mc_status status = flight->pending | mc_navigate(navigator, &flight->table, news);
    const bool is_due = news->updated || flight->revised || tick >= flight->due;
    flight->pending = MC_OK;
    status |= mc_filter_predict(&navigator->filter, &flight->table, navigator->held, tick, is_due);
    if (tick == flight->table.final_tick && flight->table.continuous) {
        memset(navigator->held, 0, sizeof navigator->held); /* there is no tick left to hold a control over */
    } else if (is_due) {
        status |= ask_law(flight, news);
    } else {
        give_held(flight, news->report);
    }
    return status;
}

#ifdef MC_FLATTEN /* faster but larger, with the same results */
__attribute__((flatten))
#endif
mc_status mc_step_timed(mc_flight *flight, const mc_input *input, const mc_timing *timing, mc_command *command,
                        mc_residuals *residuals) {
    if (residuals != NULL) {
        memset(residuals, 0, sizeof *residuals);
    }
    if (command == NULL) {
        return MC_NO_TABLE;
    }
    memset(command, 0, sizeof *command);
    if (input == NULL || !is_flying(flight)) {
        return MC_NO_TABLE;
    }
    if (input->tick > flight->table.final_tick) {
        return MC_FINISHED;
    }
    if (input->tick < flight->next_tick) {
        give_held(flight, command);
#if MC_ENGINE /* a new table may have a weaker engine, and has not been asked yet */
        (void)limit_thrust(flight, false, command->control);
#endif
        return MC_BAD_TICK;
    }
    flight->next_tick = input->tick + 1;
    mc_news news = {.input = input, .timing = timing, .report = command, .residuals = residuals};
    return flight->scrub.failed ? MC_TABLE_DAMAGED : fly_tick(flight, &news);
}

mc_status mc_step(mc_flight *flight, const mc_input *input, mc_command *command) {
    return mc_step_timed(flight, input, NULL, command, NULL);
}

uint32_t mc_idle_ticks(const mc_flight *flight) {
    if (readiness(flight) != MC_OK || flight->revised) {
        return 0;
    }
    const uint32_t end = flight->table.final_tick + (flight->table.continuous ? 0u : 1u);
    const bool watches = flight->table.format > 1u && flight->navigator.due < flight->due;
    const uint32_t wanted = watches ? flight->navigator.due : flight->due;
    const uint32_t due = wanted < end ? wanted : end;
    return due > flight->next_tick ? due - flight->next_tick : 0;
}

MC_EVENT mc_status mc_estimate(const mc_flight *flight, uint32_t tick, mc_belief *belief) {
    if (belief == NULL || !is_flying(flight)) {
        return MC_NO_TABLE;
    }
    memset(belief, 0, sizeof *belief);
    if (flight->scrub.failed) {
        return MC_TABLE_DAMAGED;
    }
    if (tick > flight->table.final_tick || tick + 1 < flight->next_tick) {
        return MC_BAD_TICK;
    }
    mc_filter filter = flight->navigator.filter;
    const mc_status status = mc_filter_catch_up(&filter, &flight->table, flight->navigator.held, tick);
    if (!filter.known) {
        return status | MC_NO_ESTIMATE;
    }
    memcpy(belief->state, filter.values, sizeof belief->state);
    for (int i = 0; i < MC_FILTER_VALUES - MC_STATES; i++) {
        belief->root[i % MC_STATES][i / MC_STATES] = filter.values[MC_STATES + i];
    }
    return MC_OK;
}

MC_RARE mc_status mc_set_estimate(mc_flight *flight, uint32_t tick, const mc_belief *belief) {
    mc_status status = belief == NULL ? MC_NO_TABLE : readiness(flight);
    if (status != MC_OK) {
        return status;
    }
    bool finite = mc_all_finite(belief->state, MC_STATES);
    for (int i = 0; i < MC_STATES && MC_FILTER != MC_FILTER_NONE; i++) {
        finite = finite && mc_all_finite(belief->root[i], MC_STATES);
    }
    if (!finite || tick > mc_last_tick(flight)) {
        return finite ? MC_BAD_TICK : MC_BAD_MEASUREMENT;
    }
    status = mc_navigator_replace(&flight->navigator, &flight->table, tick, mc_last_tick(flight), belief);
    flight->revised = flight->revised || status != MC_TOO_OLD;
    return status;
}

MC_RARE mc_status mc_rewind(mc_flight *flight, uint32_t tick) {
    const mc_status status = readiness(flight);
    if (status != MC_OK || tick == flight->next_tick) {
        return status;
    }
    const mc_navigator *navigator = &flight->navigator;
    const bool has_burnt = mc_history_before(navigator, tick) < navigator->entries && !flight->table.continuous;
    if (tick > flight->next_tick || has_burnt) {
        return MC_BAD_TICK;
    }
    flight->next_tick = tick;
    flight->due = tick;
    mc_law_rewind(&flight->law, &flight->table, tick);
    return mc_navigator_rewind(&flight->navigator, &flight->table, tick);
}
