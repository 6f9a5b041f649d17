/* The true model's state and rates, in lanes. */
#ifndef SIM_RATES_H
#define SIM_RATES_H

#include "lanes.h"
#include "sim.h"
#include "sim_model.h"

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

#endif
