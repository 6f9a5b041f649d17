/* The filter between measurements. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "mc_filter_map.h"
#include "mc_integrate.h"

#define MOST_SUBSTEPS 4096.0

enum {
    STEP_SUBSTEPS = 1,
    STEP_LEVELS,
    STEP_NOISE,
    STEP_WIDTH = STEP_NOISE + MC_FILTER_VALUES - MC_STATES,
    SOURCE_WIDTH = 1 + (MC_CONTROLS + MC_STATES) * MC_CONTROLS,
    ANCHOR_WIDTH = MC_STATES + MC_CONTROLS
};

typedef struct {
    double anchor[ANCHOR_WIDTH];
    double rates[MC_STATES];
    double by_state[MC_STATES * MC_STATES];
    double by_control[MC_STATES * MC_CONTROLS];
} linearisation;

typedef struct {
    const mc_table *table;
    const double *control;
} prediction;

/* A row of MC_SECTION_STEPS. */
typedef struct {
    const double *row;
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
           table->section[MC_SECTION_EXECUTION].count % SOURCE_WIDTH == 0 && mc_series_valid(reference, ANCHOR_WIDTH) &&
           (reference.count > 0) == (MC_FILTER == MC_FILTER_KALMAN);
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
    step.row = table->section[MC_SECTION_STEPS].values + (size_t)mc_step_at(table, time, &step.first) * STEP_WIDTH;
    step.last = mc_whole(step.row[0], 0, table->final_tick);
    return step;
}

static bool is_carried(const mc_filter *filter, const mc_table *table) {
    return (table->predicts || filter->lasting) && table->section[MC_SECTION_STEPS].count > 0u;
}

MC_EVENT void mc_filter_reset(mc_filter *filter, const mc_table *table, const double *fix, const double *sigmas,
                              double factor) {
    const double *start = table->section[MC_SECTION_START].values;
    memset(filter->values, 0, sizeof filter->values);
    memcpy(filter->values, fix, MC_FIX_SIZE * sizeof *fix);
    for (int i = 0; i < MC_FILTER_VALUES / MC_STATES - 1; i++) {
        filter->values[(1 + i) * MC_STATES + i] = i < MC_FIX_SIZE ? factor * sigmas[i] : start[MC_STATES + i];
    }
    filter->known = true;
    filter->lasting = false;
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
    for (int i = MC_STATES; i < MC_FILTER_VALUES && start.count > 2 * MC_STATES; i++) {
        filter->values[i] = start.values[MC_STATES + i];
    }
}

MC_RARE mc_status mc_filter_forget(mc_filter *filter) {
    memset(filter->values, 0, sizeof filter->values);
    filter->known = false;
    return MC_FILTER_LOST;
}

mc_status mc_filter_check(mc_filter *filter) {
    return mc_all_finite(filter->values, MC_FILTER_VALUES) ? MC_OK : mc_filter_forget(filter);
}

void mc_filter_anchor(const mc_table *table, double time, const double *state, const double *control, double *anchor) {
#if MC_FILTER == MC_FILTER_KALMAN
    (void)state;
    (void)control;
    mc_series_at(table->section[MC_SECTION_REFERENCE], ANCHOR_WIDTH, time, anchor);
#else
    (void)table;
    (void)time;
    memcpy(anchor, state, MC_STATES * sizeof *state);
    memcpy(anchor + MC_STATES, control, MC_CONTROLS * sizeof *control);
#endif
}

static void linearise(const prediction *under, double time, const double *state, linearisation *at) {
    double parameters[MC_PARAMETER_ROOM];
    mc_parameters_at(under->table, time, parameters);
    mc_filter_anchor(under->table, time, state, under->control, at->anchor);
    mc_model_linearised(&time, at->anchor, at->anchor + MC_STATES, parameters, at->rates, at->by_state, at->by_control);
}

/* result += matrix * vector, for a matrix with a column for each control. */
static void add_product(int rows, const double *matrix, const double *vector, double *result) {
    for (int i = 0; i < rows; i++) {
        for (int j = 0; j < MC_CONTROLS; j++) {
            result[i] += matrix[i * MC_CONTROLS + j] * vector[j];
        }
    }
}

