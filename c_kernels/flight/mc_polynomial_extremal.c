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
