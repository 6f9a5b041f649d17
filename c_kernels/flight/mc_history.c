/* The log of commands, and moving an estimate along it. */
#include <string.h>

#include "mc_navigator.h"

static const mc_entry *entry_of(const mc_navigator *navigator, uint32_t number) {
    MC_ASSERT(number < navigator->entries);
    return &navigator->log[mc_history_place(navigator, number)];
}

/* When the log is full its oldest entry goes. A mark that needed that entry moves up to the present. */
static void append(mc_navigator *navigator, const mc_table *table, uint32_t tick, const double *control) {
    if (navigator->entries == (uint32_t)MC_HISTORY) {
        navigator->complete_from = table->continuous ? entry_of(navigator, 1)->tick : entry_of(navigator, 0)->tick + 1u;
        navigator->first = mc_history_place(navigator, 1);
        navigator->entries--;
        if (navigator->mark.tick < navigator->complete_from) {
            navigator->mark = navigator->filter;
        }
    }
    mc_entry *entry = &navigator->log[mc_history_place(navigator, navigator->entries)];
    memcpy(entry->control, control, sizeof entry->control);
    entry->tick = tick;
    entry->measured = false;
    navigator->entries++;
}

MC_EVENT mc_status mc_history_burn(mc_navigator *navigator, const mc_table *table, uint32_t tick,
                                   const double *impulse) {
    MC_ASSERT(navigator->filter.tick == tick);
    append(navigator, table, tick, impulse);
    return mc_filter_burn(&navigator->filter, table, impulse, false);
}

/* Makes one entry of the last two, which end on `tick`, if together they are within the table's stride. */
MC_RARE static void merge_last_two(mc_navigator *navigator, const mc_table *table, uint32_t tick) {
    mc_entry *earlier = &navigator->log[mc_history_place(navigator, navigator->entries - 2u)];
    const mc_entry *last = entry_of(navigator, navigator->entries - 1u);
    if (tick > earlier->tick && tick - earlier->tick <= table->stride) {
        const double share = (double)(tick - last->tick) / (double)(tick - earlier->tick);
        for (int i = 0; i < MC_CONTROLS; i++) {
            earlier->control[i] += share * (last->control[i] - earlier->control[i]);
        }
        navigator->entries--;
    }
}

void mc_history_hold(mc_navigator *navigator, const mc_table *table, uint32_t tick, const double *control) {
    if (table->stride > 1u && navigator->entries >= 2u) {
        merge_last_two(navigator, table, tick);
    }
    append(navigator, table, tick, control);
    memcpy(navigator->held, control, sizeof navigator->held);
}

MC_RARE uint32_t mc_history_before(const mc_navigator *navigator, uint32_t tick) {
    uint32_t count = navigator->entries;
    while (count > 0u && entry_of(navigator, count - 1u)->tick >= tick) {
        count--;
    }
    return count;
}

/* The continuous control that the first `count` entries leave in force. */
static const double *control_after(const mc_navigator *navigator, const mc_table *table, uint32_t count) {
    static const double no_control[MC_CONTROLS] = {0.0};
    return table->continuous && count > 0u ? entry_of(navigator, count - 1u)->control : no_control;
}

MC_RARE const double *mc_history_control(const mc_navigator *navigator, const mc_table *table, uint32_t tick) {
    return control_after(navigator, table, mc_history_before(navigator, tick));
}

static mc_status travel_forwards(const mc_navigator *navigator, const mc_table *table, mc_filter *filter,
                                 uint32_t tick) {
    const uint32_t end = mc_history_before(navigator, tick);
    mc_status status = MC_OK;
    for (uint32_t k = mc_history_before(navigator, filter->tick); k < end; k++) {
        const mc_entry *entry = entry_of(navigator, k);
        status |= mc_filter_predict(filter, table, control_after(navigator, table, k), entry->tick, true);
        if (!table->continuous) {
            status |= mc_filter_burn(filter, table, entry->control, entry->measured);
        }
    }
    return status | mc_filter_predict(filter, table, control_after(navigator, table, end), tick, true);
}

static mc_status travel_backwards(const mc_navigator *navigator, const mc_table *table, mc_filter *filter,
                                  uint32_t tick) {
    const uint32_t end = mc_history_before(navigator, tick);
    mc_status status = MC_OK;
    for (uint32_t k = mc_history_before(navigator, filter->tick); k > end; k--) {
        const mc_entry *entry = entry_of(navigator, k - 1u);
        status |= mc_filter_carry(filter, table, control_after(navigator, table, k), filter->tick, entry->tick);
        filter->tick = entry->tick;
        if (!table->continuous) {
            status |= mc_filter_undo_burn(filter, table, entry->control);
        }
    }
    status |= mc_filter_carry(filter, table, control_after(navigator, table, end), filter->tick, tick);
    filter->tick = tick;
    return status;
}

MC_RARE mc_status mc_history_travel(const mc_navigator *navigator, const mc_table *table, mc_filter *filter,
                                    uint32_t tick) {
    return tick < filter->tick ? travel_backwards(navigator, table, filter, tick)
                               : travel_forwards(navigator, table, filter, tick);
}

MC_RARE mc_status mc_history_replay(mc_navigator *navigator, const mc_table *table, uint32_t tick) {
    const uint32_t before = mc_history_before(navigator, tick);
    navigator->filter = navigator->mark;
    mc_status status = mc_history_travel(navigator, table, &navigator->filter, tick);
    if (!table->continuous && before < navigator->entries) {
        const mc_entry *entry = entry_of(navigator, before);
        status |= mc_filter_burn(&navigator->filter, table, entry->control, entry->measured);
    }
    return status;
}

MC_RARE bool mc_history_carry(const mc_navigator *navigator, const mc_table *table, uint32_t from, uint32_t to,
                              const double *state, double *result) {
    mc_filter moving;
    if (from < navigator->complete_from || to < navigator->complete_from) {
        return false;
    }
    mc_filter_place(&moving, state, from);
    (void)mc_history_travel(navigator, table, &moving, to);
    if (moving.known) {
        memcpy(result, moving.values, MC_STATES * sizeof *result);
    }
    return moving.known;
}
