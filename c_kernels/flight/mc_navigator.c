/* Which measurements are taken, and at what time; and which have not come. */
#include <math.h>
#include <string.h>

#include "mc_navigator.h"

#define SAME_TICK 1e-6 /* of a tick; an age this close to a whole number of them is one, but for rounding */

static uint32_t update_count(const mc_table *table) {
    return table->section[MC_SECTION_UPDATES].count / 2u;
}

/* The tick of a row of MC_SECTION_UPDATES. Beyond the last row, one that never comes. */
static uint32_t update_tick(const mc_table *table, uint32_t row) {
    const double *rows = table->section[MC_SECTION_UPDATES].values;
    return row < update_count(table) ? mc_whole(rows[2u * (size_t)row], 0, table->final_tick) : table->final_tick + 1u;
}

static double fix_factor(const mc_table *table, uint32_t row) {
    MC_ASSERT(row < update_count(table));
    return table->section[MC_SECTION_UPDATES].values[2u * (size_t)row + 1u];
}

/* The last tick on which a row's measurements are in good time. */
MC_RARE static uint32_t deadline(const mc_table *table, uint32_t row) {
    const uint32_t tick = update_tick(table, row);
    return tick <= table->final_tick && table->wait <= table->final_tick - tick ? tick + table->wait
                                                                                : table->final_tick + 1u;
}

static void set_due(mc_navigator *navigator, const mc_table *table) {
    const uint32_t overdue =
        navigator->awaited < navigator->upcoming ? deadline(table, navigator->awaited) : UINT32_MAX;
    navigator->due = overdue < navigator->scheduled ? overdue : navigator->scheduled;
}

MC_RARE void mc_navigator_seek(mc_navigator *navigator, const mc_table *table, uint32_t tick) {
    const mc_section updates = table->section[MC_SECTION_UPDATES];
    navigator->upcoming = mc_rows_reached(updates, 2, tick - 1.0);
    navigator->awaited = mc_rows_reached(updates, 2, tick - 1.0 - table->wait);
    navigator->scheduled = update_tick(table, navigator->upcoming);
    set_due(navigator, table);
}

MC_RARE void mc_navigator_start(mc_navigator *navigator, const mc_table *table) {
    mc_filter_start(&navigator->filter, table);
    navigator->mark = navigator->filter;
    navigator->newest = -1.0;
    mc_navigator_seek(navigator, table, 0);
}

static bool is_given(const mc_input *input, int source) {
    return (source == MC_FIX_SOURCE ? input->has_fix : input->has_reading[source - 1]) != 0u;
}

static bool is_scheduled(const mc_table *table, uint32_t row, int source) {
    if (source == MC_FIX_SOURCE) {
        return fix_factor(table, row) >= 0.0;
    }
    const double *expected = mc_row(table->section[MC_SECTION_EXPECTED], MC_READING_ROOM, row);
    return expected != NULL && expected[source - 1] != 0.0;
}

MC_RARE static bool lacks(const mc_navigator *navigator, const mc_table *table, uint32_t row, int source) {
    return navigator->heard[source] <= update_tick(table, row) && is_scheduled(table, row, source);
}

static bool lacks_any(const mc_navigator *navigator, const mc_table *table, uint32_t row) {
    bool lacking = false;
    for (int source = 0; source < MC_SOURCES; source++) {
        lacking = lacking || lacks(navigator, table, row, source);
    }
    return lacking;
}

/* Notes that a source's measurement of `tick` has come. One of its earlier ones that has not is then missing. */
MC_RARE static mc_status hear(mc_navigator *navigator, const mc_table *table, int source, uint32_t tick) {
    mc_status status = MC_OK;
    for (uint32_t row = navigator->awaited; row < navigator->upcoming && update_tick(table, row) < tick; row++) {
        status |= lacks(navigator, table, row, source) ? MC_MISSING : MC_OK;
    }
    if (navigator->heard[source] <= tick) {
        navigator->heard[source] = tick + 1u;
    }
    return status;
}

