/* The true motion: Dormand and Prince's method of order 8, in which each lane controls its own step. */
#ifndef SIM_TRUTH_H
#define SIM_TRUTH_H

#include "lanes.h"
#include "sim.h"
#include "sim_model.h"

#define STAGES 12

typedef struct {
    lanes state[MC_STATES];
    lanes time;
    lanes step;
    lanes cause; /* SIM_ARRIVED while the trial lasts */
} motion;

typedef struct {
    lanes control[MC_CONTROLS];
    lanes noise[MC_STATES]; /* added to the rates */
} thrust;

static inline lane_mask lasts(const motion *body) {
    return body->cause == (double)SIM_ARRIVED;
}

static inline void fail(motion *body, lane_mask which, int cause) {
    body->cause = choose(which & lasts(body), spread(cause), body->cause);
}

#if SIM_VARYING > 0
#define PIECE_SIZE (2 + SIM_VARYING_TERMS * SIM_VARYING)

static inline const double *piece_at(const sim_truth *truth, double time) {
    int low = 0;
    for (int count = truth->varying_pieces; count > 1; count -= count / 2) {
        low += truth->varying[1 + (size_t)(low + count / 2) * PIECE_SIZE] <= time ? count / 2 : 0;
    }
    return truth->varying + 1 + (size_t)low * PIECE_SIZE;
}

/* Evaluates one piece for all the lanes that are on it, which is usually all of them. */
static inline void varying_at(const sim_truth *truth, lanes time, lanes *values) {
    lane_mask left = ~(lane_mask){0};
    for (int lane = 0; lane < SIM_LANES && any(left); lane++) {
        if (!left[lane]) {
            continue;
        }
        const double *piece = piece_at(truth, time[lane]);
        const lanes place = (2.0 * time - (piece[0] + piece[1])) / (piece[1] - piece[0]);
        lane_mask on_piece = left & (time >= piece[0]) & (time < piece[1]);
        on_piece[lane] = -1;
        lanes sums[SIM_VARYING] = {{0}};
        lanes lower = place;
        lanes term = spread(1.0);
        for (int degree = 0; degree < SIM_VARYING_TERMS; degree++) {
            add_matrix_product(piece + 2 + degree * SIM_VARYING, SIM_VARYING, 1, &term, sums);
            const lanes higher = 2.0 * place * term - lower;
            lower = term;
            term = higher;
        }
        for (int i = 0; i < SIM_VARYING; i++) {
            values[i] = lane == 0 ? sums[i] : choose(on_piece, sums[i], values[i]);
        }
        left &= ~on_piece;
    }
}
#endif

static inline void parameters_at(const sim_truth *truth, lanes time, lanes *parameters) {
    for (int i = 0; i < SIM_CONSTANTS; i++) {
        parameters[i] = spread(truth->constants[i]);
    }
#if SIM_VARYING > 0
    varying_at(truth, time, parameters + SIM_CONSTANTS);
#else
    (void)time;
#endif
}

static inline void rates_at(const sim_truth *truth, const thrust *under, lanes time, const lanes *state, lanes *rates) {
    lanes parameters[SIM_CONSTANTS + SIM_VARYING + 1];
    parameters_at(truth, time, parameters);
    model_rates(&time, state, under->control, parameters, rates);
    for (int i = 0; i < MC_STATES; i++) {
        rates[i] += under->noise[i];
    }
}

static inline __attribute__((always_inline)) lanes combine(const double *weights, int count,
                                                           lanes stages[STAGES][MC_STATES], int i) {
    lanes sum = weights[0] * stages[0][i];
#pragma GCC unroll 12
    for (int stage = 1; stage < count; stage++) {
        if (weights[stage] != 0.0) {
            sum += weights[stage] * stages[stage][i];
        }
    }
    return sum;
}

/* Fills `stages` and `next`, and returns the square of the step's error over what is allowed. */
static inline lanes try_step(const sim_truth *truth, const motion *body, const thrust *under, lanes step,
                             lanes stages[STAGES][MC_STATES], lanes *next) {
    rates_at(truth, under, body->time, body->state, stages[0]);
#pragma GCC unroll 12
    for (int stage = 1; stage < STAGES; stage++) {
        for (int i = 0; i < MC_STATES; i++) {
            next[i] = body->state[i] + step * combine(DOP853_A[stage], stage, stages, i);
        }
        rates_at(truth, under, body->time + DOP853_C[stage] * step, next, stages[stage]);
    }
    lanes fifth = {0};
    lanes third = {0};
    for (int i = 0; i < MC_STATES; i++) {
        next[i] = body->state[i] + step * combine(DOP853_B, STAGES, stages, i);
        const lanes weight = step / (truth->tolerance * (truth->scales[i] + lanes_abs(next[i])));
        const lanes fifth_error = weight * combine(DOP853_E5, STAGES, stages, i);
        const lanes third_error = weight * combine(DOP853_E3, STAGES, stages, i);
        fifth += fifth_error * fifth_error + 0.0 * next[i]; /* so that an overflow is never accepted */
        third += third_error * third_error;
    }
    return fifth * (fifth / ((fifth + 0.01 * third + 1e-300) * MC_STATES));
}

