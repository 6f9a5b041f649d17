/* The filter between measurements. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "mc_filter.h"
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

bool mc_predict_valid(const mc_table *table) {
    const mc_section steps = table->section[MC_SECTION_STEPS];
    const mc_section reference = table->section[MC_SECTION_REFERENCE];
    if (!mc_rows_valid(table, steps, STEP_WIDTH)) {
        return false;
    }
    for (uint32_t at = 0; at < steps.count; at += STEP_WIDTH) {
        if (!mc_is_whole(steps.values[at + STEP_SUBSTEPS], 1.0, MOST_SUBSTEPS) ||
            !mc_is_whole(steps.values[at + STEP_LEVELS], 1.0, MC_MOST_LEVELS)) {
            return false;
        }
    }
    const bool steps_reach_the_end =
        steps.count > 0 ? steps.values[steps.count - STEP_WIDTH] == table->final_tick : MC_FILTER == MC_FILTER_NONE;
    return steps_reach_the_end && table->section[MC_SECTION_START].count == 2 * MC_STATES &&
           table->section[MC_SECTION_EXECUTION].count % SOURCE_WIDTH == 0 && mc_series_valid(reference, ANCHOR_WIDTH) &&
           (reference.count > 0) == (MC_FILTER == MC_FILTER_KALMAN);
}

void mc_filter_reset(mc_filter *filter, const double *state, const double *sigmas, double factor) {
    memset(filter->values, 0, sizeof filter->values);
    memcpy(filter->values, state, MC_STATES * sizeof *state);
    for (int i = 0, at = MC_STATES; at < MC_FILTER_VALUES; i++, at += MC_STATES + 1) {
        filter->values[at] = factor * sigmas[i];
    }
    filter->known = true;
}

void mc_filter_start(mc_filter *filter, const mc_table *table) {
    const double *start = table->section[MC_SECTION_START].values;
    mc_filter_reset(filter, start, start + MC_STATES, 1.0);
}

mc_status mc_filter_check(mc_filter *filter) {
    if (mc_all_finite(filter->values, MC_FILTER_VALUES)) {
        return MC_OK;
    }
    memset(filter->values, 0, sizeof filter->values);
    filter->known = false;
    return MC_FILTER_LOST;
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

/* Adds the execution error of `command` to the covariance, with each source's effect times `factor`. */
static void add_execution_error(mc_filter *filter, const mc_table *table, const linearisation *at,
                                const double *command, double factor) {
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
        add_product(MC_STATES, at->by_control, in_controls, effect);
        mc_add_multiple(noise + column * MC_STATES, source[0] != 0.0 ? factor / sqrt(square) : factor, effect);
        if (++column == MC_STATES || row + SOURCE_WIDTH == sources.count) {
            widen(filter->values + MC_STATES, noise);
            memset(noise, 0, sizeof noise);
            column = 0;
        }
    }
}

/* Half of the white noise that a held control makes over `span`. A half goes in at each end. */
static void add_held_error(mc_filter *filter, const prediction *under, double span) {
    linearisation at;
    if (under->table->section[MC_SECTION_EXECUTION].count > 0) {
        linearise(under, filter->tick * under->table->tick, filter->values, &at);
        add_execution_error(filter, under->table, &at, under->control, sqrt(0.5 * span));
    }
}

static void add_process_noise(mc_filter *filter, const double *step) {
    widen(filter->values + MC_STATES, step + STEP_NOISE);
}

#else
#define add_execution_error(filter, table, at, command, factor) ((void)0)
#define add_held_error(filter, under, span) ((void)0)
#define add_process_noise(filter, step) ((void)0)
#endif

/* Integrates to `until`, over `share` of a step. A small part of a substep is as accurate at a lower order. */
static void advance(mc_filter *filter, const prediction *under, uint32_t until, const double *step, double share) {
    double work[MC_INTEGRATE_WORK * MC_FILTER_VALUES];
    const double needed = step[STEP_SUBSTEPS] * share;
    const double enough = needed > 1.0 / 8.0 ? 4.0 : needed > 1.0 / 64.0 ? 3.0 : 2.0;
    const uint32_t levels = (uint32_t)(enough < step[STEP_LEVELS] ? enough : step[STEP_LEVELS]);
    const uint32_t count = (uint32_t)ceil(needed);
    const double start = filter->tick * under->table->tick;
    const double length = (until - filter->tick) * under->table->tick / count;
    for (uint32_t i = 0; i < count; i++) {
        mc_integrate(filter_rates, under, levels, start + i * length, length, MC_FILTER_VALUES, filter->values, work);
    }
    filter->tick = until;
}

mc_status mc_filter_predict(mc_filter *filter, const mc_table *table, const double *held, uint32_t tick, bool exactly) {
    const mc_section steps = table->section[MC_SECTION_STEPS];
    const prediction under = {table, held};
    mc_status status = MC_OK;
    filter->known = filter->known && (steps.count > 0 || filter->tick == tick);
    while (filter->known && filter->tick < tick) { /* at most once for each step */
        const uint32_t passed = mc_rows_reached(steps, STEP_WIDTH, filter->tick);
        const double *step = steps.values + (size_t)passed * STEP_WIDTH;
        const double length = step[0] - (passed > 0 ? step[-STEP_WIDTH] : 0.0);
        const uint32_t until = step[0] < tick ? (uint32_t)step[0] : tick;
        const double ticks = until - filter->tick;
        if (until < step[0] && !exactly) {
            return status;
        }
        add_held_error(filter, &under, ticks * table->tick);
        advance(filter, &under, until, step, ticks / length);
        add_held_error(filter, &under, ticks * table->tick);
        if (until == step[0]) {
            add_process_noise(filter, step);
        }
        status = mc_filter_check(filter);
    }
    filter->tick = tick;
    return status;
}

mc_status mc_filter_burn(mc_filter *filter, const mc_table *table, const double *impulse) {
    filter->known = filter->known && table->section[MC_SECTION_STEPS].count > 0;
    if (!filter->known) {
        return MC_OK;
    }
    const double coasting[MC_CONTROLS] = {0.0};
    const prediction under = {table, coasting};
    linearisation at;
    linearise(&under, filter->tick * table->tick, filter->values, &at);
    add_product(MC_STATES, at.by_control, impulse, filter->values);
    add_execution_error(filter, table, &at, impulse, 1.0);
    return mc_filter_check(filter);
}
