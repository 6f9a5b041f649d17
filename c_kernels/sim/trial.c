/* The closed loop: the truth, the sensors, the flight module and the thrusters, from event to event. */
#include <stdlib.h>
#include <string.h>

#include "stretch.h"

static bool is_cancelled(const batch *trials) {
    return __atomic_load_n(&trials->job->cancelled, __ATOMIC_RELAXED) != 0;
}

/* Tells each lane's flight module where it starts, as well as the ground knows that. Of an uncertain quantity,
 * it knows only the nominal value. */
static __attribute__((noinline)) void give_first_estimate(batch *trials) {
    const sim_plan *plan = trials->plan;
    mc_belief belief;
    memcpy(trials->first_estimate, trials->body.state, SIM_PLAIN * sizeof(lanes));
    if (plan->errors.knowledge != NULL) {
        lanes numbers[SIM_OWN];
        normals_for_states(&trials->random, SIM_KNOWLEDGE, 0, numbers);
        add_matrix_product(plan->errors.knowledge, SIM_OWN, SIM_OWN, numbers, trials->first_estimate);
    }
    memcpy(belief.root, plan->flight.first_root, sizeof belief.root);
    for (int lane = 0; lane < SIM_LANES; lane++) {
        for (int i = 0; i < MC_STATES; i++) {
            belief.state[i] = trials->first_estimate[i][lane];
        }
        if (lasts(&trials->body)[lane]) {
            trials->all_statuses[lane] |= plan->flight.set_estimate(flight_of(trials, lane), 0, &belief);
        }
    }
}

static void begin(batch *trials) {
    const sim_plan *plan = trials->plan;
    lanes errors[SIM_OWN] = {{0}};
    memset(&trials->body, 0, sizeof trials->body);
    memset(&trials->under, 0, sizeof trials->under);
    memset(trials->command, 0, sizeof trials->command);
    memset(trials->totals, 0, sizeof trials->totals);
    for (int lane = 0; lane < SIM_LANES; lane++) {
        number_lane(&trials->random, trials->job, lane, trials->first + (uint64_t)lane);
        trials->body.cause[lane] = trials->first + (uint64_t)lane < trials->job->count ? SIM_ARRIVED : SIM_NOT_FLOWN;
        trials->all_statuses[lane] = trials->wake[lane] = 0;
        trials->next_sample[lane] = 0;
        memcpy(flight_of(trials, lane), plan->flight.initialised, plan->flight.size);
    }
    if (plan->errors.initial != NULL && !plan->errors.initial_is_uniform) {
        normals_for_states(&trials->random, SIM_INITIAL, 0, errors);
    }
    for (int i = 0; i < SIM_OWN; i++) {
        if (plan->errors.initial_is_uniform) {
            errors[i] = 2.0 * one_number(&trials->random, false, SIM_INITIAL, 0, (uint32_t)i) - 1.0;
        }
        trials->body.state[i] = spread(plan->start[i]);
    }
    if (plan->errors.initial != NULL) {
        add_matrix_product(plan->errors.initial, SIM_OWN, SIM_OWN, errors, trials->body.state);
    }
    if (SIM_ENGINE) {
        trials->body.state[MASS] = spread(plan->engine.mass);
    }
    trials->under.random = &trials->random;
    draw_uncertain(&trials->random, &plan->truth, &trials->body);
    for (int i = SIM_PLAIN; i < SIM_STATES; i++) {
        store(trials, trials->job->results, SIM_FIELDS + i - SIM_ENGINE, trials->body.state[i]);
    }
    if (plan->flight.first_root != NULL) {
        give_first_estimate(trials);
    }
    if (has_post(trials)) {
        memset(trials->queues, 0, sizeof trials->queues);
        memset(trials->deliveries, 0, sizeof trials->deliveries);
    }
    trials->body.step = trials->body.brief_step = spread(plan->truth.first_step);
    begin_sightings(&plan->truth, &trials->body.seen);
    trials->thrust_factor = trials->throttle = trials->fade = spread(1.0);
    trials->is_dry = (lane_mask){0};
    if (plan->errors.outage_rate > 0.0) {
        begin_outages(trials);
    }
    if (plan->errors.thrust_scale > 0.0) {
        trials->thrust_factor += plan->errors.thrust_scale * one_number(&trials->random, true, SIM_THRUST_SCALE, 0, 0);
    }
}

