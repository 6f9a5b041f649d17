#include <math.h>
#include <string.h>

#include "mc_integrate.h"
#include "mc_law.h"
#include "mc_polynomial_map.h"

#define MOST_EXTREMAL_STEPS 256.0 /* on one call */

enum {
    POLYNOMIAL_SETTINGS = MC_SECTION_LAW, /* indexed by POLYNOMIAL_LEVELS and the rest */
    POLYNOMIAL_STATES,                    /* the states whose changes are the first variables */
    POLYNOMIAL_OFFSETS,                   /* the values of the other variables */
    POLYNOMIAL_MAPS                       /* rows, as in mc_polynomial_map.h; the first is for tick 0 */
};

enum {
    POLYNOMIAL_LEVELS,      /* of mc_integrate */
    POLYNOMIAL_SUBSTEPS,    /* in each tick */
    POLYNOMIAL_FALLS_BACK,  /* 1 to cut a series that diverges */
    POLYNOMIAL_TARGET_MOVE, /* from here, each state's offset from the reference's target */
    EXTREMAL_PARAMETERS = MC_STATES + MC_PARAMETER_ROOM
};

bool mc_law_valid(const mc_table *table) {
    const mc_section settings = table->section[POLYNOMIAL_SETTINGS];
    const mc_section states = table->section[POLYNOMIAL_STATES];
    const mc_section maps = table->section[POLYNOMIAL_MAPS];
    bool valid = settings.count == POLYNOMIAL_TARGET_MOVE + MC_STATES &&
                 mc_is_whole(settings.values[POLYNOMIAL_LEVELS], 1.0, MC_MOST_LEVELS) &&
                 mc_is_whole(settings.values[POLYNOMIAL_SUBSTEPS], 1.0, MOST_EXTREMAL_STEPS) &&
                 states.count + table->section[POLYNOMIAL_OFFSETS].count == MC_MAP_VARIABLES;
    for (uint32_t i = 0; i < states.count; i++) {
        valid = valid && mc_is_whole(states.values[i], 0.0, MC_STATES - 1.0);
    }
    return valid && maps.count > 0 && maps.values[0] == 0.0 && mc_rows_valid(table, maps, MC_MAP_WIDTH) &&
           table->section[MC_SECTION_SETTINGS].values[MC_SETTING_CONTINUOUS] != 0.0;
}

void mc_law_start(mc_law *law, const mc_table *table) {
    /* The extremal outlives a table: it flies on until the new table's next map. */
    (void)law;
    (void)table;
}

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

/* Starts a new extremal from `state`, on the map's tick. */
static mc_status start_extremal(mc_law *law, const mc_table *table, const double *map, const double *state) {
    const mc_section states = table->section[POLYNOMIAL_STATES];
    const bool falls_back = table->section[POLYNOMIAL_SETTINGS].values[POLYNOMIAL_FALLS_BACK] != 0.0;
    double variables[MC_MAP_VARIABLES];
    for (uint32_t i = 0; i < MC_MAP_VARIABLES; i++) {
        if (i < states.count) {
            const uint32_t which = (uint32_t)states.values[i];
            variables[i] = state[which] - map[MC_MAP_CENTRE + which];
        } else {
            variables[i] = table->section[POLYNOMIAL_OFFSETS].values[i - states.count];
        }
    }
    memcpy(law->extremal, state, MC_STATES * sizeof *state);
    law->at = map[0];
    law->started = true;
    return mc_map_evaluate(map, variables, falls_back, law->extremal + MC_STATES);
}

/* Without a new measurement the extremal in flight is kept: it knows the control that was commanded. */
static mc_status consult_map(mc_law *law, const mc_table *table, const mc_situation *now) {
    const mc_section maps = table->section[POLYNOMIAL_MAPS];
    const double *map = maps.values + (size_t)(mc_rows_reached(maps, MC_MAP_WIDTH, now->tick) - 1) * MC_MAP_WIDTH;
    if (map[0] == now->tick && now->estimate != NULL && (now->updated || !law->started)) {
        return start_extremal(law, table, map, now->estimate);
    }
    if (!law->started) { /* tick 0 was skipped, so only the planned start is known */
        return MC_NO_ESTIMATE | start_extremal(law, table, maps.values, table->section[MC_SECTION_START].values);
    }
    return MC_OK;
}

static void advance_extremal(mc_law *law, const mc_table *table, double until) {
    const double *settings = table->section[POLYNOMIAL_SETTINGS].values;
    const double wanted = ceil((until - law->at) * settings[POLYNOMIAL_SUBSTEPS]);
    const uint32_t steps = (uint32_t)(wanted < MOST_EXTREMAL_STEPS ? wanted : MOST_EXTREMAL_STEPS);
    const double length = (until - law->at) * table->tick / steps;
    double work[MC_INTEGRATE_WORK * 2 * MC_STATES];
    for (uint32_t i = 0; i < steps; i++) {
        mc_integrate(extremal_rates, table, (uint32_t)settings[POLYNOMIAL_LEVELS], law->at * table->tick + i * length,
                     length, 2 * MC_STATES, law->extremal, work);
    }
    law->at = until;
}

mc_status mc_law_command(mc_law *law, const mc_table *table, const mc_situation *now, mc_command *command,
                         uint32_t *due) {
    const mc_status status = consult_map(law, table, now);
    const double middle = now->tick + 0.5;
    const double time = middle * table->tick;
    double parameters[EXTREMAL_PARAMETERS];
    advance_extremal(law, table, middle);
    extremal_parameters(table, time, parameters);
    mc_model_extremal_control(&time, law->extremal, parameters, command->control);
    *due = now->tick + 1;
    return status;
}
