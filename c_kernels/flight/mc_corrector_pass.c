/* Flying the estimate ahead with its derivatives by the burn, and taking each aim on the way. */
#include <math.h>
#include <string.h>

#include "mc_corrector_parts.h"
#include "mc_integrate.h"

#define FIRST_STEP 0.05    /* of the longest */
#define LOCATING_STEPS 6   /* at most, for one crossing */
#define NEAR_CROSSING 1e-6 /* of a step. What is left is made up for to first order. */

/* Each aim's value and its event's height, with their rates of change and their derivatives by the burn. */
typedef struct {
    mc_aims aims;
    mc_aims heights;
    double aim_rate[MC_AIMS];
    double height_rate[MC_AIMS];
} sighting;

static void pass_rates(const void *context, double time, const double *values, double *rates) {
    double parameters[MC_PARAMETER_ROOM];
    mc_parameters_at(context, time, parameters);
    mc_model_aim_rates(&time, values, parameters, rates);
}

/* The model's parameters, and then their derivatives. */
static void parameters_at(const mc_table *table, double time, double *parameters) {
    mc_parameters_at(table, time, parameters);
#if MC_CHANGES > 0
    mc_series_at(table->section[CORRECTOR_CHANGES], MC_CHANGES, time, &parameters[MC_PARAMETERS]);
#endif
}

static void heights_at(const mc_table *table, double time, const double *values, double *heights) {
    double parameters[MC_PARAMETER_ROOM + MC_CHANGES];
    parameters_at(table, time, parameters);
    mc_model_aim_heights(&time, values, parameters, heights);
}

static void sight(const mc_table *table, double time, const double *values, sighting *seen) {
    double parameters[MC_PARAMETER_ROOM + MC_CHANGES];
    parameters_at(table, time, parameters);
    mc_model_aim_outputs(&time, values, parameters, seen->aims.value, &seen->aims.slope[0][0], seen->aim_rate,
                         seen->heights.value, &seen->heights.slope[0][0], seen->height_rate);
}

/* Closes an aim. At a crossing, its time moves with the burn, and with what is left of the event's height. */
static void take_aim(mc_pass *pass, int aim, const sighting *seen, bool at_crossing) {
    const double per_height = at_crossing ? seen->aim_rate[aim] / seen->height_rate[aim] : 0.0;
    pass->aims.value[aim] = seen->aims.value[aim] - (at_crossing ? per_height * seen->heights.value[aim] : 0.0);
    for (int i = 0; i < MC_CONTROLS; i++) {
        const double shift = at_crossing ? per_height * seen->heights.slope[aim][i] : 0.0;
        pass->aims.slope[aim][i] = seen->aims.slope[aim][i] - shift;
    }
    pass->is_open[aim] = false;
}

/* Counts any crossing of an open aim's event, as its height goes from that of the pass to `height` by `time`. True if
 * that is the one at which the aim is taken. */
static bool happens(mc_pass *pass, const mc_table *table, const double *window, int aim, double height, double time) {
    const double direction = mc_corrector_constants(table)[CONSTANT_DIRECTIONS + aim];
    const bool rises = pass->height[aim] < 0.0 && height >= 0.0 && direction >= 0.0;
    const bool falls = pass->height[aim] >= 0.0 && height < 0.0 && direction <= 0.0;
    if (!((rises || falls) && pass->is_open[aim] && time > window[WINDOW_START])) {
        return false;
    }
    pass->crossings[aim]++;
    return pass->crossings[aim] == window[WINDOW_CROSSINGS];
}

