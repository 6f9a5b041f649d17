/* The true motion: integrated, with each lane choosing its own steps, or by a flow map. */
#ifndef SIM_TRUTH_H
#define SIM_TRUTH_H

#include "boundary.h"
#include "uncertain.h"
#include "watch.h"

#define SHORTEST_STEP 1e-15  /* of the time: a few units in its last place */
#define JUMP_ERROR 1e6       /* times the tolerance: what the shortest step may lose at a jump in the rates */
#define STEPS_PER_TICK 100.0 /* that a trial may keep up for any length of time */

/* In each lane, the first break after `time`, or `end` if that is sooner. */
static inline lanes next_stop(const sim_truth *truth, lanes time, lanes end) {
    for (int lane = 0; lane < SIM_LANES && truth->break_count > 0; lane++) {
        int passed = 0;
        for (int beyond = truth->break_count; passed < beyond;) {
            const int middle = (passed + beyond) / 2;
            if (truth->breaks[middle] <= time[lane]) {
                passed = middle + 1;
            } else {
                beyond = middle;
            }
        }
        if (passed < truth->break_count && truth->breaks[passed] < end[lane]) {
            end[lane] = truth->breaks[passed];
        }
    }
    return end;
}

static void end_flights(motion *body, const moment *last, lane_mask which) {
    for (int i = 0; i < SIM_MOVING; i++) {
        body->state[i] = choose(which, last->state[i], body->state[i]);
    }
    body->time = choose(which, last->time, body->time);
    fail(body, which, SIM_ENDED);
}

/* Moves the lanes `which` to their times `end`, unless they fail or end on the way. A lane is not integrable if its
 * steps stay short and get it nowhere: each one spends from an allowance, which the time that it gains tops up. */
static void integrate(const sim_truth *truth, motion *body, const thrust *given, lanes end, lane_mask which) {
    const bool wanders = SIM_MOVING > SIM_PLAIN && given->random != NULL;
    thrust wandering = *given;
    const thrust *under = wanders ? &wandering : given;
    const lanes shortest = SHORTEST_STEP * end;
    const double earned = STEPS_PER_TICK / truth->tick;
    lanes fitted = {0}; /* the step that would have fitted the last one taken */
    lanes allowance = spread(truth->spare_steps);
    for (lane_mask moving = which & lasts(body) & (body->time < end); any(moving); moving &= lasts(body)) {
        step tried;
        const lanes fixed_stop = next_stop(truth, body->time, end);
        const lanes stop = wanders ? wander(truth, body, &wandering, fixed_stop) : fixed_stop;
        const lanes to_go = stop - body->time;
        const lanes wanted = lanes_max(lanes_min(body->step, spread(truth->longest_step)), shortest);
        const lane_mask arrives = wanted >= to_go;
        tried.length = choose(moving, choose(arrives, to_go, lanes_min(wanted, 0.5 * to_go)), spread(0.0));
        const lanes squared_error = try_step(truth, body, under, stop, &NO_KNOWN_ERRORS, &tried);
        const lane_mask is_shortest = tried.length <= shortest;
        const lane_mask taken =
            moving & (squared_error <= choose(is_shortest, spread(JUMP_ERROR * JUMP_ERROR), spread(1.0)));
        const lanes later = choose(arrives, stop, body->time + tried.length);
        moment last;
        const lanes reached = SIM_WATCHING ? watch_step(truth, body, under, &tried, later, taken, &last) : spread(2.0);
        if (has_boundary(truth)) {
            check_step(truth, body, under, &tried, reached, taken);
        }
        for (int i = 0; i < SIM_MOVING; i++) {
            body->state[i] = choose(taken, tried.next[i], body->state[i]);
        }
        body->time = choose(taken, later, body->time);
        if (SIM_WATCHING && any(reached <= 1.0)) {
            end_flights(body, &last, reached <= 1.0);
        }
        /* Gustafsson's rule: where the step that fits is shrinking, it is taken to go on, which saves rejections. */
        const lanes fitting = tried.length * step_factor(squared_error);
        const lanes trend = lanes_max(fitting / lanes_max(fitted, fitting), spread(0.5));
        const lanes proposed = choose(taken, fitting * trend, fitting);
        fitted = choose(taken, fitting, fitted);
        body->step = choose(moving, choose(taken & arrives, lanes_max(proposed, body->step), proposed), body->step);
        allowance =
            lanes_min(allowance + choose(taken, earned * tried.length, spread(0.0)), spread(truth->spare_steps)) - 1.0;
        moving &= body->time < end;
        fail(body, moving & ((is_shortest & ~taken) | (allowance < 0.0)), SIM_NOT_INTEGRABLE);
    }
}

