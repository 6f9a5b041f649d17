/* The uncertain quantities: the last states. Each has random numbers that nothing else moves. */
#ifndef SIM_UNCERTAIN_H
#define SIM_UNCERTAIN_H

#include "random.h"
#include "rates.h"

/* Number 0 of an uncertain state gives its value at the start, and number 1 + k its noise over interval k. */
static lanes uncertain_number(const randomness *random, const sim_truth *truth, int index, lane_bits numbers) {
    const sim_uncertain *state = &truth->uncertain[index];
    lane_bits words[2] = {numbers,
                          (state->stream | UINT64_C(1) << 63) + (lane_bits){0}}; /* no source has that top bit */
    lanes values[2] = {{0}};
    if (random->scripts != NULL) {
        for (int lane = 0; lane < SIM_LANES; lane++) {
            values[0][lane] = scripted(&random->scripts[SIM_SOURCES + index], (uint32_t)numbers[lane], 0, 0.0)[0];
        }
        return values[0];
    }
    if (random->slots != NULL && random->slots[SIM_SOURCES + index].rows > 0) {
        for (int lane = 0; lane < SIM_LANES; lane++) {
            const uint32_t place = random->slots[SIM_SOURCES + index].first + (uint32_t)numbers[lane];
            values[0][lane] = steered_number(random, !state->is_uniform, lane, place);
        }
        return state->is_uniform ? 2.0 * values[0] - 1.0 : values[0];
    }
    threefry(random, 1, words);
    if (state->is_uniform) {
        return 2.0 * open_unit_interval(words[0]) - 1.0;
    }
    to_normals(words, values);
    return values[0];
}

static inline void draw_uncertain(const randomness *random, const sim_truth *truth, motion *body) {
    for (int index = 0; index < SIM_STATES - SIM_PLAIN; index++) {
        const double size = truth->uncertain[index].size;
        body->state[SIM_PLAIN + index] = size * uncertain_number(random, truth, index, (lane_bits){0});
    }
}

/* Gives each Gauss-Markov state the noise of the interval that its lane is in, and returns `stop`, or the end of such
 * an interval if that is sooner. The path depends on the trial alone, and not on where else the integrator stops. */
static inline lanes wander(const sim_truth *truth, motion *body, thrust *under, lanes stop) {
    for (int index = 0; index < SIM_MOVING - SIM_PLAIN; index++) {
        const sim_uncertain *state = &truth->uncertain[index];
        lane_bits *interval = &body->intervals[index];
        lanes push = {0};
        if (state->intervals == 0) {
            continue;
        }
        for (int lane = 0; lane < SIM_LANES; lane++) {
            while ((*interval)[lane] + 1 < state->intervals && state->ends[(*interval)[lane]] <= body->time[lane]) {
                (*interval)[lane]++;
            }
            const double end = state->ends[(*interval)[lane]];
            stop[lane] = end > body->time[lane] && end < stop[lane] ? end : stop[lane];
            push[lane] = state->size * state->pushes[(*interval)[lane]];
        }
        under->noise[SIM_PLAIN + index] = push * uncertain_number(under->random, truth, index, *interval + 1);
    }
    return stop;
}

#endif