/* Finds an aim's crossing within the step that is about to be taken, by Newton's method within a bracket. */
static void locate(const mc_pass *pass, const mc_table *table, int aim, double length, double last_height,
                   sighting *seen, uint32_t *steps) {
    double work[MC_INTEGRATE_WORK * MC_PASS_VALUES];
    double values[MC_PASS_VALUES];
    double early = 0.0;
    double late = length;
    double tried = length * pass->height[aim] / (pass->height[aim] - last_height);
    for (int count = 0; count < LOCATING_STEPS; count++) {
        memcpy(values, pass->values, sizeof values);
        mc_integrate(pass_rates, table, MC_MOST_LEVELS, pass->time, tried, MC_PASS_VALUES, values, work);
        sight(table, pass->time + tried, values, seen);
        ++*steps;
        const double next = tried - seen->heights.value[aim] / seen->height_rate[aim];
        if (fabs(next - tried) <= NEAR_CROSSING * length) {
            return;
        }
        if ((seen->heights.value[aim] < 0.0) == (pass->height[aim] < 0.0)) {
            early = tried;
        } else {
            late = tried;
        }
        tried = next > early && next < late ? next : 0.5 * (early + late);
    }
}

/* Takes the aims whose events happen within a step. Those of one event have the same heights, and are found once. */
static void take_crossings(mc_pass *pass, const mc_table *table, const double *windows, double length,
                           const double *heights, uint32_t *steps) {
    sighting seen = {.aim_rate = {0.0}};
    int located = -1;
    for (int aim = 0; aim < MC_AIMS; aim++) {
        if (happens(pass, table, &windows[aim * WINDOW_WIDTH], aim, heights[aim], pass->time + length)) {
            if (located < 0 || heights[aim] != heights[located] || pass->height[aim] != pass->height[located]) {
                locate(pass, table, aim, length, heights[aim], &seen, steps);
                located = aim;
            }
            take_aim(pass, aim, &seen, true);
        }
    }
}

/* `seed` is 1 for the burn that the derivatives are by, and 0 for a later one. */
static void add_burn(mc_pass *pass, const mc_table *table, const double *impulse, double seed) {
    double parameters[MC_PARAMETER_ROOM];
    mc_parameters_at(table, pass->time, parameters);
    mc_model_aim_kick(&pass->time, pass->values, impulse, &seed, parameters, pass->values);
}

/* After any impulse at the present time, takes the aims that it carries over their levels, and those that are due. */
static mc_pass_outcome take_due(mc_pass *pass, const mc_table *table, const double *windows) {
    mc_pass_outcome outcome = MC_PASS_ARRIVED;
    sighting seen = {.aim_rate = {0.0}};
    sight(table, pass->time, pass->values, &seen);
    for (int aim = 0; aim < MC_AIMS; aim++) {
        const double *window = &windows[aim * WINDOW_WIDTH];
        const bool is_over = pass->is_open[aim] && !(pass->time < window[WINDOW_END]);
        if (happens(pass, table, window, aim, seen.heights.value[aim], pass->time) ||
            (is_over && window[WINDOW_CROSSINGS] == 0.0)) {
            take_aim(pass, aim, &seen, false);
        } else if (is_over) {
            return MC_PASS_FAILED;
        } else if (pass->is_open[aim]) {
            outcome = MC_PASS_FLYING;
        }
    }
    memcpy(pass->height, seen.heights.value, sizeof pass->height);
    return outcome;
}

/* Integrates into `values`, and proposes the next length. True if the error is small enough. */
static bool try_step(mc_pass *pass, const mc_table *table, double length, double *values) {
    const double *constants = mc_corrector_constants(table);
    double work[MC_INTEGRATE_WORK * MC_PASS_VALUES];
    double errors[MC_PASS_VALUES];
    double worst = 0.0;
    memcpy(values, pass->values, sizeof pass->values);
    mc_integrate_checked(pass_rates, table, pass->time, length, MC_PASS_VALUES, values, errors, work);
    for (int i = 0; i < MC_STATES; i++) {
        const double allowed = constants[CONSTANT_ACCURACY] * (constants[CONSTANT_SCALES + i] + fabs(values[i]));
        const double excess = fabs(errors[i]) / allowed;
        worst = excess <= worst ? worst : (excess < 1e5 ? excess : 1e5); /* which is also what NaN counts as */
    }
    const double factor =
        0.85 / sqrt(sqrt(sqrt(worst + 1e-5))); /* from 0.2 to 3.6; square roots round alike anywhere */
    pass->step = length < pass->step && worst <= 1.0 && factor > 1.0 ? pass->step : factor * length;
    return worst <= 1.0;
}

