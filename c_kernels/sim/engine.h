/* What the engine makes of a command: its limits at the true mass, the end of its propellant, and its outages. */
#ifndef SIM_ENGINE_H
#define SIM_ENGINE_H

#include "batch.h"

#define DRY_MARGIN 1e-7 /* of the exhaust speed: a plan that burns all it has may lack this much by rounding */

enum { MASS = SIM_ENGINE ? SIM_OWN : 0 }; /* the state; without an engine nothing reads it */

static inline lanes exhaust_speed(const batch *trials) {
    lanes parameters[SIM_CONSTANTS + SIM_VARYING + 1];
    lanes speed;
    parameters_at(&trials->plan->truth, trials->body.time, parameters);
    model_exhaust_speed(trials->body.state, parameters, &speed);
    return speed;
}

/* The delta-v that the propellant can still give. It is infinite if there is no dry mass. */
static inline lanes delta_v_left(const batch *trials) {
    const lanes ratio = lanes_max(trials->body.state[MASS] / trials->plan->engine.dry_mass, spread(1.0));
    return exhaust_speed(trials) * lanes_apply(log, ratio);
}

static inline void note_dry(batch *trials, lane_mask which) {
    count_lanes(trials, SIM_RAN_DRY, which & ~trials->is_dry);
    trials->is_dry |= which;
}

/* Burns the mass of the impulses of the lanes `which`. Returns the share of each that the propellant lasts for. */
static __attribute__((noinline)) lanes burn_mass(batch *trials, const lanes *impulse, lane_mask which) {
    const lanes size = lanes_sqrt(squared_length(impulse, MC_CONTROLS));
    const lanes left = delta_v_left(trials);
    const lanes share = choose(size > left, left / size, spread(1.0));
    note_dry(trials, which & (size - left > DRY_MARGIN * exhaust_speed(trials)));
    const lanes ratio = lanes_apply(exp, -share * size / exhaust_speed(trials));
    trials->body.state[MASS] *= choose(which, ratio, spread(1.0));
    return share;
}

/* The acceleration that, held for `span`, needs a thrust of `force` on average. */
static inline double held_acceleration(double force, double mass, double speed, double span) {
    const double share = fmin(force * span / (speed * mass), 0.5); /* of the mass, as in mc_engine.c */
    return share > 0.0 ? force / mass * (-log1p(-share) / share) : 0.0;
}

/* Sets the factor that brings each new command within the limits of the thrust, for as long as it is to be held. */
static __attribute__((noinline)) void throttle(batch *trials, lanes ticks, lane_mask called) {
    const sim_engine *engine = &trials->plan->engine;
    const lanes size = lanes_sqrt(squared_length(trials->command, MC_CONTROLS));
    const lanes speed = exhaust_speed(trials);
    for (int lane = 0; lane < SIM_LANES; lane++) {
        if (called[lane] && size[lane] > 0.0) {
            const double mass = trials->body.state[MASS][lane];
            const double span = (trials->wake[lane] - ticks[lane]) * trials->plan->truth.tick;
            const double least = held_acceleration(engine->least_thrust, mass, speed[lane], span);
            const double most = held_acceleration(engine->thrust, mass, speed[lane], span);
            trials->throttle[lane] = fmin(fmax(size[lane], least), most) / size[lane];
        }
    }
}

/* The ticks from the start of one outage to that of the next. Outages start at random, as a Poisson process. */
static double outage_gap(batch *trials, int lane) {
    const uint32_t number = trials->outages[lane].drawn++;
    const sim_script *scripts = trials->random.scripts;
    const double mean = 1.0 / (trials->plan->errors.outage_rate * trials->plan->truth.tick);
    if (scripts != NULL) { /* a script lists every gap, in units of their mean */
        const sim_script *gaps = &scripts[SIM_OUTAGE];
        return number < gaps->rows * gaps->width ? mean * gaps->values[number] : INFINITY;
    }
    return -mean * log(one_number(&trials->random, false, SIM_OUTAGE, number, 0)[lane]);
}

static void begin_outages(batch *trials) {
    for (int lane = 0; lane < SIM_LANES; lane++) {
        trials->outages[lane] = (outages){0};
        trials->outages[lane].next = outage_gap(trials, lane);
    }
}

/* The share of the ticks from `tick` to `until` over which one lane has thrust. `until` is brought forward, so that
 * the share is 0 or 1 unless an outage starts or ends within a single tick. */
static double share_with_thrust(batch *trials, int lane, double tick, double *until) {
    outages *own = &trials->outages[lane];
    const double change = own->end > tick ? fmin(own->end, own->next) : own->next;
    if (change >= tick + 1.0) {
        *until = fmin(*until, floor(change));
        return own->end > tick ? 0.0 : 1.0;
    }
    *until = tick + 1.0;
    double share = 0.0;
    for (; own->next < *until; own->next += outage_gap(trials, lane)) {
        share += fmax(own->next - fmax(own->end, tick), 0.0);
        own->end = own->next + trials->plan->errors.outage_duration / trials->plan->truth.tick;
        trials->counters[SIM_OUTAGES]++;
    }
    return share + fmax(*until - fmax(own->end, tick), 0.0);
}

/* Shortens the span to the last whole tick that the propellant lasts for, or gives the share of it that it does. */
static inline lanes share_with_propellant(batch *trials, lanes size, lanes ticks, lanes *until, lane_mask flying) {
    lanes scale;
    model_thrust_scale(trials->body.state, &scale);
    const lanes each_tick = lanes_abs(scale * size) * trials->plan->truth.tick;
    const lanes lasting = choose(each_tick > 0.0, delta_v_left(trials) / each_tick, spread(INFINITY));
    const lanes whole = lanes_max(lanes_apply(floor, lasting), spread(1.0));
    *until = choose(trials->is_dry, *until, lanes_min(*until, ticks + whole));
    const lanes share = choose(trials->is_dry, spread(0.0), lanes_min(lasting, spread(1.0)));
    note_dry(trials, flying & (lasting < 1.0) & ((1.0 - lasting) * each_tick > DRY_MARGIN * exhaust_speed(trials)));
    return share;
}

/* The factor from each lane's command to what it gets, from its tick in `ticks` on. `until` is brought forward to
 * where that changes. */
static __attribute__((noinline)) lanes delivered_share(batch *trials, lanes ticks, lanes *until, lane_mask flying) {
    lanes factor = trials->thrust_factor * trials->throttle;
    for (int lane = 0; lane < SIM_LANES && trials->plan->errors.outage_rate > 0.0; lane++) {
        double end = (*until)[lane];
        factor[lane] *= flying[lane] ? share_with_thrust(trials, lane, ticks[lane], &end) : 1.0;
        (*until)[lane] = end;
    }
    if (SIM_ENGINE && trials->plan->engine.dry_mass > 0.0) {
        const lanes size = factor * lanes_sqrt(squared_length(trials->command, MC_CONTROLS));
        factor *= share_with_propellant(trials, size, ticks, until, flying);
    }
    return factor;
}

#endif
