/* The distances from the origin at which a trial fails, checked all along each step. */
#ifndef SIM_BOUNDARY_H
#define SIM_BOUNDARY_H

#include "step.h"

#define MOST_HALVINGS 40 /* of a step */
#define GRAZE 1e-13      /* of a distance. A path that rests on a bound must not be halved without end. */

typedef struct {
    double points[CURVE_POINTS][SIM_DISTANCE_AXES];
} path;

static inline bool has_boundary(const sim_truth *truth) {
    return truth->nearest > 0.0 || truth->farthest < INFINITY;
}

static inline lanes distance_squared(const lanes *state) {
    lanes sum = {0};
    for (int axis = 0; axis < SIM_DISTANCE_AXES; axis++) {
        sum += state[DISTANCE_AXES[axis]] * state[DISTANCE_AXES[axis]];
    }
    return sum;
}

static inline void check_state(const sim_truth *truth, motion *body, lane_mask which) {
    const lanes square = distance_squared(body->state);
    fail(body, which & (square > truth->farthest * truth->farthest), SIM_TOO_FAR);
    fail(body, which & (square < truth->nearest * truth->nearest), SIM_TOO_NEAR);
}

static inline double axis_product(const double *first, const double *second) {
    double sum = 0.0;
    for (int axis = 0; axis < SIM_DISTANCE_AXES; axis++) {
        sum += first[axis] * second[axis];
    }
    return sum;
}

/* Whether the curve's convex hull is within the outer sphere, and beyond a plane that touches the inner one. */
static bool is_clear(const sim_truth *truth, const path *curve) {
    double outward[SIM_DISTANCE_AXES];
    for (int axis = 0; axis < SIM_DISTANCE_AXES; axis++) {
        outward[axis] = curve->points[0][axis] + curve->points[CURVE_POINTS - 1][axis];
    }
    const double farthest = (1.0 + GRAZE) * truth->farthest;
    const double plane = (1.0 - GRAZE) * truth->nearest * sqrt(axis_product(outward, outward));
    for (int point = 0; point < CURVE_POINTS; point++) {
        const double *place = curve->points[point];
        if (axis_product(place, place) > farthest * farthest ||
            (truth->nearest > 0.0 && axis_product(place, outward) <= plane)) {
            return false;
        }
    }
    return true;
}

/* De Casteljau's construction. `late` is the whole curve before it, and its part from `place` on afterwards. */
static void split_path(double place, path *early, path *late) {
    for (int point = 0; point < CURVE_POINTS; point++) {
        for (int axis = 0; axis < SIM_DISTANCE_AXES; axis++) {
            early->points[point][axis] = late->points[0][axis];
        }
        for (int i = 0; i < CURVE_POINTS - 1 - point; i++) {
            for (int axis = 0; axis < SIM_DISTANCE_AXES; axis++) {
                late->points[i][axis] = (1.0 - place) * late->points[i][axis] + place * late->points[i + 1][axis];
            }
        }
    }
}

/* The first failure along a curve, or SIM_ARRIVED. Parts are halved until each is clear, or starts out of bounds. */
static __attribute__((noinline)) int first_failure(const sim_truth *truth, path *curve, int halvings) {
    for (; halvings < MOST_HALVINGS; halvings++) {
        const double square = axis_product(curve->points[0], curve->points[0]);
        if (square > truth->farthest * truth->farthest || square < truth->nearest * truth->nearest) {
            return square < truth->nearest * truth->nearest ? SIM_TOO_NEAR : SIM_TOO_FAR;
        }
        if (is_clear(truth, curve)) {
            break;
        }
        path early;
        split_path(0.5, &early, curve);
        const int cause = first_failure(truth, &early, halvings + 1);
        if (cause != SIM_ARRIVED) {
            return cause;
        }
    }
    return SIM_ARRIVED;
}

/* The lanes whose step, of so many stages, could leave the bounds. */
static inline lane_mask comes_close(const sim_truth *truth, const motion *body, const step *taken, int stages) {
    lanes fastest = {0};
    for (int stage = 0; stage < stages; stage++) {
        fastest = lanes_max(fastest, distance_squared(taken->stages[stage]));
    }
    /* Every moment is within half a step of an end, so this allows for twice the speed of any stage. */
    const lanes travel = taken->length * lanes_sqrt(fastest);
    const lanes before = lanes_sqrt(distance_squared(body->state));
    const lanes after = lanes_sqrt(distance_squared(taken->next));
    return (lanes_max(before, after) + travel > truth->farthest) |
           (lanes_max(lanes_min(before, after) - travel, spread(0.0)) < truth->nearest);
}

/* Fails the lanes `which` whose step leaves the bounds at any moment, up to the share `reached` of it. */
static inline void check_step(const sim_truth *truth, motion *body, const thrust *under, step *taken, lanes reached,
                              lane_mask which) {
    const lane_mask close = which & comes_close(truth, body, taken, STAGES);
    if (!any(close)) {
        return;
    }
    lanes curves[CURVE_POINTS][SIM_STATES];
    dense_curve(truth, body, under, taken, curves);
    for (int lane = 0; lane < SIM_LANES; lane++) {
        if (close[lane]) {
            path curve;
            for (int point = 0; point < CURVE_POINTS; point++) {
                for (int axis = 0; axis < SIM_DISTANCE_AXES; axis++) {
                    curve.points[point][axis] = curves[point][DISTANCE_AXES[axis]][lane];
                }
            }
            if (reached[lane] < 1.0) {
                path rest = curve;
                split_path(reached[lane], &curve, &rest);
            }
            body->cause[lane] = first_failure(truth, &curve, 0);
        }
    }
}

#endif
