/* Coasting from one event to the next, between impulses, with the process noise of that stretch. */
#ifndef SIM_STRETCH_H
#define SIM_STRETCH_H

#include <string.h>

#include "brief.h"
#include "encke.h"
#include "hardware.h"
#include "observer.h"

/* Moves the lanes to `end` with no noise, by the map where it holds. Returns those that were integrated. */
static lane_mask drift(const batch *trials, const sim_truth *truth, const sim_event *event, motion *body, lanes end) {
    lane_mask left = lasts(body);
    if (event->map.terms > 0) {
        left &= ~follow_map(trials->plan, &event->map, body, end);
    }
    if (any(left) && event->steps.count > 0) {
        follow_steps(truth, &event->steps, event->tick * truth->tick, body, &trials->under, left);
    } else if (any(left)) {
        integrate(truth, body, &trials->under, end, left);
    }
    return left;
}

static void interval_numbers(const batch *trials, const sim_noise *noise, int interval, lanes *numbers) {
    draw(&trials->random, true, SIM_PROCESS_PATH, noise->first + (uint32_t)interval, 0, MC_CONTROLS, numbers);
}

/* Flies the lanes `which` through white noise that is held over each interval. The noise is drawn given the numbers of
 * the lump that it replaces, as a Brownian bridge is, so on a linear model both end the stretch in the same state. */
static __attribute__((noinline)) void diffuse(batch *trials, const sim_event *event, const lanes *lump,
                                              lane_mask which) {
    const sim_plan *plan = trials->plan;
    const sim_noise *noise = &event->noise;
    lanes owed[SIM_OWN]; /* the lump's numbers, less what the intervals' own would give of them */
    lanes numbers[MC_CONTROLS];
    memcpy(owed, lump, sizeof owed);
    for (int interval = 0; interval < noise->intervals; interval++) {
        const double *shares = noise->shares + (size_t)interval * MC_CONTROLS * SIM_OWN;
        interval_numbers(trials, noise, interval, numbers);
        for (int i = 0; i < MC_CONTROLS * SIM_OWN; i++) {
            owed[i % SIM_OWN] -= shares[i] * numbers[i / SIM_OWN];
        }
    }
    double start = event->tick * plan->truth.tick;
    for (int interval = 0; interval < noise->intervals && any(which & lasts(&trials->body)); interval++) {
        const double end = noise->ends[interval];
        interval_numbers(trials, noise, interval, numbers);
        add_matrix_product(noise->shares + (size_t)interval * MC_CONTROLS * SIM_OWN, MC_CONTROLS, SIM_OWN, owed,
                           numbers);
        for (int i = 0; i < MC_CONTROLS; i++) {
            numbers[i] *= plan->errors.process[i] / sqrt(end - start);
        }
        memset(trials->under.noise, 0, sizeof trials->under.noise);
        add_kick(trials, numbers, trials->under.noise);
        if (trials->job->recorder != NULL) {
            const double until = interval + 1 < noise->intervals ? end / plan->truth.tick : event[1].tick;
            record_samples(trials, choose(which, spread(until), spread(0.0)));
        }
        integrate_briefly(&plan->truth, &trials->body, &trials->under, spread(end), which);
        start = end;
    }
    memset(trials->under.noise, 0, sizeof trials->under.noise);
}

/* Tries the stretch with no noise, on a copy, and returns the lanes that noise could make fail or spare on the way. */
static __attribute__((noinline)) lane_mask near_a_bound(const batch *trials, const sim_event *event, motion *copy,
                                                        lanes end, lane_mask *integrated) {
    sim_truth wary = trials->plan->truth;
    wary.nearest += wary.nearest > 0.0 ? event->noise.margin : 0.0;
    wary.farthest -= event->noise.margin;
    if (wary.farthest <= wary.nearest) {
        return lasts(copy);
    }
    check_state(&wary, copy, lasts(copy));
    *integrated = drift(trials, &wary, event, copy, end);
    return lasts(&trials->body) & ~lasts(copy);
}

/* Gives the lanes `which` what a copy of the truth has come to. */
static void adopt(motion *body, const motion *copy, lane_mask which) {
    for (int i = 0; i < SIM_MOVING; i++) {
        body->state[i] = choose(which, copy->state[i], body->state[i]);
    }
    for (int i = 0; i < SIM_CONDITIONS; i++) {
        body->seen.counts[i] = choose(which, copy->seen.counts[i], body->seen.counts[i]);
    }
    body->time = choose(which, copy->time, body->time);
    body->step = choose(which, copy->step, body->step);
}

/* Moves each lane to `end` with no noise, except those that must take their noise on the way, which it returns. */
static lane_mask drift_where_safe(batch *trials, const sim_event *event, lanes end) {
    motion *body = &trials->body;
    lane_mask integrated = lasts(body);
    lane_mask diffused = {0};
    if (event->noise.intervals > 0 && trials->plan->errors.never_lumps) {
        diffused = integrated;
    } else if (event->noise.intervals > 0 && (SIM_WATCHING || has_boundary(&trials->plan->truth))) {
        motion copy = *body;
        if (SIM_WATCHING) { /* a stretch with noise has a map only where there is nothing to see, whatever the noise */
            integrated &= event->map.terms > 0 ? ~follow_map(trials->plan, &event->map, &copy, end) : integrated;
            diffused = integrated;
        } else {
            diffused = near_a_bound(trials, event, &copy, end, &integrated);
        }
        if (trials->job->recorder != NULL) {
            record_samples(trials, choose(diffused, spread(0.0), spread(event[1].tick)));
        }
        adopt(body, &copy, ~diffused);
    } else {
        if (trials->job->recorder != NULL) {
            record_samples(trials, spread(event[1].tick));
        }
        integrated = drift(trials, &trials->plan->truth, event, body, end);
    }
    trials->totals[SIM_INTEGRATED] = choose(integrated | diffused, spread(1.0), trials->totals[SIM_INTEGRATED]);
    return diffused;
}

/* Coasts to the next event. */
static void coast(batch *trials, const sim_event *event) {
    if (trials->job->recorder != NULL) {
        record_samples(trials, spread(event->tick + 1.0));
        memset(trials->command, 0, sizeof trials->command);
    }
    const lane_mask diffused = drift_where_safe(trials, event, spread(event[1].tick * trials->plan->truth.tick));
    if (event->noise.root == NULL) {
        return;
    }
    lanes numbers[SIM_OWN];
    normals_for_states(&trials->random, SIM_PROCESS, (uint32_t)(event - trials->plan->events), numbers);
    if (any(diffused)) {
        diffuse(trials, event, numbers, diffused);
    }
    for (int i = 0; i < SIM_OWN; i++) {
        numbers[i] = choose(lasts(&trials->body) & ~diffused, numbers[i], spread(0.0));
    }
    add_matrix_product(event->noise.root, SIM_OWN, SIM_OWN, numbers, trials->body.state);
}

#endif