/* Runs the flight module in the lanes that have a measurement or whose idle ticks are over, and returns which. */
static lane_mask command_lanes(batch *trials, lanes ticks, lane_mask which, lane_mask measured) {
    lane_mask called = {0};
    for (int lane = 0; lane < SIM_LANES; lane++) {
        const uint32_t tick = (uint32_t)ticks[lane];
        if (!which[lane] || (tick < trials->wake[lane] && !measured[lane]) || has_finished(trials, lane, tick)) {
            continue;
        }
        if (has_post(trials)) {
            call_with_post(trials, lane, tick);
        } else {
            call_with(trials, lane, tick, NULL);
        }
        called[lane] = -1;
    }
    if (SIM_ENGINE && trials->plan->continuous && any(called)) {
        throttle(trials, ticks, called);
    }
    return called;
}

static void record_calls(const batch *trials, lanes ticks, lane_mask called) {
    for (int lane = 0; lane < SIM_LANES && trials->job->recorder != NULL; lane++) {
        if (called[lane] && trials->job->recorder->wants_calls) {
            record(trials, &trials->body, lane, (uint32_t)ticks[lane], true);
        }
    }
}

/* Makes the state jump, if there is a `jump`. That may carry it over a condition's level, or to a new extreme. */
static inline void watch_over(batch *trials, const sim_event *event, void (*jump)(batch *, const sim_event *)) {
    const sim_plan *plan = trials->plan;
    motion *body = &trials->body;
    const lane_mask has_extremes =
        plan->continuous ? (lane_mask){0} : lasts(body); /* a held control's are its steps' */
    lanes before[SIM_WATCHED + 1];
    if (SIM_WATCHED > 0) {
        watch_now(&plan->truth, body, &trials->under, has_extremes, before);
    }
    if (jump != NULL) {
        jump(trials, event);
    }
    if (SIM_WATCHED > 0 && jump != NULL) {
        watch_jump(&plan->truth, body, &trials->under, has_extremes, before);
    }
}

static void meet_event(batch *trials, const sim_event *event) {
    const sim_truth *truth = &trials->plan->truth;
    if (!trials->plan->continuous) {
        memset(trials->command, 0, sizeof trials->command);
    }
    if (has_post(trials)) {
        call_before(trials, event->tick);
        memset(trials->inputs, 0, sizeof trials->inputs);
    }
    const lane_mask measured = measure(trials, event);
    if (has_post(trials)) {
        send(trials, event);
    }
    const lane_mask called = command_lanes(trials, spread(event->tick), lasts(&trials->body), measured);
    if (event->burn >= 0) {
        watch_over(trials, event, burn);
    } else {
        watch_over(trials, event, NULL);
    }
    record_calls(trials, spread(event->tick), called);
    for (int lane = 0; lane < SIM_LANES && any(measured); lane++) {
        trials->inputs[lane].has_fix = 0;
        memset(trials->inputs[lane].has_reading, 0, sizeof trials->inputs[lane].has_reading);
        if (measured[lane] && trials->plan->flight.filtered) {
            judge_estimate(trials, lane, event->tick);
        }
    }
    if (event->kick >= 0 && trials->plan->errors.kicks != NULL) {
        watch_over(trials, event, kick);
    }
    if (has_boundary(truth)) {
        check_state(truth, &trials->body, ~(lane_mask){0});
    }
}

/* Flies to the next event under continuous control. Each lane stops only where its own thrust may change, unless
 * white noise makes all of them stop on every tick. */
static void steer(batch *trials, const sim_event *event) {
    const sim_plan *plan = trials->plan;
    const bool is_noisy = plan->errors.process != NULL || plan->errors.execution_sources > 0;
    const bool may_fall_short = SIM_ENGINE || plan->errors.outage_rate > 0.0;
    const double last = event[1].tick;
    lanes ticks = spread(event->tick);
    trials->totals[SIM_INTEGRATED] = spread(1.0);
    for (lane_mask flying = lasts(&trials->body); any(flying) && !is_cancelled(trials);) {
        lanes until = ticks + 1.0;
        for (int lane = 0; lane < SIM_LANES && !is_noisy; lane++) {
            until[lane] = trials->wake[lane] < last ? trials->wake[lane] : last;
        }
        const lanes factor = may_fall_short ? delivered_share(trials, ticks, &until, flying) : trials->thrust_factor;
        for (int i = 0; i < MC_CONTROLS; i++) {
            trials->under.control[i] = choose(flying, factor * trials->command[i], trials->under.control[i]);
        }
        if (is_noisy) {
            draw_white_noise(trials, (uint32_t)ticks[0]);
        }
        if (trials->job->recorder != NULL) {
            record_samples(trials, until);
        }
        integrate_briefly(&plan->truth, &trials->body, &trials->under, until * plan->truth.tick, flying);
        const lanes reached = choose(lasts(&trials->body), until, trials->body.time / plan->truth.tick);
        const lanes spent =
            lanes_sqrt(squared_length(trials->command, MC_CONTROLS)) * (reached - ticks) * plan->truth.tick;
        trials->totals[SIM_DELTA_V] += choose(flying, spent, spread(0.0));
        ticks = until;
        flying &= lasts(&trials->body) & (ticks < last);
        record_calls(trials, ticks, command_lanes(trials, ticks, flying, (lane_mask){0}));
        flying &= lasts(&trials->body);
    }
}

