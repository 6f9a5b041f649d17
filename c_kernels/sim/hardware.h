/* The sensors and the thrusters, with their errors and faults. */
#ifndef SIM_HARDWARE_H
#define SIM_HARDWARE_H

#include "engine.h"

enum { SOURCE_WIDTH = 1 + (MC_CONTROLS + SIM_OWN) * MC_CONTROLS };

typedef struct {
    lane_mask arrives;
    lanes noise_factor;
} reception;

/* Whether measurement number `event` of a device gets through, and whether as an outlier. Device 0 is the fix. */
static reception receive(batch *trials, uint32_t event, uint32_t device) {
    const sim_errors *errors = &trials->plan->errors;
    const lane_mask lost = happens(&trials->random, errors->lost_measurement, SIM_LOST_MEASUREMENT, event, device);
    const lane_mask wild = happens(&trials->random, errors->outlier, SIM_OUTLIER, event, device);
    const lane_mask flying = lasts(&trials->body);
    count_lanes(trials, SIM_MEASUREMENTS, flying);
    if (any(lost | wild)) {
        count_lanes(trials, SIM_LOST_MEASUREMENTS, flying & lost);
        count_lanes(trials, SIM_OUTLIERS, flying & ~lost & wild);
    }
    return (reception){flying & ~lost, choose(wild, spread(errors->outlier_size), spread(1.0))};
}

static lanes fade_factor(const batch *trials, const double *centre) {
    const sim_errors *errors = &trials->plan->errors;
    lanes apart[SIM_OWN];
    for (int i = 0; i < SIM_OWN; i++) {
        apart[i] = trials->body.state[i] - centre[i];
    }
    const lanes range = lanes_sqrt(distance_squared(apart));
    return lanes_apply(expm1, errors->fade * lanes_min(range / errors->first_range, spread(1.0))) / expm1(errors->fade);
}

/* Turns independent numbers into a fix whose errors are correlated, or lie along the true orbit's axes. */
static __attribute__((noinline)) void measure_along_axes(const batch *trials, lanes factor, lanes *values) {
    lanes errors[SIM_OWN] = {{0}};
    add_matrix_product(trials->plan->errors.navigation_root, SIM_OWN, SIM_OWN, values, errors);
    model_fix_error(trials->body.state, errors, values);
    for (int i = 0; i < SIM_OWN; i++) {
        values[i] = trials->body.state[i] + factor * values[i];
    }
}

static lane_mask measure_state(batch *trials, const sim_event *event) {
    const double *sigmas = trials->plan->errors.navigation;
    reception fix = receive(trials, (uint32_t)event->fix, 0);
    lanes measured[SIM_OWN];
    if (sigmas != NULL) {
        normals_for_states(&trials->random, SIM_NAVIGATION, (uint32_t)event->fix, measured);
    }
    if (event->fade_centre != NULL) {
        trials->fade = fade_factor(trials, event->fade_centre);
        fix.noise_factor *= trials->fade;
    }
    if (sigmas != NULL && trials->plan->errors.navigation_root != NULL) {
        measure_along_axes(trials, fix.noise_factor, measured);
    } else {
        for (int i = 0; i < SIM_OWN; i++) {
            measured[i] =
                trials->body.state[i] + (sigmas != NULL ? fix.noise_factor * sigmas[i] * measured[i] : spread(0.0));
        }
    }
    for (int lane = 0; lane < SIM_LANES; lane++) {
        trials->inputs[lane].has_fix = fix.arrives[lane] != 0;
        for (int i = 0; i < SIM_OWN; i++) {
            trials->inputs[lane].fix[i] = measured[i][lane];
        }
    }
    return fix.arrives;
}