static void filter_rates(const void *context, double time, const double *values, double *rates) {
    const prediction *under = context;
    double parameters[MC_PARAMETER_ROOM];
    double anchor[ANCHOR_WIDTH];
    mc_parameters_at(under->table, time, parameters);
    mc_filter_anchor(under->table, time, values, under->control, anchor);
    mc_model_filter_rates(&time, values, under->control, parameters, anchor, rates);
}

#if MC_FILTER != MC_FILTER_NONE

/* sum += factor * column, from row `first` on. */
static void add_lower_part(int first, double *restrict sum, double factor, const double *restrict column) {
    for (int j = first; j < MC_STATES; j++) {
        sum[j] += factor * column[j];
    }
}

/* Adds the outer product of each of the MC_STATES columns in `noise` to the covariance: modified Gram-Schmidt on the
 * rows of [root, noise], which leaves the root triangular. It passes over zeros, so triangular noise costs less. */
static void widen(double *root, const double *noise) {
    double old[MC_STATES][MC_STATES];
    double added[MC_STATES][MC_STATES];
    memcpy(old, root, sizeof old);
    memcpy(added, noise, sizeof added);
#ifdef MC_UNROLL /* faster but larger, with the same results */
#pragma GCC unroll 8
#endif
    for (int i = 0; i < MC_STATES; i++) {
        double products[MC_STATES] = {0.0}; /* of row i with itself and each row below */
        for (int k = 0; k < MC_STATES; k++) {
            add_lower_part(i, products, old[k][i], old[k]);
            if (added[k][i] != 0.0) {
                add_lower_part(i, products, added[k][i], added[k]);
            }
        }
        const double inverse = products[i] < DBL_MIN ? 0.0 : 1.0 / products[i];
        const double scale = sqrt(inverse);
        for (int j = 0; j < MC_STATES; j++) {
            root[i * MC_STATES + j] = scale * products[j];
            products[j] *= inverse;
        }
        for (int k = 0; k < MC_STATES; k++) {
            add_lower_part(i + 1, old[k], -old[k][i], products);
            if (added[k][i] != 0.0) {
                add_lower_part(i + 1, added[k], -added[k][i], products);
            }
        }
    }
}

#if MC_CONSIDERED > 0
void mc_filter_widen(mc_filter *filter, const double *noise) {
    widen(filter->values + MC_STATES, noise);
}
#endif

/* Adds the execution error of `command` to the covariance, with each source's effect times `factor`. Of a
 * `measured` impulse, only the error that acts on the states directly is left. */
MC_EVENT static void add_execution_error(mc_filter *filter, const mc_table *table, const linearisation *at,
                                         const double *command, double factor, bool measured) {
    const mc_section sources = table->section[MC_SECTION_EXECUTION];
    double noise[MC_STATES * MC_STATES] = {0.0};
    double square = 0.0;
    int column = 0;
    for (int i = 0; i < MC_CONTROLS; i++) {
        square += command[i] * command[i];
    }
    for (uint32_t row = 0; row < sources.count && square > 0.0; row += SOURCE_WIDTH) {
        const double *source = sources.values + row;
        double in_controls[MC_CONTROLS] = {0.0};
        double effect[MC_STATES] = {0.0};
        add_product(MC_CONTROLS, source + 1, command, in_controls);
        add_product(MC_STATES, source + 1 + MC_CONTROLS * MC_CONTROLS, command, effect);
        if (!measured) {
            add_product(MC_STATES, at->by_control, in_controls, effect);
        }
        mc_add_multiple(noise + column * MC_STATES, source[0] != 0.0 ? factor / sqrt(square) : factor, effect);
        column++;
        if (column == MC_STATES || row + SOURCE_WIDTH == sources.count) {
            widen(filter->values + MC_STATES, noise);
            memset(noise, 0, sizeof noise);
            column = 0;
        }
    }
}

MC_RARE static void add_accelerometer_error(mc_filter *filter, const mc_table *table, const linearisation *at) {
    for (int axis = 0; axis < MC_CONTROLS; axis++) {
        double noise[MC_STATES * MC_STATES] = {0.0};
        for (int i = 0; i < MC_STATES; i++) {
            noise[i] = table->accelerometer * at->by_control[i * MC_CONTROLS + axis];
        }
        widen(filter->values + MC_STATES, noise);
    }
}

/* Half of the white noise that a held control makes over `span`. A half goes in at each end. */
static void add_held_error(mc_filter *filter, const prediction *under, double span) {
    linearisation at;
    if (under->table->section[MC_SECTION_EXECUTION].count > 0) {
        linearise(under, filter->tick * under->table->tick, filter->values, &at);
        add_execution_error(filter, under->table, &at, under->control, sqrt(0.5 * span), false);
    }
}

