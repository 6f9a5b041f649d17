/* Finding crossings and extremes within a step, on the integrator's own dense output.
 *
 * Each watched column is interpolated by a polynomial. Where that may hold a root or a new extreme, the step is halved
 * until the polynomial is as accurate as the integrator. So a crossing and its return are found within one step too. */
#ifndef SIM_WATCH_H
#define SIM_WATCH_H

#include "bezier.h"
#include "outputs.h"
#include "step.h"

#define MOST_SPLITS 256.0     /* of one step. What is still rough after them is the expression's own rounding. */
#define DEEPEST_SPLIT 44      /* there is then a jump or a corner, within rounding of the time */
#define LEAST_TOLERANCE 1e-14 /* of a column's size, as its rounding errors must pass */
#define JUMP_SIZE 1e-6        /* of that size. A column that jumps over its level does not cross it. */
#define TAIL_MARGIN 4.0       /* times a polynomial's last two terms: how far a column may be from it */
#define EDGE 0x1p-33          /* of a part: how far inside its ends the slope there is taken */

typedef struct {
    const sim_truth *truth;
    const thrust *under;
    sightings *seen;
    lanes start; /* time */
    lanes end;
    lanes curve[CURVE_POINTS][SIM_STATES];
    lanes splits;
    lanes reached; /* the share of the step at which a lane's flight has ended; 2 while it has not */
} search;

/* A watched column over a part of the step. */
typedef struct {
    lanes coefficients[MOST_TERMS];
    lanes tail;
    lanes edge_slopes[2]; /* they show a sharp turn that lies beyond the outermost samples but one */
    lane_mask is_wanted;  /* whether it may hold a root or an extreme */
} column_fit;

static moment moment_at(const search *within, lanes share) {
    static const double binomials[CURVE_POINTS] = {1.0, 7.0, 21.0, 35.0, 35.0, 21.0, 7.0, 1.0};
    moment now = {.time = choose(share >= 1.0, within->end, within->start + share * (within->end - within->start))};
    lanes weights[CURVE_POINTS];
    lanes power = spread(1.0);
    for (int point = 0; point < CURVE_POINTS; point++, power *= share) {
        weights[point] = binomials[point] * power;
    }
    power = spread(1.0);
    for (int point = CURVE_POINTS - 1; point >= 0; point--, power *= 1.0 - share) {
        for (int i = 0; i < SIM_STATES; i++) {
            now.state[i] += weights[point] * power * within->curve[point][i];
        }
    }
    return now;
}

static void fit_columns(const search *within, double from, double to, column_fit *fits) {
    lanes samples[MOST_TERMS + 2][SIM_WATCHED + 1] = {{{0}}};
    for (int point = 0; point < MOST_TERMS + (SIM_WATCHED > SIM_CONDITIONS ? 2 : 0); point++) {
        const double place = point < MOST_TERMS ? FIT_PLACES[point] : point == MOST_TERMS ? EDGE : 1.0 - EDGE;
        const moment now = moment_at(within, spread(from + (to - from) * place));
        observe(within->truth, within->under, &now, true, samples[point]);
    }
    for (int column = 0; column < SIM_WATCHED; column++) {
        lanes changes[MOST_TERMS]; /* from the first sample, so that rounding scales with them */
        lanes last_terms[2] = {{0}};
        column_fit *fit = &fits[column];
        for (int point = 0; point < MOST_TERMS; point++) {
            changes[point] = samples[point][column] - samples[0][column];
            fit->coefficients[point] = spread(0.0);
        }
        add_matrix_product(FIT_BEZIER[0], MOST_TERMS, MOST_TERMS, changes, fit->coefficients);
        add_matrix_product(FIT_TAIL[0], 2, MOST_TERMS, changes, last_terms);
        for (int point = 0; point < MOST_TERMS; point++) {
            fit->coefficients[point] += samples[0][column];
        }
        fit->coefficients[0] = samples[0][column]; /* the very bits, as the neighbouring parts have them */
        fit->coefficients[MOST_TERMS - 1] = samples[MOST_TERMS - 1][column];
        fit->tail = lanes_abs(last_terms[0]) + lanes_abs(last_terms[1]);
        fit->edge_slopes[0] = samples[MOST_TERMS][column] - samples[0][column];
        fit->edge_slopes[1] = samples[MOST_TERMS - 1][column] - samples[MOST_TERMS + 1][column];
    }
}

