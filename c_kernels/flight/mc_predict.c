/* The filter between measurements: the table's steps of prediction, and its flow maps in their place. */
#include <math.h>

#include "mc_filter_map.h"
#include "mc_filter_parts.h"
#include "mc_integrate.h"

#define MOST_SUBSTEPS 4096.0

enum { STEP_SUBSTEPS = 1, STEP_LEVELS, STEP_NOISE, STEP_WIDTH = STEP_NOISE + MC_FILTER_VALUES - MC_STATES };

/* A row of MC_SECTION_STEPS. */
typedef struct {
    const double *row;
    uint32_t number;
    uint32_t first; /* tick */
    uint32_t last;
} filter_step;

MC_RARE bool mc_predict_valid(const mc_table *table) {
    const mc_section steps = table->section[MC_SECTION_STEPS];
    const mc_section reference = table->section[MC_SECTION_REFERENCE];
    if (!mc_rows_valid(table, steps, STEP_WIDTH) ||
        !mc_rows_valid(table, table->section[MC_SECTION_GAPS], MC_GAP_WIDTH)) {
        return false;
    }
    for (uint32_t at = 0; at < steps.count; at += STEP_WIDTH) {
        if (!mc_is_whole(steps.values[at + STEP_SUBSTEPS], 1.0, MOST_SUBSTEPS) ||
            !mc_is_whole(steps.values[at + STEP_LEVELS], 1.0, MC_MOST_LEVELS)) {
            return false;
        }
    }
    const uint32_t start = table->section[MC_SECTION_START].count;
    const bool steps_reach_the_end =
        steps.count > 0 ? steps.values[steps.count - STEP_WIDTH] == table->final_tick : !table->predicts;
    return steps_reach_the_end && (table->predicts || MC_FILTER == MC_FILTER_NONE) &&
           (start == 2 * MC_STATES || start == MC_STATES + MC_FILTER_VALUES) &&
           table->section[MC_SECTION_EXECUTION].count % MC_SOURCE_WIDTH == 0 &&
           mc_series_valid(reference, MC_ANCHOR_WIDTH) && (reference.count > 0) == (MC_FILTER == MC_FILTER_KALMAN);
}

MC_RARE uint32_t mc_most_substeps(const mc_table *table) {
    const mc_section steps = table->section[MC_SECTION_STEPS];
    uint32_t most = 1;
    for (uint32_t at = STEP_SUBSTEPS; at < steps.count; at += STEP_WIDTH) {
        most = mc_whole(steps.values[at], most, UINT32_MAX);
    }
    return most;
}

static uint32_t step_count(const mc_table *table) {
    return table->section[MC_SECTION_STEPS].count / (uint32_t)STEP_WIDTH;
}

uint32_t mc_step_at(const mc_table *table, double time, uint32_t *first) {
    const mc_section steps = table->section[MC_SECTION_STEPS];
    const uint32_t passed = mc_rows_reached(steps, STEP_WIDTH, time);
    const uint32_t number = passed == step_count(table) && passed > 0u ? passed - 1u : passed;
    *first = number > 0u ? mc_whole(steps.values[(size_t)(number - 1u) * STEP_WIDTH], 0, table->final_tick) : 0u;
    return number;
}

static filter_step step_from(const mc_table *table, double time) {
    filter_step step;
    MC_ASSERT(step_count(table) > 0u);
    step.number = mc_step_at(table, time, &step.first);
    step.row = table->section[MC_SECTION_STEPS].values + (size_t)step.number * STEP_WIDTH;
    step.last = mc_whole(step.row[0], 0, table->final_tick);
    return step;
}

static void filter_rates(const void *context, double time, const double *values, double *rates) {
    const mc_prediction *under = context;
    double parameters[MC_PARAMETER_ROOM];
    double anchor[MC_ANCHOR_WIDTH];
    mc_parameters_at(under->table, time, parameters);
    mc_filter_anchor(under->table, time, values, under->control, anchor);
    mc_model_filter_rates(&time, values, under->control, parameters, anchor, rates);
}

/* Integrates over a step, or a part of it. A small part of a substep is as accurate at a lower order. */
static void advance(mc_filter *filter, const mc_prediction *under, const filter_step *step, double from, double until) {
    double work[MC_INTEGRATE_WORK * MC_FILTER_VALUES];
    const double needed = step->row[STEP_SUBSTEPS] * (fabs(until - from) / ((double)step->last - step->first));
    const uint32_t enough = needed > 1.0 / 8.0 ? 4u : needed > 1.0 / 64.0 ? 3u : 2u;
    const uint32_t levels = mc_whole(step->row[STEP_LEVELS], 1, enough);
    const uint32_t count = mc_whole(ceil(needed), 1, under->table->most_substeps);
    const double start = from * under->table->tick;
    const double length = (until - from) * under->table->tick / count;
    for (uint32_t i = 0; i < count; i++) {
        mc_integrate(filter_rates, under, levels, start + i * length, length, MC_FILTER_VALUES, filter->values, work);
    }
}