static void finish(batch *trials) {
    const sim_plan *plan = trials->plan;
    lanes *totals = trials->totals;
    if (SIM_OUTPUTS + SIM_CONDITIONS > 0) {
        end_sightings(&plan->truth, &trials->body, &trials->under);
    }
    trials->body.cause = choose(trials->body.cause == (double)SIM_ENDED, spread(SIM_ARRIVED), trials->body.cause);
    for (int i = 0; i < SIM_OUTPUTS; i++) {
        store(trials, trials->job->outputs, i, trials->body.seen.values[i]);
    }
    for (int i = 0; i < SIM_OWN; i++) {
        const lanes miss = plan->on_miss[i] * (trials->body.state[i] - plan->target[i]);
        totals[SIM_SQUARED_MISS] += miss * miss;
        totals[SIM_POSITION_MISS] += plan->on_position[i] * miss * miss;
        totals[SIM_VELOCITY_MISS] += plan->on_velocity[i] * miss * miss;
        store(trials, trials->job->results, SIM_FIELDS + i, miss);
    }
    fail(&trials->body, ~(totals[SIM_SQUARED_MISS] + totals[SIM_DELTA_V] < 1e140), SIM_NOT_INTEGRABLE);
    totals[SIM_POSITION_MISS] = lanes_sqrt(totals[SIM_POSITION_MISS]);
    totals[SIM_VELOCITY_MISS] = lanes_sqrt(totals[SIM_VELOCITY_MISS]);
    totals[SIM_CAUSE] = trials->body.cause;
    totals[SIM_DURATION] = trials->body.time;
    totals[SIM_PROPELLANT] = SIM_ENGINE ? plan->engine.mass - trials->body.state[MASS] : spread(0.0);
    for (int lane = 0; lane < SIM_LANES; lane++) {
        totals[SIM_STATUS][lane] = trials->all_statuses[lane];
    }
    for (int field = 0; field < SIM_FIELDS; field++) {
        store(trials, trials->job->results, field, totals[field]);
    }
}

static void fly_batch(batch *trials) {
    const sim_plan *plan = trials->plan;
    const sim_event *last = &plan->events[plan->event_count - 1];
    begin(trials);
    for (const sim_event *event = plan->events; event < last && !is_cancelled(trials); event++) {
        meet_event(trials, event);
        if (plan->continuous) {
            steer(trials, event);
        } else {
            coast(trials, event);
        }
    }
    meet_event(trials, last);
    if (trials->job->recorder != NULL) {
        record_samples(trials, spread(last->tick + 1.0));
    }
    finish(trials);
}

int sim_fly(const sim_plan *plan, sim_job *job) {
    const randomness random = {.seed = job->seed, .scripts = job->scripts, .slots = job->steering.slots};
    batch trials = {.plan = plan, .job = job, .random = random};
    const uint64_t chunk = (job->chunk + SIM_LANES - 1) / SIM_LANES * SIM_LANES;
    trials.flights = malloc(SIM_LANES * plan->flight.size);
    trials.parcels = malloc(1 + SIM_LANES * (size_t)plan->post.devices * plan->post.room * sizeof(parcel));
    if (trials.flights == NULL || trials.parcels == NULL) {
        free(trials.flights);
        free(trials.parcels);
        return 1;
    }
    for (uint64_t first; (first = __atomic_fetch_add(&job->taken, chunk, __ATOMIC_RELAXED)) < job->count;) {
        const uint64_t end = first + chunk < job->count ? first + chunk : job->count;
        for (trials.first = first; trials.first < end && !is_cancelled(&trials); trials.first += SIM_LANES) {
            fly_batch(&trials);
        }
        __atomic_fetch_add(&job->done, end - first, __ATOMIC_RELAXED);
    }
    for (int counter = 0; counter < SIM_COUNTERS + SIM_STATUS_FLAGS; counter++) {
        __atomic_fetch_add(&job->counters[counter], trials.counters[counter], __ATOMIC_RELAXED);
    }
    free(trials.flights);
    free(trials.parcels);
    return 0;
}
