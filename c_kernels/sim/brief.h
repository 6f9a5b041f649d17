/* A tick, or an interval of held noise, is often far shorter than a step of order 8. One of order 5 then does. */
#ifndef SIM_BRIEF_H
#define SIM_BRIEF_H

#include "truth.h"

#define BRIEF_STAGES 7    /* of Dormand and Prince's pair of orders 5 and 4; the last is at the step's end */
#define BRIEF_REGAIN 1.05 /* after a brief step has failed, so that another is tried now and then */

/* One copy of the model for all the stages, which keeps the build short. */
static __attribute__((noinline)) void brief_rates(const sim_truth *truth, const thrust *under, lanes time,
                                                  const lanes *state, lanes *rates) {
    rates_at(truth, under, time, state, rates);
}

/* Fills in a step up to `end`, and returns the square of its error over what is allowed. */
static inline lanes try_brief_step(const sim_truth *truth, const motion *body, const thrust *under, lanes end,
                                   step *tried) {
    const lanes length = tried->length;
    lanes squared_error = {0};
    copy_constants(body, tried->next);
    brief_rates(truth, under, body->time, body->state, tried->stages[0]);
#pragma GCC unroll 7
    for (int stage = 1; stage < BRIEF_STAGES; stage++) {
        for (int i = 0; i < SIM_MOVING; i++) {
            tried->next[i] = body->state[i] + length * combine(DOPRI5_A[stage], stage, tried, i);
        }
        const lanes time = lanes_min(body->time + DOPRI5_C[stage] * length, end);
        brief_rates(truth, under, time, tried->next, tried->stages[stage]);
    }
    for (int i = 0; i < SIM_MOVING; i++) {
        const lanes allowed = truth->tolerance * (truth->scales[i] + lanes_abs(tried->next[i]));
        const lanes error = length * combine(DOPRI5_E, BRIEF_STAGES, tried, i) / allowed;
        squared_error += error * error + 0.0 * tried->next[i]; /* so that an overflow is never accepted */
    }
    return squared_error;
}

/* As `integrate`, for a span that is likely to be short. A brief step has no curve between its ends, so it serves no
 * lane that has something to watch, or that comes close to a failure distance. */
static void integrate_briefly(const sim_truth *truth, motion *body, const thrust *under, lanes end, lane_mask which) {
    step tried;
    tried.length = end - body->time;
    lane_mask left = which & lasts(body) & (tried.length > 0.0);
    if (!SIM_WATCHING && SIM_MOVING == SIM_PLAIN) {
        const lanes longest = lanes_min(body->brief_step, spread(0.5 * truth->longest_step));
        const lane_mask hopeful = left & (tried.length <= longest) & (next_stop(truth, body->time, end) == end);
        body->brief_step = choose(left & ~hopeful, BRIEF_REGAIN * longest, body->brief_step);
        if (any(hopeful)) {
            lane_mask taken = hopeful & (try_brief_step(truth, body, under, end, &tried) <= 1.0);
            if (has_boundary(truth)) {
                taken &= ~comes_close(truth, body, &tried, BRIEF_STAGES);
            }
            for (int i = 0; i < SIM_MOVING; i++) {
                body->state[i] = choose(taken, tried.next[i], body->state[i]);
            }
            body->time = choose(taken, end, body->time);
            body->brief_step = choose(hopeful & ~taken, 0.5 * tried.length, body->brief_step);
            left &= ~taken;
        }
    }
    if (any(left)) {
        integrate(truth, body, under, end, left);
    }
}

#endif