/* Takes a step that passes neither `end` nor a stop of the table's. True if it has reached one of them. */
static bool step_towards(mc_pass *pass, const mc_table *table, const double *windows, double end, uint32_t *steps) {
    const mc_section stops = table->section[CORRECTOR_STOPS];
    const double *stop = mc_row(stops, STOP_WIDTH, mc_rows_reached(stops, STOP_WIDTH, pass->time));
    const double longest = mc_corrector_constants(table)[CONSTANT_LONGEST_STEP];
    const double until = stop != NULL && stop[0] < end ? stop[0] : end;
    const double wanted = pass->step < longest ? pass->step : longest;
    const bool arrives = wanted >= until - pass->time;
    const double length = arrives ? until - pass->time : wanted;
    const double later = arrives ? until : pass->time + length;
    double values[MC_PASS_VALUES];
    pass->steps_left--;
    if (!try_step(pass, table, length, values)) {
        return false;
    }
    if (windows != NULL) {
        double heights[MC_AIMS];
        heights_at(table, later, values, heights);
        take_crossings(pass, table, windows, length, heights, steps);
        memcpy(pass->height, heights, sizeof heights);
    }
    memcpy(pass->values, values, sizeof values);
    pass->time = later;
    if (windows != NULL && stop != NULL && stop[0] == later) {
        add_burn(pass, table, &stop[1], 0.0);
    }
    return arrives;
}

void mc_pass_start(mc_pass *pass, const mc_table *table, double time, const double *state) {
    memset(pass, 0, sizeof *pass);
    memcpy(pass->values, state, MC_STATES * sizeof *state);
    pass->time = time;
    pass->step = FIRST_STEP * mc_corrector_constants(table)[CONSTANT_LONGEST_STEP];
    pass->steps_left = mc_corrector_setting(table, CORRECTOR_PASS_STEPS);
}

mc_pass_outcome mc_pass_approach(mc_pass *pass, const mc_table *table, double end) {
    if (pass->time < end && pass->steps_left > 0u) {
        (void)step_towards(pass, table, NULL, end, NULL);
    }
    if (!(pass->time < end)) {
        return MC_PASS_ARRIVED;
    }
    return pass->steps_left > 0u ? MC_PASS_FLYING : MC_PASS_FAILED;
}

void mc_pass_burn(mc_pass *pass, const mc_table *table, const double *windows, const double *impulse) {
    add_burn(pass, table, impulse, 1.0);
    heights_at(table, pass->time, pass->values, pass->height);
    for (int aim = 0; aim < MC_AIMS; aim++) {
        pass->is_open[aim] = windows[aim * WINDOW_WIDTH + WINDOW_WEIGHT] > 0.0;
    }
}

mc_pass_outcome mc_pass_advance(mc_pass *pass, const mc_table *table, const double *windows, uint32_t *steps) {
    double end = pass->time;
    bool is_flying = false;
    for (int aim = 0; aim < MC_AIMS; aim++) {
        const double own = windows[aim * WINDOW_WIDTH + WINDOW_END];
        end = pass->is_open[aim] && (own < end || !is_flying) ? own : end;
        is_flying = is_flying || pass->is_open[aim];
    }
    if (!is_flying) {
        return MC_PASS_ARRIVED;
    }
    if (pass->steps_left == 0u) {
        return MC_PASS_FAILED;
    }
    if (pass->time < end && !step_towards(pass, table, windows, end, steps)) {
        return MC_PASS_FLYING;
    }
    return take_due(pass, table, windows);
}
