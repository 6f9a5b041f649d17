/* One step of Dormand and Prince's method of order 8, and the curve that it gives between its ends. */
#ifndef SIM_STEP_H
#define SIM_STEP_H

#include "rates.h"

#define STAGES 12
#define DENSE_STAGES 16 /* the curve needs the rates at the step's end, and at three more points */
#define CURVE_POINTS 8

typedef struct {
    lanes length;
    lanes stages[DENSE_STAGES][SIM_MOVING]; /* the rates at each */
    lanes next[SIM_STATES];
} step;

/* What a step gives along the path that trials stay near: see encke.h. It is all zeros for a plain step. */
typedef struct {
    double defect[SIM_MOVING]; /* the path's true end, less the step's */
    double fifth[SIM_MOVING];  /* the two estimates of the error, over the step's length */
    double third[SIM_MOVING];
} known_errors;

static const known_errors NO_KNOWN_ERRORS = {{0}, {0}, {0}};

static inline __attribute__((always_inline)) lanes combine(const double *weights, int count, const step *tried, int i) {
    lanes sum = weights[0] * tried->stages[0][i];
#pragma GCC unroll 12
    for (int stage = 1; stage < count; stage++) {
        if (weights[stage] != 0.0) {
            sum += weights[stage] * tried->stages[stage][i];
        }
    }
    return sum;
}

/* A constant needs no integration. */
static inline void copy_constants(const motion *body, lanes *state) {
    for (int i = SIM_MOVING; i < SIM_STATES; i++) {
        state[i] = body->state[i];
    }
}

/* Fills in a step of the given length, and returns the square of its error over what is allowed. No stage is later
 * than `stop`, where the rates may jump, even by rounding. */
static __attribute__((noinline)) lanes try_step(const sim_truth *truth, const motion *body, const thrust *under,
                                                lanes stop, const known_errors *known, step *restrict tried) {
    const lanes length = tried->length;
    lanes *next = tried->next;
    copy_constants(body, next);
    rates_at(truth, under, body->time, body->state, tried->stages[0]);
#pragma GCC unroll 12
    for (int stage = 1; stage < STAGES; stage++) {
        const double *weights = DOP853_A[stage];
        for (int i = 0; i < SIM_MOVING; i++) { /* all waits for the latest stage, so it goes in by one operation */
            next[i] = stage > 1 ? body->state[i] + length * combine(weights, stage - 1, tried, i) : body->state[i];
            next[i] += (length * weights[stage - 1]) * tried->stages[stage - 1][i];
        }
        rates_at(truth, under, lanes_min(body->time + DOP853_C[stage] * length, stop), next, tried->stages[stage]);
    }
    lanes fifth = {0};
    lanes third = {0};
    for (int i = 0; i < SIM_MOVING; i++) {
        next[i] = body->state[i] + (known->defect[i] + length * combine(DOP853_B, STAGES, tried, i));
        const lanes weight = length / (truth->tolerance * (truth->scales[i] + lanes_abs(next[i])));
        const lanes fifth_error = weight * (combine(DOP853_E5, STAGES, tried, i) - known->fifth[i]);
        const lanes third_error = weight * (combine(DOP853_E3, STAGES, tried, i) - known->third[i]);
        fifth += fifth_error * fifth_error + 0.0 * next[i]; /* so that an overflow is never accepted */
        third += third_error * third_error;
    }
    return fifth * (fifth / ((fifth + 0.01 * third + 1e-300) * SIM_MOVING));
}

/* 0.9 times the error to the power -1/8, within 6 %, by dividing the exponent bits of its square. */
static inline lanes step_factor(lanes squared_error) {
    const lanes bounded = choose(squared_error < 1e10, lanes_max(squared_error, spread(1e-13)), spread(1e10));
    return 0.87 * (lanes)(0x3FF0000000000000u + (0x3FF0000000000000u >> 4) - ((lane_bits)bounded >> 4));
}

/* As `combine`, but small, for code that seldom runs. */
static __attribute__((noinline)) lanes weighted_stages(const double *weights, int count, const step *taken, int i) {
    lanes sum = {0};
    for (int stage = 0; stage < count; stage++) {
        sum += weights[stage] * taken->stages[stage][i];
    }
    return sum;
}

/* The dense output of a step, as the control points of a Bezier curve, which stays within their convex hull. */
static __attribute__((noinline)) void dense_curve(const sim_truth *truth, const motion *body, const thrust *under,
                                                  step *taken, lanes curve[CURVE_POINTS][SIM_STATES]) {
#pragma GCC unroll 1
    for (int stage = STAGES; stage < DENSE_STAGES; stage++) {
        lanes state[SIM_STATES];
        copy_constants(body, state);
        for (int i = 0; i < SIM_MOVING; i++) {
            state[i] = body->state[i] + taken->length * weighted_stages(DOP853_A[stage], stage, taken, i);
        }
        rates_at(truth, under, body->time + DOP853_C[stage] * taken->length, state, taken->stages[stage]);
    }
#pragma GCC unroll 1
    for (int point = 0; point < CURVE_POINTS; point++) {
        copy_constants(body, curve[point]);
        for (int i = 0; i < SIM_MOVING; i++) {
            curve[point][i] =
                body->state[i] + taken->length * weighted_stages(DOP853_CURVE[point], DENSE_STAGES, taken, i);
        }
    }
}

#endif