/* The estimate and its covariance together. Half of the control's white noise goes in at each end. */
static void predict_held(mc_filter *filter, const mc_prediction *under, const filter_step *step, uint32_t until) {
#if MC_FILTER != MC_FILTER_NONE
    const double half = 0.5 * ((until - filter->tick) * under->table->tick);
    mc_add_held_error(filter, under, filter->tick * under->table->tick, half);
#endif
    advance(filter, under, step, filter->tick, until);
    filter->tick = until;
#if MC_FILTER != MC_FILTER_NONE
    mc_add_held_error(filter, under, until * under->table->tick, half);
#endif
}

/* Predicts over a step, or a part of it. Its process noise goes in at its end. */
static void predict_step(mc_filter *filter, const mc_prediction *under, const filter_step *step, uint32_t until) {
#if MC_STRIDES
    if (!mc_stride_extend(filter, under, step->number, until)) {
        mc_stride_close(filter, under->table);
        predict_held(filter, under, step, until);
    }
#else
    predict_held(filter, under, step, until);
#endif
#if MC_FILTER != MC_FILTER_NONE
    if (until == step->last) {
        mc_stride_close(filter, under->table);
        mc_filter_widen(filter, step->row + STEP_NOISE);
    }
#endif
}

/* Predicts over a whole gap if its map holds and it ends by `tick`. Returns the gap's last tick, or 0 with no map. */
MC_EVENT static uint32_t predict_by_map(mc_filter *filter, const mc_table *table, uint32_t tick) {
#if MC_FILTER != MC_FILTER_NONE
    mc_filter_map map;
    if (table->continuous || !mc_filter_map_find(filter, table, &map)) {
        return 0;
    }
    if (map.last <= tick) {
        mc_filter_map_apply(filter, &map);
        mc_filter_widen(filter, map.noise);
    }
    return map.last;
#else
    (void)filter;
    (void)table;
    (void)tick;
    return 0;
#endif
}

/* A mass is counted only when it is needed, so that skipping idle ticks does not change its rounding. */
static void move_clock(mc_filter *filter, const mc_table *table, const double *held, uint32_t tick, bool exactly) {
    if (exactly || !MC_ENGINE) {
        mc_count_mass(filter, table, held, ((double)tick - filter->tick) * table->tick);
        filter->tick = tick;
    }
}

static mc_status predict_by_steps(mc_filter *filter, const mc_prediction *under, uint32_t tick, bool exactly) {
    const mc_table *table = under->table;
    mc_status status = MC_OK;
    for (uint32_t left = step_count(table); left > 0u && filter->known && filter->tick < tick; left--) {
        const uint32_t mapped = predict_by_map(filter, table, tick);
        if (mapped == 0u || mapped > tick) {
            const filter_step step = step_from(table, filter->tick);
            const uint32_t until = mc_whole(step.last, filter->tick + 1u, tick);
            if ((until < step.last || mapped > tick) && !exactly) {
                return status;
            }
            predict_step(filter, under, &step, until);
        }
        status = mc_filter_check(filter);
    }
    move_clock(filter, table, under->control, tick, exactly);
    return status;
}

mc_status mc_filter_predict(mc_filter *filter, const mc_table *table, const double *held, uint32_t tick, bool exactly) {
    if (filter->tick < tick && mc_is_carried(filter, table)) {
        const mc_prediction under = {table, held};
        return predict_by_steps(filter, &under, tick, exactly);
    }
    filter->known = filter->known && filter->tick == tick;
    move_clock(filter, table, held, tick, exactly);
    return MC_OK;
}

MC_RARE mc_status mc_filter_carry(mc_filter *filter, const mc_table *table, const double *held, double from,
                                  double to) {
    const mc_prediction under = {table, held};
    const bool forwards = to > from;
    double time = from;
    mc_status status = MC_OK;
    mc_stride_close(filter, table);
    filter->known = filter->known && (from == to || mc_is_carried(filter, table));
    for (uint32_t left = step_count(table); left > 0u && filter->known && time != to; left--) {
        const filter_step step = step_from(table, forwards ? time : ceil(time) - 1.0);
        const double edge = forwards ? step.last : step.first;
        const double until = (edge < to) == forwards ? edge : to;
        advance(filter, &under, &step, time, until);
        time = until;
        status = mc_filter_check(filter);
    }
    mc_count_mass(filter, table, held, (to - time) * table->tick);
    return status;
}