static lane_mask measure_readings(batch *trials, const sim_event *event) {
    const sim_errors *errors = &trials->plan->errors;
    lanes parameters[SIM_CONSTANTS + SIM_VARYING + 1];
    lanes values[MC_READING_ROOM];
    lane_mask measured = {0};
    reception sensor = {{0}, {0}};
    parameters_at(&trials->plan->truth, trials->body.time, parameters);
    model_sensors(&trials->body.time, trials->body.state, parameters, values);
    for (int i = 0; i < MC_READINGS; i++) {
        const uint32_t number = (uint32_t)event->readings[i];
        if (event->readings[i] < 0) {
            continue;
        }
        if (i == 0 || errors->reading_owners[i] != errors->reading_owners[i - 1]) {
            sensor = receive(trials, number, 1u + (uint32_t)errors->reading_owners[i]);
        }
        const lanes noise = one_number(&trials->random, true, SIM_SENSOR, number, (uint32_t)i);
        const lanes value =
            values[i] + errors->reading_biases[i] + sensor.noise_factor * errors->reading_sigmas[i] * noise;
        for (int lane = 0; lane < SIM_LANES; lane++) {
            trials->inputs[lane].has_reading[i] = sensor.arrives[lane] != 0;
            trials->inputs[lane].reading[i] = value[lane];
        }
        measured |= sensor.arrives;
    }
    return measured;
}

/* Puts an event's measurements in the inputs, and returns the lanes that have any. */
static lane_mask measure(batch *trials, const sim_event *event) {
    const lane_mask fixed = event->fix >= 0 ? measure_state(trials, event) : (lane_mask){0};
    return event->readings != NULL ? fixed | measure_readings(trials, event) : fixed;
}

/* Adds the execution error of `control`, in the controls and directly in the states. */
static void add_execution_error(const batch *trials, uint32_t event, const lanes *control, lanes *in_controls,
                                lanes *in_states) {
    const sim_errors *errors = &trials->plan->errors;
    lanes numbers[4];
    for (int index = 0; index < errors->execution_sources; index++) {
        const double *source = errors->execution + index * SOURCE_WIDTH;
        if (errors->execution_sources == 1) {
            numbers[0] = one_number(&trials->random, true, SIM_EXECUTION, event, 0);
        } else if (index % 4 == 0) {
            draw(&trials->random, true, SIM_EXECUTION, event, (uint32_t)index, 4, numbers);
        }
        lanes factor = numbers[index % 4];
        if (source[0] != 0.0) {
            const lanes length = lanes_sqrt(squared_length(control, MC_CONTROLS));
            factor = choose(length > 0.0, factor / length, spread(0.0));
        }
        lanes scaled[MC_CONTROLS];
        for (int i = 0; i < MC_CONTROLS; i++) {
            scaled[i] = factor * control[i];
        }
        add_matrix_product(source + 1, MC_CONTROLS, MC_CONTROLS, scaled, in_controls);
        if (errors->execution_in_states) {
            add_matrix_product(source + 1 + MC_CONTROLS * MC_CONTROLS, SIM_OWN, MC_CONTROLS, scaled, in_states);
        }
    }
}

/* change += d(rates)/d(controls) * impulse, at the present state. No scale of the thrust acts on it. */
static void add_kick(const batch *trials, const lanes *impulse, lanes *change) {
    lanes parameters[SIM_CONSTANTS + SIM_VARYING + 1];
    lanes effect[SIM_OWN];
    parameters_at(&trials->plan->truth, trials->body.time, parameters);
    model_kick(&trials->body.time, trials->body.state, trials->under.control, parameters, impulse, effect);
    for (int i = 0; i < SIM_OWN; i++) {
        change[i] += effect[i];
    }
}

/* Tells each lane's flight module, on the next tick, what its burn gave. */
static __attribute__((noinline)) void measure_burn(batch *trials, const sim_event *event, const lanes *delivered,
                                                   lane_mask commanded, lane_mask missed) {
    lanes noise[MC_CONTROLS];
    draw(&trials->random, true, SIM_ACCELEROMETER, (uint32_t)event->burn, 0, MC_CONTROLS, noise);
    for (int lane = 0; lane < SIM_LANES; lane++) {
        mc_timing *timing = &trials->deliveries[lane];
        for (int i = 0; i < MC_CONTROLS && commanded[lane]; i++) {
            const double error = trials->plan->post.accelerometer_noise * noise[i][lane];
            timing->delivered[i] = (missed[lane] ? 0.0 : delivered[i][lane]) + error;
            timing->has_delivered = 1;
            trials->wake[lane] = event->tick + 1;
        }
    }
}