/* 0.9 times the error to the power -1/8, within 6 %, by dividing the exponent bits of its square. */
static inline lanes step_factor(lanes squared_error) {
    const lanes bounded = choose(squared_error < 1e10, lanes_max(squared_error, spread(1e-13)), spread(1e10));
    return 0.87 * (lanes)(0x3FF0000000000000u + (0x3FF0000000000000u >> 4) - ((lane_bits)bounded >> 4));
}

static inline lanes distance_product(const sim_truth *truth, const lanes *first, const lanes *second) {
    lanes sum = {0};
    for (int i = 0; i < MC_STATES; i++) {
        sum += truth->on_distance[i] * first[i] * second[i];
    }
    return sum;
}

static inline void check_distance(const sim_truth *truth, motion *body, lane_mask which, lanes squared_distance) {
    fail(body, which & (squared_distance > truth->farthest * truth->farthest), SIM_TOO_FAR);
    fail(body, which & (squared_distance < truth->nearest * truth->nearest) & (spread(truth->nearest) > 0.0),
         SIM_TOO_NEAR);
}

/* Checks the end of a step, and the turning point within it of a cubic through the squared distance. */
static inline void check_step(const sim_truth *truth, motion *body, lane_mask taken, lanes step, const lanes *next,
                              lanes stages[STAGES][MC_STATES]) {
    const lanes before = distance_product(truth, body->state, body->state);
    const lanes after = distance_product(truth, next, next);
    const lanes first_slope = 2.0 * step * distance_product(truth, body->state, stages[0]);
    const lanes last_slope = 2.0 * step * distance_product(truth, next, stages[STAGES - 1]);
    const lane_mask turns = taken & (first_slope * last_slope < 0.0);
    if (any(turns)) {
        const lanes cubic = first_slope + last_slope - 2.0 * (after - before);
        const lanes quadratic = after - before - first_slope - cubic;
        const lanes root = lanes_sqrt(quadratic * quadratic - 3.0 * cubic * first_slope);
        const lanes place = -first_slope / (quadratic + choose(first_slope < 0.0, root, -root));
        check_distance(truth, body, turns, before + place * (first_slope + place * (quadratic + place * cubic)));
    }
    check_distance(truth, body, taken, after);
}

/* Moves the lanes `which` to their times `end`, unless they fail on the way. */
static void integrate(const sim_truth *truth, motion *body, const thrust *under, lanes end, lane_mask which) {
    const bool has_boundary = truth->nearest > 0.0 || truth->farthest < INFINITY;
    lane_mask moving = which & lasts(body) & (body->time < end);
    for (int tries = 0; any(moving); tries++) {
        lanes stages[STAGES][MC_STATES];
        lanes next[MC_STATES];
        const lanes to_go = end - body->time;
        const lane_mask arrives = body->step >= to_go;
        const lanes step = choose(moving, choose(arrives, to_go, lanes_min(body->step, 0.5 * to_go)), spread(0.0));
        const lanes squared_error = try_step(truth, body, under, step, stages, next);
        const lane_mask taken = moving & (squared_error <= 1.0);
        if (has_boundary) {
            check_step(truth, body, taken, step, next, stages);
        }
        for (int i = 0; i < MC_STATES; i++) {
            body->state[i] = choose(taken, next[i], body->state[i]);
        }
        body->time = choose(taken, choose(arrives, end, body->time + step), body->time);
        const lanes proposed = step * step_factor(squared_error);
        body->step = choose(moving, choose(taken & arrives, lanes_max(proposed, body->step), proposed), body->step);
        moving &= body->time < end;
        fail(body, moving & ((body->step < 1e-14 * end) | (spread(tries) >= (double)truth->most_steps)),
             SIM_NOT_INTEGRABLE);
        moving &= lasts(body);
    }
}

/* Moves the lanes within the map's region to `end`, and returns which those were. */
static lane_mask follow_map(const sim_plan *plan, const sim_map *map, motion *body, lanes end) {
    lanes deviation[MC_STATES];
    lanes scaled[MC_STATES] = {{0}};
    lanes change[MC_STATES] = {{0}};
    lanes terms[SIM_MOST_MAP_TERMS];
    for (int i = 0; i < MC_STATES; i++) {
        deviation[i] = body->state[i] - map->centre[i];
    }
    add_matrix_product(map->region, MC_STATES, MC_STATES, deviation, scaled);
    const lane_mask inside = lasts(body) & (squared_length(scaled, MC_STATES) <= 1.0);
    if (!any(inside)) {
        return inside;
    }
    terms[0] = spread(1.0);
    for (int term = 1; term < map->terms; term++) {
        terms[term] = terms[plan->map_parents[term]] * deviation[plan->map_variables[term]];
        add_matrix_product(map->coefficients + term * MC_STATES, MC_STATES, 1, &terms[term], change);
    }
    for (int i = 0; i < MC_STATES; i++) {
        body->state[i] = choose(inside, map->coefficients[i] + change[i], body->state[i]);
    }
    body->time = choose(inside, end, body->time);
    return inside;
}

#endif
