/* The true model's state and rates, in lanes. */
#ifndef SIM_RATES_H
#define SIM_RATES_H

#include "random.h"
#include "sim_model.h"

typedef struct {
    lanes counts[SIM_CONDITION_ROOM];
    lanes values[SIM_OUTPUT_ROOM];
    lane_mask is_taken[SIM_OUTPUT_ROOM];
} sightings;

typedef struct {
    lanes state[SIM_STATES];
    lanes time;
    lanes step;
    lanes brief_step; /* the longest span over which one of order 5 is tried */
    lanes cause;      /* SIM_ARRIVED while the trial lasts */
    sightings seen;
    lane_bits intervals[SIM_MOVING - SIM_PLAIN]; /* of the noise of each Gauss-Markov state, as far as they have come */
} motion;

typedef struct {
    lanes control[MC_CONTROLS];
    lanes noise[SIM_MOVING];  /* added to the rates */
    const randomness *random; /* of the Gauss-Markov states' noise; none for no noise */
} thrust;

static inline lane_mask lasts(const motion *body) {
    return body->cause == (double)SIM_ARRIVED;
}

static inline void fail(motion *body, lane_mask which, int cause) {
    body->cause = choose(which & lasts(body), spread(cause), body->cause);
}

static inline const double *piece_at(const sim_series *series, size_t piece_size, double time) {
    int low = 0;
    for (int count = series->pieces; count > 1; count -= count / 2) {
        low += series->values[1 + (size_t)(low + count / 2) * piece_size] <= time ? count / 2 : 0;
    }
    return series->values + 1 + (size_t)low * piece_size;
}

/* Evaluates one piece for all the lanes that are on it, which is usually all of them. */
static inline __attribute__((always_inline)) void series_at(const sim_series *series, int width, int terms, lanes time,
                                                            lanes *values) {
    lane_mask left = ~(lane_mask){0};
    for (int lane = 0; lane < SIM_LANES && width > 0 && any(left); lane++) {
        if (!left[lane]) {
            continue;
        }
        const double *piece = piece_at(series, (size_t)(2 + terms * width), time[lane]);
        const lanes place = (2.0 * time - (piece[0] + piece[1])) / (piece[1] - piece[0]);
        lane_mask on_piece = left & (time >= piece[0]) & (time < piece[1]);
        on_piece[lane] = -1;
        lanes sums[(SIM_VARYING > SIM_CHANGES ? SIM_VARYING : SIM_CHANGES) + 1] = {{0}};
        lanes lower = place;
        lanes term = spread(1.0);
        for (int degree = 0; degree < terms; degree++) {
            add_matrix_product(piece + 2 + degree * width, width, 1, &term, sums);
            const lanes higher = 2.0 * place * term - lower;
            lower = term;
            term = higher;
        }
        for (int i = 0; i < width; i++) {
            values[i] = lane == 0 ? sums[i] : choose(on_piece, sums[i], values[i]);
        }
        left &= ~on_piece;
    }
}

static inline void varying_at(const sim_truth *truth, lanes time, lanes *values) {
    series_at(&truth->varying, SIM_VARYING, SIM_VARYING_TERMS, time, values);
}

static inline void parameters_at(const sim_truth *truth, lanes time, lanes *parameters) {
    for (int i = 0; i < SIM_CONSTANTS; i++) {
        parameters[i] = spread(truth->constants[i]);
    }
    varying_at(truth, time, parameters + SIM_CONSTANTS);
}

static inline void rates_at(const sim_truth *truth, const thrust *under, lanes time, const lanes *state, lanes *rates) {
    lanes parameters[SIM_CONSTANTS + SIM_VARYING + 1];
    parameters_at(truth, time, parameters);
    model_rates(&time, state, under->control, parameters, rates);
    for (int i = 0; i < SIM_MOVING; i++) {
        rates[i] += under->noise[i];
    }
}

#endif
