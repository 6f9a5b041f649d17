/* What is noted of a trial as it flies. Nothing here changes how it flies. */
#ifndef SIM_OBSERVER_H
#define SIM_OBSERVER_H

#include "calls.h"
#include "engine.h"

static double dot(const double *first, const double *second) {
    double sum = 0.0;
    for (int i = 0; i < MC_STATES; i++) {
        sum += first[i] * second[i];
    }
    return sum;
}

/* Adds the estimate's squared error, in units of its own covariance, over the directions in which that is not zero.
 * A mass is only counted, and is left out. */
static void judge_estimate(batch *trials, int lane, uint32_t tick) {
    mc_belief belief;
    double errors[MC_STATES];
    double variances[MC_STATES];
    if (trials->plan->flight.estimate(flight_of(trials, lane), tick, &belief) != MC_OK) {
        return;
    }
    for (int i = 0; i < MC_STATES; i++) {
        errors[i] = trials->body.state[trials->plan->flight.states[i]][lane] - belief.state[i];
        variances[i] = dot(belief.root[i], belief.root[i]);
    }
    for (int i = 0; i < MC_STATES; i++) {
        const double variance = dot(belief.root[i], belief.root[i]); /* given the components before it */
        const double rounding = 1e-14 * belief.state[i];
        if ((SIM_ENGINE && i == MASS) || variance <= 1e-20 * variances[i] + rounding * rounding) {
            continue;
        }
        trials->totals[SIM_ESTIMATION_ERROR][lane] += errors[i] * errors[i] / variance;
        trials->totals[SIM_ESTIMATION_COUNT][lane] += 1.0;
        for (int j = i + 1; j < MC_STATES; j++) {
            const double share = dot(belief.root[j], belief.root[i]) / variance;
            errors[j] -= share * errors[i];
            for (int k = 0; k < MC_STATES; k++) {
                belief.root[j][k] -= share * belief.root[i][k];
            }
        }
    }
}

static void record(const batch *trials, const motion *body, int lane, uint32_t tick, bool is_call) {
    const sim_recorder *recorder = trials->job->recorder;
    const uint64_t trial = trials->first + (uint64_t)lane;
    const uint64_t used = recorder->used[trial]++;
    if (used >= recorder->room) {
        return;
    }
    sim_record *entry = &recorder->records[trial * recorder->room + used];
    mc_belief belief;
    const bool known = trials->plan->flight.estimate(flight_of(trials, lane), tick, &belief) == MC_OK;
    *entry = (sim_record){.tick = tick, .is_call = is_call, .fade = trials->fade[lane]};
    for (int i = 0; i < SIM_CONDITIONS; i++) {
        entry->counts[i] = body->seen.counts[i][lane];
    }
    if (is_call) {
        entry->status = trials->last_status[lane];
        entry->input = trials->inputs[lane];
        entry->timing = trials->timings[lane];
    }
    for (int i = 0; i < MC_CONTROLS; i++) {
        entry->control[i] = trials->command[i][lane];
    }
    for (int i = 0; i < SIM_STATES; i++) {
        entry->truth[i] = body->state[i][lane];
        entry->estimate[i] = entry->sigmas[i] = NAN;
    }
    for (int i = 0; i < MC_STATES; i++) {
        const int32_t place = trials->plan->flight.states[i];
        entry->first_estimate[i] = trials->first_estimate[i][lane];
        entry->estimate[place] = known ? belief.state[i] : NAN;
        entry->sigmas[place] = known ? sqrt(dot(belief.root[i], belief.root[i])) : NAN;
    }
}

/* Records each lane's samples that come before its tick `until`, by integrating a copy of the truth to them. The
 * calls between impulses are made on the way, so that each sample shows the estimate of its own time. */
static void record_samples(batch *trials, lanes until) {
    const uint32_t *samples = trials->job->recorder->samples;
    motion copy = trials->body;
    for (;;) {
        lanes ticks;
        bool is_call[SIM_LANES];
        for (int lane = 0; lane < SIM_LANES; lane++) {
            const uint32_t sample = samples[trials->next_sample[lane]];
            is_call[lane] = has_post(trials) && !trials->plan->continuous && trials->wake[lane] <= sample &&
                            trials->wake[lane] <= trials->plan->last_call;
            ticks[lane] = is_call[lane] ? trials->wake[lane] : sample;
        }
        const lane_mask wanted = lasts(&copy) & (ticks < until);
        if (!any(wanted)) {
            return;
        }
        integrate(&trials->plan->truth, &copy, &trials->under, ticks * trials->plan->truth.tick, wanted);
        for (int lane = 0; lane < SIM_LANES; lane++) {
            if ((wanted & lasts(&copy))[lane] && is_call[lane]) {
                call_with_post(trials, lane, (uint32_t)ticks[lane]);
                if (trials->job->recorder->wants_calls) {
                    record(trials, &copy, lane, (uint32_t)ticks[lane], true);
                }
            } else if ((wanted & lasts(&copy))[lane]) {
                record(trials, &copy, lane, samples[trials->next_sample[lane]++], false);
            }
        }
    }
}

#endif
