/* Taking outputs, and counting the occurrences of conditions, at given moments of a flight.
 * The watched columns are the expression of each condition, and then that of each output at its least or its most. */
#ifndef SIM_OUTPUTS_H
#define SIM_OUTPUTS_H

#include "rates.h"

/* One moment of each lane's flight. */
typedef struct {
    lanes time;
    lanes state[SIM_STATES];
} moment;

static inline moment moment_of(const motion *body) {
    moment now = {.time = body->time};
    for (int i = 0; i < SIM_STATES; i++) {
        now.state[i] = body->state[i];
    }
    return now;
}

/* Never inlined, so that the same moment gives the same bits from wherever it is reached. */
static __attribute__((noinline)) void observe(const sim_truth *truth, const thrust *under, const moment *now,
                                              bool is_watched, lanes *values) {
    lanes parameters[SIM_CONSTANTS + SIM_VARYING + 1];
    lanes changes[SIM_CHANGES + 1];
    parameters_at(truth, now->time, parameters);
    series_at(&truth->changes, SIM_CHANGES, SIM_CHANGE_TERMS, now->time, changes);
    if (is_watched) {
        model_watched(&now->time, now->state, under->control, parameters, changes, values);
    } else {
        model_outputs(&now->time, now->state, under->control, parameters, changes, values);
    }
}

static inline bool is_extreme(const sim_output *output) {
    return output->kind == SIM_AT_LEAST || output->kind == SIM_AT_MOST;
}

/* Gives an output a value in the lanes `which`, unless it has a more extreme one. NaN beats any. */
static inline void take(const sim_truth *truth, sightings *seen, int index, lanes value, lane_mask which) {
    const sim_output *output = &truth->outputs[index];
    if (is_extreme(output)) {
        const lanes gain = output->kind == SIM_AT_LEAST ? seen->values[index] - value : value - seen->values[index];
        which &= ~seen->is_taken[index] | (gain > 0.0) | (value != value);
    }
    seen->values[index] = choose(which, value, seen->values[index]);
    seen->is_taken[index] |= which;
}

static void begin_sightings(const sim_truth *truth, sightings *seen) {
    for (int index = 0; index < SIM_CONDITIONS; index++) {
        seen->counts[index] = spread(truth->conditions[index].departure != 0 ? -1.0 : 0.0);
    }
}

static void take_extremes(const sim_truth *truth, sightings *seen, const lanes *watched, lane_mask which) {
    for (int index = 0; index < SIM_OUTPUTS; index++) {
        if (is_extreme(&truth->outputs[index])) {
            take(truth, seen, index, watched[truth->outputs[index].column], which);
        }
    }
}

/* Counts a crossing of a condition's level in the lanes `which`, and returns those whose flight it ends. */
static lane_mask cross(const sim_truth *truth, const thrust *under, sightings *seen, int index, bool rises,
                       const moment *now, lane_mask which) {
    const sim_condition *condition = &truth->conditions[index];
    lanes *count = &seen->counts[index];
    lanes values[SIM_OUTPUTS + 1];
    if (condition->departure == (rises ? -1 : 1)) {
        *count = choose(which & (*count < 0.0) & (now->time > condition->departs_at), spread(0.0), *count);
    }
    which &= *count >= 0.0;
    if (!any(which) || condition->direction == (rises ? -1 : 1)) {
        return (lane_mask){0};
    }
    *count += choose(which, spread(1.0), spread(0.0));
    observe(truth, under, now, false, values);
    for (int at = 0; at < SIM_OUTPUTS; at++) {
        const sim_output *output = &truth->outputs[at];
        if (output->kind == SIM_AT_CONDITION && output->column == index) {
            take(truth, seen, at, values[at], output->count < 0 ? which : which & (*count == (double)output->count));
        }
    }
    return condition->ends ? which : (lane_mask){0};
}

/* Gives the watched columns at the present moment, and takes the extremes in the lanes `which`. */
static void watch_now(const sim_truth *truth, motion *body, const thrust *under, lane_mask which, lanes *watched) {
    const moment now = moment_of(body);
    observe(truth, under, &now, true, watched);
    take_extremes(truth, &body->seen, watched, which);
}

/* Looks at a jump of the state, from one that gave the watched columns `before`. */
static void watch_jump(const sim_truth *truth, motion *body, const thrust *under, lane_mask has_extremes,
                       const lanes *before) {
    const moment now = moment_of(body);
    const lane_mask flying = lasts(body);
    lanes after[SIM_WATCHED + 1];
    watch_now(truth, body, under, has_extremes, after);
    for (int index = 0; index < SIM_CONDITIONS; index++) {
        const double level = truth->conditions[index].level;
        const lane_mask rose = flying & (before[index] < level) & (after[index] >= level);
        const lane_mask fell = flying & (before[index] >= level) & (after[index] < level);
        if (any(rose | fell)) {
            fail(body, cross(truth, under, &body->seen, index, true, &now, rose), SIM_ENDED);
            fail(body, cross(truth, under, &body->seen, index, false, &now, fell), SIM_ENDED);
        }
    }
}

/* Takes what is left at the flight's end. A trial fails if it lacks an event, or a value, that it needs. */
static void end_sightings(const sim_truth *truth, motion *body, const thrust *under) {
    const moment now = moment_of(body);
    lanes values[SIM_OUTPUTS + 1];
    for (int index = 0; index < SIM_CONDITIONS; index++) {
        fail(body, truth->conditions[index].ends ? lasts(body) : (lane_mask){0}, SIM_NO_EVENT);
    }
    body->cause = choose(body->cause == (double)SIM_ENDED, spread(SIM_ARRIVED), body->cause);
    observe(truth, under, &now, false, values);
    for (int index = 0; index < SIM_OUTPUTS; index++) {
        const sim_output *output = &truth->outputs[index];
        if (output->kind == SIM_AT_TIME) {
            take(truth, &body->seen, index, values[index], body->time == output->time);
        } else if (output->kind != SIM_AT_CONDITION) {
            take(truth, &body->seen, index, values[index], lasts(body));
        }
        fail(body, ~body->seen.is_taken[index], SIM_NO_EVENT);
    }
    for (int index = 0; index < SIM_OUTPUTS; index++) {
        fail(body, ~(lanes_abs(body->seen.values[index]) < 1e140), SIM_NO_VALUE);
    }
}

#endif