static inline __attribute__((always_inline)) void add_term(const sim_plan *plan, const sim_map *map, size_t term,
                                                           const lanes *deviation, lanes *terms, lanes *sum) {
    terms[term] = terms[plan->map_parents[term]] * deviation[plan->map_variables[term]];
    add_matrix_product(map->coefficients + term * SIM_OWN, SIM_OWN, 1, &terms[term], sum);
}

/* Takes what the lanes `which` see on the way, from the values of a map's terms. */
static void take_from_map(const sim_truth *truth, const sim_map *map, const lanes *terms, motion *body,
                          lane_mask which) {
    const sim_map_sightings *seen = &map->seen;
    for (int index = 0; index < SIM_CONDITIONS; index++) {
        body->seen.counts[index] = choose(which, spread(seen->counts_after[index]), body->seen.counts[index]);
    }
    for (int column = 0; column < seen->columns; column++) {
        const double *coefficients = seen->coefficients + column * map->terms;
        lanes sums[4] = {{0}}; /* so that each addition need not wait for the one before */
        int term = 1;
        for (; term + 4 <= map->terms; term += 4) {
            for (int i = 0; i < 4; i++) {
                sums[i] += coefficients[term + i] * terms[term + i];
            }
        }
        for (; term < map->terms; term++) {
            sums[0] += coefficients[term] * terms[term];
        }
        const lanes value = coefficients[0] + ((sums[0] + sums[1]) + (sums[2] + sums[3]));
        if (seen->outputs[column] >= 0) {
            take(truth, &body->seen, seen->outputs[column], value, which);
        } else {
            body->time = choose(which, value, body->time);
            fail(body, which, SIM_ENDED);
        }
    }
}

/* Moves the lanes within the map's region to `end`, and returns which those were. */
static lane_mask follow_map(const sim_plan *plan, const sim_map *map, motion *body, lanes end) {
    lanes deviation[SIM_STATES];
    lanes scaled[SIM_STATES] = {{0}};
    lanes odd_sum[SIM_OWN] = {{0}}; /* two sums, so that each addition need not wait for the one before */
    lanes even_sum[SIM_OWN] = {{0}};
    lanes terms[SIM_MOST_MAP_TERMS];
    for (int i = 0; i < SIM_STATES; i++) {
        deviation[i] = body->state[i] - map->centre[i];
    }
    add_matrix_product(map->region, SIM_STATES, SIM_STATES, deviation, scaled);
    lane_mask inside = lasts(body) & (squared_length(scaled, SIM_STATES) <= 1.0);
    for (int index = 0; index < SIM_CONDITIONS; index++) {
        inside &= body->seen.counts[index] == map->seen.counts_before[index];
    }
    if (!any(inside)) {
        return inside;
    }
    terms[0] = spread(1.0);
    size_t term = 1;
    for (; term + 1 < (size_t)map->terms; term += 2) {
        add_term(plan, map, term, deviation, terms, odd_sum);
        add_term(plan, map, term + 1, deviation, terms, even_sum);
    }
    if (term < (size_t)map->terms) {
        add_term(plan, map, term, deviation, terms, odd_sum);
    }
    for (int i = 0; i < SIM_OWN; i++) {
        body->state[i] = choose(inside, map->coefficients[i] + (odd_sum[i] + even_sum[i]), body->state[i]);
    }
    body->time = choose(inside, end, body->time);
    if (SIM_WATCHING) {
        take_from_map(&plan->truth, map, terms, body, inside);
    }
    return inside;
}

#endif