/* The lanes in which some of `count` values, each give or take `margin`, are not above `level`; and not below it. */
static void compare(const lanes *values, int count, lanes level, lanes margin, lane_mask *low, lane_mask *high) {
    *low = *high = (lane_mask){0};
    for (int i = 0; i < count; i++) {
        *low |= values[i] - margin <= level;
        *high |= values[i] + margin >= level;
    }
}

static lanes size_of(const search *within, const column_fit *fits, int column) {
    return within->truth->watched_sizes[column] + lanes_abs(fits[column].coefficients[0]);
}

static void mark_wanted(const search *within, column_fit *fits, lane_mask which) {
    lane_mask low;
    lane_mask high;
    for (int index = 0; index < SIM_CONDITIONS; index++) {
        const lanes level = spread(within->truth->conditions[index].level);
        compare(fits[index].coefficients, MOST_TERMS, level, TAIL_MARGIN * fits[index].tail, &low, &high);
        fits[index].is_wanted = which & low & high;
    }
    for (int index = 0; index < SIM_OUTPUTS; index++) {
        const sim_output *output = &within->truth->outputs[index];
        if (!is_extreme(output)) {
            continue;
        }
        column_fit *fit = &fits[output->column];
        lanes slopes[MOST_TERMS - 1];
        for (int i = 0; i < MOST_TERMS - 1; i++) {
            slopes[i] = fit->coefficients[i + 1] - fit->coefficients[i];
        }
        compare(slopes, MOST_TERMS - 1, spread(0.0), TAIL_MARGIN * fit->tail, &low, &high);
        const lanes rounding = LEAST_TOLERANCE * size_of(within, fits, output->column);
        for (int edge = 0; edge < 2; edge++) {
            low |= fit->edge_slopes[edge] <= rounding;
            high |= fit->edge_slopes[edge] >= -rounding;
        }
        fit->is_wanted = which & low & high;
        compare(fit->coefficients, MOST_TERMS, within->seen->values[index], TAIL_MARGIN * fit->tail, &low, &high);
        fit->is_wanted &= ~within->seen->is_taken[index] | (output->kind == SIM_AT_LEAST ? low : high);
        take(within->truth, within->seen, index, fit->tail, which & (fit->tail != fit->tail));
    }
}

static bezier lane_fit(const column_fit *fit, int lane, double level) {
    bezier own = {.terms = MOST_TERMS};
    for (int i = 0; i < MOST_TERMS; i++) {
        own.coefficients[i] = fit->coefficients[i][lane] - level;
    }
    return own;
}

/* Counts one lane's crossings in their order, up to any that ends its flight. */
static void settle_crossings(search *within, const column_fit *fits, double from, double to, int lane, lane_mask own) {
    root_list roots[SIM_CONDITIONS + 1];
    int counted[SIM_CONDITIONS + 1] = {0};
    for (int index = 0; index < SIM_CONDITIONS; index++) {
        const bezier fit = lane_fit(&fits[index], lane, within->truth->conditions[index].level);
        roots[index].count = 0;
        if (fits[index].is_wanted[lane] && fits[index].tail[lane] <= JUMP_SIZE * size_of(within, fits, index)[lane]) {
            find_roots(&fit, from, to, 0, &roots[index]);
        }
    }
    for (;;) {
        int next = -1;
        double place = within->reached[lane];
        for (int index = 0; index < SIM_CONDITIONS; index++) {
            if (counted[index] < roots[index].count && roots[index].places[counted[index]] <= place) {
                place = roots[index].places[counted[index]];
                next = index;
            }
        }
        if (next < 0) {
            return;
        }
        const moment now = moment_at(within, spread(place));
        if (any(cross(within->truth, within->under, within->seen, next, roots[next].rises[counted[next]++], &now,
                      own))) {
            within->reached[lane] = place;
        }
    }
}