/* Delivers the commanded impulses as the event's burn. */
static void burn(batch *trials, const sim_event *event) {
    const uint32_t number = (uint32_t)event->burn;
    const lanes square = squared_length(trials->command, MC_CONTROLS);
    const lane_mask commanded = lasts(&trials->body) & (square > 0.0);
    if (!any(commanded)) {
        return;
    }
    const lane_mask missed = happens(&trials->random, trials->plan->errors.missed_burn, SIM_MISSED_BURN, number, 0);
    lanes control[MC_CONTROLS];
    lanes delivered[MC_CONTROLS];
    lanes change[SIM_OWN] = {{0}};
    lanes scale;
    model_thrust_scale(trials->body.state, &scale);
    for (int i = 0; i < MC_CONTROLS; i++) {
        delivered[i] = control[i] = scale * trials->thrust_factor * trials->command[i];
    }
    add_execution_error(trials, number, control, delivered, change);
    if (SIM_ENGINE) {
        const lanes share = burn_mass(trials, delivered, commanded & ~missed);
        for (int i = 0; i < MC_CONTROLS; i++) {
            delivered[i] *= share;
        }
        for (int i = 0; i < SIM_OWN; i++) {
            change[i] *= share;
        }
    }
    add_kick(trials, delivered, change);
    for (int i = 0; i < SIM_OWN; i++) {
        trials->body.state[i] += choose(commanded & ~missed, change[i], spread(0.0));
    }
    trials->totals[SIM_DELTA_V] += lanes_sqrt(square);
    if (trials->job->burns != NULL) {
        store(trials, trials->job->burns, event->burn, lanes_sqrt(square));
    }
    count_lanes(trials, SIM_BURNS, commanded);
    count_lanes(trials, SIM_MISSED_BURNS, commanded & missed);
    if (trials->plan->post.has_accelerometer) {
        measure_burn(trials, event, delivered, commanded, missed);
    }
}

static __attribute__((noinline)) void kick(batch *trials, const sim_event *event) {
    lanes impulse[MC_CONTROLS];
    lanes change[SIM_OWN] = {{0}};
    draw(&trials->random, true, SIM_KICK, (uint32_t)event->kick, 0, MC_CONTROLS, impulse);
    for (int i = 0; i < MC_CONTROLS; i++) {
        impulse[i] *= trials->plan->errors.kicks[i];
    }
    add_kick(trials, impulse, change);
    for (int i = 0; i < SIM_OWN; i++) {
        trials->body.state[i] += choose(lasts(&trials->body), change[i], spread(0.0));
    }
}

/* Spreads one tick's increments of white noise over that tick. How they enter the state is fixed at its start, which
 * makes the limit of short ticks Ito's integral. */
static void draw_white_noise(batch *trials, uint32_t tick) {
    const sim_errors *errors = &trials->plan->errors;
    lanes in_controls[MC_CONTROLS] = {{0}};
    lanes change[SIM_OWN] = {{0}};
    if (errors->process != NULL) {
        draw(&trials->random, true, SIM_PROCESS, tick, 0, MC_CONTROLS, in_controls);
        for (int i = 0; i < MC_CONTROLS; i++) {
            in_controls[i] *= errors->process[i];
        }
    }
    add_execution_error(trials, tick, trials->under.control, in_controls, change);
    add_kick(trials, in_controls, change);
    for (int i = 0; i < SIM_OWN; i++) {
        trials->under.noise[i] = change[i] * (1.0 / sqrt(trials->plan->truth.tick));
    }
}

#endif
