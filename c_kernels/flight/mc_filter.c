/* Starting the estimate, replacing it and losing it. */
#include <string.h>

#include "mc_filter_parts.h"

/* For when the covariance that lagged is replaced. */
static void drop_stride(mc_filter *filter) {
#if MC_STRIDES
    filter->stride.ticks = 0;
#else
    (void)filter;
#endif
}

/* Zeroes the values, but for a mass that is still a number. */
static void clear_values(mc_filter *filter) {
#if MC_ENGINE
    const double mass = filter->values[MC_MASS];
    memset(filter->values, 0, sizeof filter->values);
    filter->values[MC_MASS] = mc_all_finite(&mass, 1) ? mass : 0.0;
#else
    memset(filter->values, 0, sizeof filter->values);
#endif
}

MC_EVENT void mc_filter_reset(mc_filter *filter, const mc_table *table, const double *fix, const double *sigmas,
                              double factor) {
    const double *start = table->section[MC_SECTION_START].values;
    clear_values(filter);
    memcpy(filter->values, fix, MC_FIX_SIZE * sizeof *fix);
    for (int i = 0; i < MC_FILTER_VALUES / MC_STATES - 1; i++) {
        filter->values[(1 + i) * MC_STATES + i] = i < MC_FIX_SIZE ? factor * sigmas[i] : start[MC_STATES + i];
    }
    filter->known = true;
    filter->lasting = false;
    drop_stride(filter);
}

MC_RARE void mc_filter_place(mc_filter *filter, const double *state, uint32_t tick) {
    memset(filter, 0, sizeof *filter);
    memcpy(filter->values, state, MC_STATES * sizeof *state);
    filter->tick = tick;
    filter->known = true;
    filter->lasting = true;
}

MC_RARE void mc_filter_start(mc_filter *filter, const mc_table *table) {
    const mc_section start = table->section[MC_SECTION_START];
    mc_filter_reset(filter, table, start.values, start.values + MC_STATES, 1.0);
#if MC_ENGINE
    filter->values[MC_MASS] = start.values[MC_MASS];
#endif
    for (int i = MC_STATES; i < MC_FILTER_VALUES && start.count > 2 * MC_STATES; i++) {
        filter->values[i] = start.values[MC_STATES + i];
    }
}

MC_RARE mc_status mc_filter_forget(mc_filter *filter) {
    clear_values(filter);
    filter->known = false;
    drop_stride(filter);
    return MC_FILTER_LOST;
}

mc_status mc_filter_check(mc_filter *filter) {
#if MC_STRIDES
    if (filter->stride.ticks > 0u) { /* the root is as it was at the last check */
        return mc_all_finite(filter->values, MC_STATES) ? MC_OK : mc_filter_forget(filter);
    }
#endif
    return mc_all_finite(filter->values, MC_FILTER_VALUES) ? MC_OK : mc_filter_forget(filter);
}

void mc_filter_anchor(const mc_table *table, double time, const double *state, const double *control, double *anchor) {
#if MC_FILTER == MC_FILTER_KALMAN
    (void)state;
    (void)control;
    mc_series_at(table->section[MC_SECTION_REFERENCE], MC_ANCHOR_WIDTH, time, anchor);
#else
    (void)table;
    (void)time;
    memcpy(anchor, state, MC_STATES * sizeof *state);
    memcpy(anchor + MC_STATES, control, MC_CONTROLS * sizeof *control);
#endif
}