#endif

/* Integrates over a step, or a part of it. A small part of a substep is as accurate at a lower order. */
static void advance(mc_filter *filter, const prediction *under, const filter_step *step, double from, double until) {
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

/* Predicts over a step, or a part of it. Its process noise goes in at its end. */
static void predict_step(mc_filter *filter, const prediction *under, const filter_step *step, uint32_t until) {
#if MC_FILTER != MC_FILTER_NONE
    const double span = (until - filter->tick) * under->table->tick;
    add_held_error(filter, under, span);
#endif
    advance(filter, under, step, filter->tick, until);
    filter->tick = until;
#if MC_FILTER != MC_FILTER_NONE
    add_held_error(filter, under, span);
    if (until == step->last) {
        widen(filter->values + MC_STATES, step->row + STEP_NOISE);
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
        widen(filter->values + MC_STATES, map.noise);
    }
    return map.last;
#else
    (void)filter;
    (void)table;
    (void)tick;
    return 0;
#endif
}

static mc_status predict_by_steps(mc_filter *filter, const prediction *under, uint32_t tick, bool exactly) {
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
    filter->tick = tick;
    return status;
}

mc_status mc_filter_predict(mc_filter *filter, const mc_table *table, const double *held, uint32_t tick, bool exactly) {
    if (filter->tick < tick && is_carried(filter, table)) {
        const prediction under = {table, held};
        return predict_by_steps(filter, &under, tick, exactly);
    }
    filter->known = filter->known && filter->tick == tick;
    filter->tick = tick;
    return MC_OK;
}

MC_RARE mc_status mc_filter_carry(mc_filter *filter, const mc_table *table, const double *held, double from,
                                  double to) {
    const prediction under = {table, held};
    const bool forwards = to > from;
    double time = from;
    mc_status status = MC_OK;
    filter->known = filter->known && (from == to || is_carried(filter, table));
    for (uint32_t left = step_count(table); left > 0u && filter->known && time != to; left--) {
        const filter_step step = step_from(table, forwards ? time : ceil(time) - 1.0);
        const double edge = forwards ? step.last : step.first;
        const double until = (edge < to) == forwards ? edge : to;
        advance(filter, &under, &step, time, until);
        time = until;
        status = mc_filter_check(filter);
    }
    return status;
}

/* Adds `sign` times the impulse's effect to the state. */
MC_EVENT static void add_impulse(mc_filter *filter, const mc_table *table, const double *impulse, double sign,
                                 linearisation *at) {
    const double coasting[MC_CONTROLS] = {0.0};
    const prediction under = {table, coasting};
    double signed_impulse[MC_CONTROLS];
    for (int i = 0; i < MC_CONTROLS; i++) {
        signed_impulse[i] = sign * impulse[i];
    }
    linearise(&under, filter->tick * table->tick, filter->values, at);
#if MC_KICK_SLOPES
    const double time = filter->tick * table->tick;
    const mc_filter before = *filter;
    double parameters[MC_PARAMETER_ROOM];
    mc_parameters_at(table, time, parameters);
    mc_model_kick_slopes(&time, at->anchor, signed_impulse, parameters, before.values, filter->values);
#endif
    add_product(MC_STATES, at->by_control, signed_impulse, filter->values);
}

MC_EVENT mc_status mc_filter_burn(mc_filter *filter, const mc_table *table, const double *impulse, bool measured) {
    linearisation at;
    filter->known = filter->known && is_carried(filter, table);
    if (!filter->known) {
        return MC_OK;
    }
    add_impulse(filter, table, impulse, 1.0, &at);
#if MC_FILTER != MC_FILTER_NONE
    add_execution_error(filter, table, &at, impulse, 1.0, measured);
    if (measured && table->accelerometer > 0.0) {
        add_accelerometer_error(filter, table, &at);
    }
#else
    (void)measured;
#endif
    return mc_filter_check(filter);
}

MC_RARE mc_status mc_filter_undo_burn(mc_filter *filter, const mc_table *table, const double *impulse) {
    linearisation at;
    if (!filter->known) {
        return MC_OK;
    }
    add_impulse(filter, table, impulse, -1.0, &at);
    return mc_filter_check(filter);
}