/* Notes a call's measurements as those of the update on its own tick. Nearly always they are all that is awaited. */
static mc_status hear_on_time(mc_navigator *navigator, const mc_table *table, const mc_input *input) {
    const uint32_t row = navigator->upcoming - 1u;
    bool settled = navigator->awaited == row;
    mc_status status = MC_OK;
    for (int source = 0; source < MC_SOURCES; source++) {
        if (!is_given(input, source)) {
            settled = settled && !is_scheduled(table, row, source);
        } else if (navigator->awaited == row) {
            navigator->heard[source] = input->tick + 1u;
        } else {
            status |= hear(navigator, table, source, input->tick);
        }
    }
    navigator->awaited += settled ? 1u : 0u;
    return status;
}

/* Takes the measurements of a call without ages, which count only on the table's own ticks. */
static mc_status take_on_schedule(mc_navigator *navigator, const mc_table *table, mc_news *news, bool is_update) {
    const uint32_t tick = news->input->tick;
    bool measured = false;
    for (int source = 0; source < MC_SOURCES; source++) {
        measured = measured || is_given(news->input, source);
    }
    if (!measured || !is_update) {
        return measured ? MC_OFF_SCHEDULE : MC_OK;
    }
    mc_update update = {.input = news->input,
                        .report = news->report,
                        .residuals = news->residuals,
                        .time = tick,
                        .factor = fix_factor(table, navigator->upcoming - 1u),
                        .row = navigator->upcoming - 1u,
                        .on_schedule = true};
    for (int source = 0; source < MC_SOURCES; source++) {
        update.takes[source] = is_given(news->input, source);
    }
    mc_status status = hear_on_time(navigator, table, news->input);
    status |= mc_filter_predict(&navigator->filter, table, navigator->held, tick, true);
    status |= mc_filter_update(&navigator->filter, table, &update);
    navigator->mark = navigator->filter;
    if (update.counted) {
        navigator->newest = tick;
        news->updated = true;
    }
    return status;
}

/* Whether the mark can be taken to `tick`. It cannot go back through a burn whose error a measurement has shown. */
static bool can_reach(const mc_navigator *navigator, const mc_table *table, uint32_t tick) {
    const uint32_t before = mc_history_before(navigator, tick);
    const bool crosses_seen_burn = !table->continuous && before < navigator->entries &&
                                   navigator->log[mc_history_place(navigator, before)].tick < navigator->newest;
    return table->section[MC_SECTION_STEPS].count > 0u && tick >= navigator->complete_from && !crosses_seen_burn;
}

/* Whether the delivery is further from the command than `implausible` times the command's own size. */
static bool is_wild_delivery(const mc_table *table, const double *commanded, const double *delivered) {
    double size = table->accelerometer * table->accelerometer;
    double error = 0.0;
    for (int i = 0; i < MC_CONTROLS; i++) {
        size += commanded[i] * commanded[i];
        error += (delivered[i] - commanded[i]) * (delivered[i] - commanded[i]);
    }
    return table->implausible > 0.0 && error > table->implausible * table->implausible * size;
}

MC_RARE static mc_status take_delivery(mc_navigator *navigator, const mc_table *table, mc_news *news) {
    const double *delivered = news->timing->delivered;
    if (!mc_all_finite(delivered, MC_CONTROLS) || table->continuous || navigator->entries == 0u) {
        return MC_BAD_MEASUREMENT;
    }
    mc_entry *burn = &navigator->log[mc_history_place(navigator, navigator->entries - 1u)];
    if (!can_reach(navigator, table, burn->tick)) {
        return MC_TOO_OLD;
    }
    if (is_wild_delivery(table, burn->control, delivered)) {
        return MC_IMPLAUSIBLE;
    }
    const mc_status status =
        navigator->mark.tick > burn->tick ? mc_history_travel(navigator, table, &navigator->mark, burn->tick) : MC_OK;
    memcpy(burn->control, delivered, sizeof burn->control);
    burn->measured = true;
    news->at_mark = true;
    return status;
}