/* Takes one lane's extremes within a part of the step, and where its flight ends there. */
static void settle_extremes(search *within, const column_fit *fits, double from, double to, int lane, lane_mask own) {
    for (int column = SIM_CONDITIONS; column < SIM_WATCHED; column++) {
        const bezier fit = lane_fit(&fits[column], lane, 0.0);
        const bezier slope = slope_of(&fit);
        root_list turns = {0};
        if (fits[column].is_wanted[lane]) {
            find_roots(&slope, from, to, 0, &turns);
        }
        for (int turn = 0; turn < turns.count + (within->reached[lane] <= to); turn++) {
            lanes watched[SIM_WATCHED + 1];
            const moment now =
                moment_at(within, spread(fmin(turn < turns.count ? turns.places[turn] : to, within->reached[lane])));
            observe(within->truth, within->under, &now, true, watched);
            take_extremes(within->truth, within->seen, watched, own);
        }
    }
}

static void take_edge(search *within, const column_fit *fits, int point, lane_mask which) {
    lanes watched[SIM_WATCHED + 1];
    for (int column = 0; column < SIM_WATCHED; column++) {
        watched[column] = fits[column].coefficients[point];
    }
    take_extremes(within->truth, within->seen, watched, which);
}

/* Searches a part of the step, from one share of it to another. What a lane finds depends on no other lane. */
static void examine(search *within, double from, double to, int depth, lane_mask which) {
    const double tolerance = fmax(within->truth->tolerance, LEAST_TOLERANCE);
    column_fit fits[SIM_WATCHED + 1];
    lane_mask wanted = {0};
    lane_mask rough = {0};
    fit_columns(within, from, to, fits);
    take_edge(within, fits, 0, which);
    mark_wanted(within, fits, which);
    for (int column = 0; column < SIM_WATCHED; column++) {
        wanted |= fits[column].is_wanted;
        rough |= fits[column].is_wanted & (TAIL_MARGIN * fits[column].tail > tolerance * size_of(within, fits, column));
    }
    rough &= depth < DEEPEST_SPLIT ? within->splits < MOST_SPLITS : (lane_mask){0};
    for (int lane = 0; lane < SIM_LANES && any(wanted); lane++) {
        if (wanted[lane] && !rough[lane]) {
            lane_mask own = {0};
            own[lane] = -1;
            settle_crossings(within, fits, from, to, lane, own);
            settle_extremes(within, fits, from, to, lane, own);
        }
    }
    if (any(rough)) {
        within->splits += choose(rough, spread(1.0), spread(0.0));
        examine(within, from, 0.5 * (from + to), depth + 1, rough);
        examine(within, 0.5 * (from + to), to, depth + 1, rough & (within->reached > 1.0));
    }
    take_edge(within, fits, MOST_TERMS - 1, which & (within->reached > 1.0));
}

static lane_mask holds_time(const search *within, const sim_output *output) {
    return output->kind == SIM_AT_TIME ? (within->start <= output->time) & (output->time < within->end)
                                       : (lane_mask){0};
}

/* Looks through a step that the lanes `which` have taken, up to the time `end`. It returns the share of the step at
 * which each lane's flight ends, or 2. For those lanes, `last` is that moment. */
static __attribute__((noinline)) lanes watch_step(const sim_truth *truth, motion *body, const thrust *under,
                                                  step *taken, lanes end, lane_mask which, moment *last) {
    search within = {truth, under, &body->seen, body->time, end, .reached = spread(2.0)};
    bool is_needed = SIM_WATCHED > 0;
    for (int index = 0; index < SIM_OUTPUTS; index++) {
        is_needed = is_needed || any(which & holds_time(&within, &truth->outputs[index]));
    }
    if (!is_needed || !any(which)) {
        return within.reached;
    }
    dense_curve(truth, body, under, taken, within.curve);
    memcpy(within.curve[CURVE_POINTS - 1], taken->next, sizeof taken->next);
    if (SIM_WATCHED > 0) {
        examine(&within, 0.0, 1.0, 0, which);
    }
    for (int index = 0; index < SIM_OUTPUTS; index++) {
        const lanes share = (truth->outputs[index].time - within.start) / (within.end - within.start);
        const lane_mask due = which & holds_time(&within, &truth->outputs[index]) & (share <= within.reached);
        if (any(due)) {
            lanes values[SIM_OUTPUTS + 1];
            const moment now = moment_at(&within, choose(due, share, spread(0.0)));
            observe(truth, under, &now, false, values);
            take(truth, &body->seen, index, values[index], due);
        }
    }
    if (any(within.reached <= 1.0)) {
        *last = moment_at(&within, within.reached);
    }
    return within.reached;
}

#endif
