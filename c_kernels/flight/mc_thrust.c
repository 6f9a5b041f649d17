/* What thrust does to the estimate: an impulse's effect, and the execution error of an impulse or a held control. */
#include <math.h>
#include <string.h>

#include "mc_filter_parts.h"

typedef struct {
    double anchor[MC_ANCHOR_WIDTH];
    double rates[MC_STATES];
    double by_state[MC_STATES * MC_STATES];
    double by_control[MC_STATES * MC_CONTROLS];
} linearisation;

static void linearise(const mc_prediction *under, double time, const double *state, linearisation *at) {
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

#if MC_FILTER != MC_FILTER_NONE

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
    for (uint32_t row = 0; row < sources.count && square > 0.0; row += MC_SOURCE_WIDTH) {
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
        if (column == MC_STATES || row + MC_SOURCE_WIDTH == sources.count) {
            mc_filter_widen(filter, noise);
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
        mc_filter_widen(filter, noise);
    }
}

void mc_add_held_error(mc_filter *filter, const mc_prediction *under, double time, double span) {
    linearisation at;
    if (under->table->section[MC_SECTION_EXECUTION].count > 0) {
        linearise(under, time, filter->values, &at);
        add_execution_error(filter, under->table, &at, under->control, sqrt(span), false);
    }
}

#endif

/* Adds `sign` times the impulse's effect to the state. */
MC_EVENT static void add_impulse(mc_filter *filter, const mc_table *table, const double *impulse, double sign,
                                 linearisation *at) {
    const double coasting[MC_CONTROLS] = {0.0};
    const mc_prediction under = {table, coasting};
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
#if MC_ENGINE
    filter->values[MC_MASS] = mc_engine_burn(table, filter->values[MC_MASS], impulse, sign);
#endif
}

MC_EVENT mc_status mc_filter_burn(mc_filter *filter, const mc_table *table, const double *impulse, bool measured) {
    linearisation at;
    filter->known = filter->known && mc_is_carried(filter, table);
    mc_count_mass(filter, table, impulse, 1.0);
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
    mc_count_mass(filter, table, impulse, -1.0);
    if (!filter->known) {
        return MC_OK;
    }
    add_impulse(filter, table, impulse, -1.0, &at);
    return mc_filter_check(filter);
}