/* When a source's measurement was taken, in ticks. It is NaN if the age is negative or not a number. */
static double time_taken(const mc_table *table, const mc_news *news, int source) {
    const mc_timing *timing = news->timing;
    const double age = (source == MC_FIX_SOURCE ? timing->fix_age : timing->reading_age[source - 1]) / table->tick;
    const double whole = floor(age + 0.5);
    if (fabs(age - whole) <= SAME_TICK && whole >= 0.0) {
        return news->input->tick - whole;
    }
    return age > 0.0 ? news->input->tick - age : (double)NAN;
}

/* Gives an update the row that is on its time or next after it, or else the last. */
static void find_row(const mc_table *table, mc_update *update) {
    const uint32_t before = mc_rows_reached(table->section[MC_SECTION_UPDATES], 2, ceil(update->time) - 1.0);
    update->row = before == update_count(table) && before > 0u ? before - 1u : before;
    update->on_schedule = update_tick(table, update->row) == update->time;
    const bool has_fix = update->row < update_count(table) && is_scheduled(table, update->row, MC_FIX_SOURCE);
    update->factor = has_fix ? fix_factor(table, update->row) : 1.0;
}

/* Takes the measurements of one time into the mark. A time between two ticks is reached from the later one. */
static mc_status take_at_mark(mc_navigator *navigator, const mc_table *table, mc_news *news, mc_update *update) {
    const uint32_t now = news->input->tick;
    const uint32_t tick = (uint32_t)ceil(update->time);
    const bool is_superseded = MC_FILTER == MC_FILTER_NONE && update->time < navigator->newest;
    mc_filter *mark = &navigator->mark;
    mc_status status = MC_OK;
    if (update->time < now &&
        (is_superseded || update->time < navigator->complete_from || !can_reach(navigator, table, tick))) {
        return MC_TOO_OLD;
    }
    if (tick == now && !news->at_mark) { /* the present estimate is the shorter way there */
        status = mc_filter_predict(&navigator->filter, table, navigator->held, now, true);
        *mark = navigator->filter;
    }
    const double *control = mc_history_control(navigator, table, tick);
    update->control = control;
    find_row(table, update);
    status |= mc_history_travel(navigator, table, mark, tick);
    status |= mc_filter_carry(mark, table, control, tick, update->time);
    status |= mc_filter_update(mark, table, update);
    if (update->counted) {
        navigator->newest = update->time > navigator->newest ? update->time : navigator->newest;
        mark->lasting = true;
        news->updated = true;
    }
    news->at_mark = true;
    return status | mc_filter_carry(mark, table, control, update->time, tick);
}

/* Takes the measurements of a call with ages, from the oldest to the youngest. */
MC_RARE static mc_status take_timed(mc_navigator *navigator, const mc_table *table, mc_news *news) {
    double times[MC_SOURCES];
    bool left[MC_SOURCES];
    mc_status status = MC_OK;
    for (int source = 0; source < MC_SOURCES; source++) {
        const bool given = is_given(news->input, source);
        times[source] = given ? time_taken(table, news, source) : 0.0;
        left[source] = given && times[source] >= 0.0;
        if (left[source]) {
            status |= hear(navigator, table, source, (uint32_t)ceil(times[source]));
        } else if (given) {
            status |= times[source] < 0.0 ? MC_TOO_OLD : MC_BAD_MEASUREMENT;
        }
    }
    for (int pass = 0; pass < MC_SOURCES; pass++) {
        mc_update update = {.input = news->input, .report = news->report, .residuals = news->residuals, .time = -1.0};
        for (int source = 0; source < MC_SOURCES; source++) {
            if (left[source] && (update.time < 0.0 || times[source] < update.time)) {
                update.time = times[source];
            }
        }
        if (update.time < 0.0) {
            break;
        }
        for (int source = 0; source < MC_SOURCES; source++) {
            update.takes[source] = left[source] && times[source] == update.time;
            left[source] = left[source] && !update.takes[source];
        }
        status |= take_at_mark(navigator, table, news, &update);
    }
    return status;
}

/* Gives up on the measurements whose time is over. If this tick's are lacking and no earlier one is awaited, the mark
 * moves here, so that they cost little work when they come. */
