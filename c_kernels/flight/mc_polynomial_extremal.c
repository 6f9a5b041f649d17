/* An extremal: a state and its costate, which a map starts and the necessary conditions carry on. */
#include <math.h>
#include <string.h>

#include "mc_integrate.h"
#include "mc_polynomial_map.h"
#include "mc_polynomial_parts.h"

static void extremal_parameters(const mc_table *table, double time, double *parameters) {
    memcpy(parameters, table->section[POLYNOMIAL_SETTINGS].values + POLYNOMIAL_TARGET_MOVE,
           MC_STATES * sizeof *parameters);
    mc_parameters_at(table, time, parameters + MC_STATES);
}

static void extremal_rates(const void *table, double time, const double *extremal, double *rates) {
    double parameters[EXTREMAL_PARAMETERS];
    extremal_parameters(table, time, parameters);
    mc_model_extremal_rates(&time, extremal, parameters, rates);
}

const double *mc_extremal_map(const mc_table *table, double at) {
    return mc_last_row(table->section[POLYNOMIAL_MAPS], MC_MAP_WIDTH, at);
}

mc_status mc_extremal_start(mc_extremal *extremal, const mc_table *table, const double *map, const double *state) {
    const mc_section states = table->section[POLYNOMIAL_STATES];
    const bool falls_back = table->law_settings[POLYNOMIAL_FALLS_BACK] != 0.0;
    double variables[MC_MAP_VARIABLES];
    for (uint32_t i = 0; i < MC_MAP_VARIABLES; i++) {
        if (i < states.count) {
            const uint32_t which = mc_whole(states.values[i], 0, MC_STATES - 1);
            variables[i] = state[which] - map[MC_MAP_CENTRE + which];
        } else {
            variables[i] = table->section[POLYNOMIAL_OFFSETS].values[i - states.count];
        }
    }
    memcpy(extremal->values, state, MC_STATES * sizeof *state);
    extremal->at = map[0];
    return mc_map_evaluate(map, variables, falls_back, extremal->values + MC_STATES);
}

void mc_extremal_move(mc_extremal *extremal, const mc_table *table, double until, uint32_t steps, uint32_t levels) {
    const double length = (until - extremal->at) * table->tick / steps;
    double work[MC_INTEGRATE_WORK * 2 * MC_STATES];
    for (uint32_t i = 0; i < steps; i++) {
        mc_integrate(extremal_rates, table, levels, extremal->at * table->tick + i * length, length, 2 * MC_STATES,
                     extremal->values, work);
    }
    extremal->at = until;
}

#if MC_ADAMS_ORDER > 0

#define ADAMS_TOLERANCE 0x1p-36 /* of a value's size, for the predictor's error; the corrector's is far less */
#define SIZE_TICKS 64.0         /* a value that passes through zero has the size of its change over this many */

/* Puts `rates` at the front of the backward differences. It spoils them. */
static void push_rates(mc_law *law, double *rates) {
    for (int order = 0; order < MC_ADAMS_ORDER; order++) {
        for (int i = 0; i < 2 * MC_STATES; i++) {
            const double earlier = law->differences[order][i];
            law->differences[order][i] = rates[i];
            rates[i] -= earlier;
        }
    }
}

/* Adams's predictor and corrector, with one evaluation of the rates. The corrector's change is the predictor's error.
 * It is large for a few ticks after a corner or a new extremal, so the differences never need a fresh start. */
void mc_extremal_tick(mc_law *law, const mc_table *table, uint32_t levels) {
    static const double weights[MC_ADAMS_ORDER + 1] = {1.0,           1.0 / 2.0,    5.0 / 12.0,       3.0 / 8.0,
                                                       251.0 / 720.0, 95.0 / 288.0, 19087.0 / 60480.0};
    mc_extremal *extremal = &law->extremal;
    const double until = extremal->at + 1.0;
    double values[2 * MC_STATES];
    double rates[2 * MC_STATES];
    double expected[2 * MC_STATES]; /* the rates, by the polynomial through the earlier ones */
    uint32_t accurate = 0;
    for (int i = 0; i < 2 * MC_STATES; i++) {
        double mean_rate = 0.0;
        expected[i] = 0.0;
        for (int order = MC_ADAMS_ORDER - 1; order >= 0; order--) {
            mean_rate += weights[order] * law->differences[order][i];
            expected[i] += law->differences[order][i];
        }
        values[i] = extremal->values[i] + table->tick * mean_rate;
    }
    extremal_rates(table, until * table->tick, values, rates);
    for (int i = 0; i < 2 * MC_STATES; i++) {
        const double correction = table->tick * weights[MC_ADAMS_ORDER] * (rates[i] - expected[i]);
        const double size = fabs(values[i]) + SIZE_TICKS * table->tick * fabs(rates[i]);
        accurate += fabs(correction) - ADAMS_TOLERANCE * size <= 0.0 ? 1u : 0u; /* which no infinity passes */
        values[i] += correction;
    }
    if (accurate == 2u * MC_STATES) {
        memcpy(extremal->values, values, sizeof values);
        extremal->at = until;
    } else {
        mc_extremal_move(extremal, table, until, 1, levels);
        extremal_rates(table, until * table->tick, extremal->values, rates);
    }
    push_rates(law, rates);
}

#endif

/* The ground lowers the order where a tick is below 1/8 or 1/64 of the shortest piece of its own solution. At the
 * highest order a step may be half of such a piece. */
uint32_t mc_extremal_steps(const mc_table *table, double ticks, uint32_t most) {
    const double levels = table->law_settings[POLYNOMIAL_LEVELS];
    const double saving = levels <= 2.0 ? 32.0 : levels == 3.0 ? 4.0 : 1.0;
    return mc_whole(ceil(fabs(ticks) * table->law_settings[POLYNOMIAL_SUBSTEPS] / saving), 1, most);
}

void mc_extremal_control(const mc_extremal *extremal, const mc_table *table, double *control) {
    const double time = extremal->at * table->tick;
    double parameters[EXTREMAL_PARAMETERS];
    extremal_parameters(table, time, parameters);
    mc_model_extremal_control(&time, extremal->values, parameters, control);
}