MC_RARE static mc_status keep_schedule(mc_navigator *navigator, const mc_table *table, uint32_t tick, bool is_update) {
    mc_status status = MC_OK;
    bool lacking = false;
    while (navigator->awaited < navigator->upcoming && deadline(table, navigator->awaited) <= tick) {
        lacking = lacks_any(navigator, table, navigator->awaited);
        status |= lacking ? MC_MISSING : MC_OK;
        navigator->awaited++;
    }
    if (is_update && table->wait > 0u) {
        lacking = navigator->awaited + 1u == navigator->upcoming && lacks_any(navigator, table, navigator->awaited);
    }
    if (is_update && lacking) {
        status |= mc_filter_predict(&navigator->filter, table, navigator->held, tick, false);
        navigator->mark = navigator->filter.tick == tick ? navigator->filter : navigator->mark;
    }
    return status;
}

mc_status mc_navigate(mc_navigator *navigator, const mc_table *table, mc_news *news) {
    const uint32_t tick = news->input->tick;
    const bool is_due = tick >= navigator->due;
    bool is_update = false;
    mc_status status = MC_OK;
    while (navigator->scheduled <= tick && navigator->upcoming < update_count(table)) {
        is_update = navigator->scheduled == tick;
        navigator->upcoming++;
        navigator->scheduled = update_tick(table, navigator->upcoming);
    }
    if (news->timing == NULL) {
        status = take_on_schedule(navigator, table, news, is_update);
    } else {
        status = news->timing->has_delivered != 0u ? take_delivery(navigator, table, news) : MC_OK;
        status |= take_timed(navigator, table, news);
        status |= news->at_mark ? mc_history_replay(navigator, table, tick) : MC_OK;
    }
    if (is_due) {
        status |= navigator->awaited < navigator->upcoming ? keep_schedule(navigator, table, tick, is_update) : MC_OK;
        set_due(navigator, table);
    }
    return table->format == 1u ? status & ~(mc_status)MC_MISSING : status;
}

MC_RARE mc_status mc_navigator_replace(mc_navigator *navigator, const mc_table *table, uint32_t tick, uint32_t now,
                                       const mc_belief *belief) {
    mc_filter *mark = &navigator->mark;
    if (table->section[MC_SECTION_STEPS].count == 0u || tick < navigator->complete_from) {
        return MC_TOO_OLD;
    }
    mc_filter_place(mark, belief->state, tick);
    for (int i = 0; i < MC_FILTER_VALUES - MC_STATES; i++) {
        mark->values[MC_STATES + i] = belief->root[i % MC_STATES][i / MC_STATES];
    }
    navigator->filter = *mark;
    navigator->newest = tick;
    mc_status status = MC_OK;
    if (!table->continuous && mc_history_before(navigator, tick + 1u) > mc_history_before(navigator, tick)) {
        /* A mark holds before its tick's burn, and this estimate holds after it. */
        status = mc_filter_predict(mark, table, navigator->held, tick < table->final_tick ? tick + 1u : tick, true);
        navigator->newest = tick + 0.5;
    }
    return tick < now ? status | mc_history_replay(navigator, table, now) : status;
}

MC_RARE mc_status mc_navigator_rewind(mc_navigator *navigator, const mc_table *table, uint32_t tick) {
    const uint32_t last = tick > 0u ? tick - 1u : 0u;
    mc_status status = MC_OK;
    if (navigator->mark.tick > tick) {
        status = mc_history_travel(navigator, table, &navigator->mark, tick);
    }
    if (navigator->complete_from > last) { /* the log does not say what was commanded in between */
        status |= mc_filter_forget(&navigator->mark);
        navigator->complete_from = last;
    }
    navigator->entries = mc_history_before(navigator, tick);
    memcpy(navigator->held, mc_history_control(navigator, table, tick), sizeof navigator->held);
    navigator->newest = navigator->newest < tick ? navigator->newest : tick - 0.5;
    for (int source = 0; source < MC_SOURCES; source++) {
        navigator->heard[source] = navigator->heard[source] < tick ? navigator->heard[source] : tick;
    }
    mc_navigator_seek(navigator, table, tick);
    return status | mc_history_replay(navigator, table, last);
}
