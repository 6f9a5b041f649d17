/* A plan: laying out its knots, and flying the model between them. */
#include <math.h>
#include <string.h>

#include "mc_planner_parts.h"

/* Knots fall on ticks, so that what is planned can be flown exactly. */
static void lay_knots(mc_plan *plan, uint32_t tick, uint32_t end) {
    plan->intervals = end - tick < MC_INTERVALS ? end - tick : MC_INTERVALS;
    for (uint32_t k = 0; k <= plan->intervals; k++) {
        plan->knot[k].tick = tick + (uint32_t)((double)(end - tick) * k / plan->intervals);
    }
}

void mc_plan_from_guess(mc_plan *plan, const mc_table *table, uint32_t tick) {
    lay_knots(plan, tick, table->final_tick);
    for (uint32_t k = 0; k <= plan->intervals; k++) {
        mc_knot *knot = &plan->knot[k];
        const double middle = 0.5 * knot->tick + 0.5 * (k < plan->intervals ? knot[1].tick : knot->tick);
        double row[PLANNER_GUESS_WIDTH];
        mc_series_at(table->section[PLANNER_GUESS], PLANNER_GUESS_WIDTH, knot->tick * table->tick, row);
        memcpy(knot->state, row, sizeof knot->state);
        memcpy(knot->costate, row + MC_STATES + MC_CONTROLS, sizeof knot->costate);
        mc_series_at(table->section[PLANNER_GUESS], PLANNER_GUESS_WIDTH, middle * table->tick, row);
        memcpy(knot->control, row + MC_STATES, sizeof knot->control);
    }
}

/* Moves the nearest inner knot onto `tick`. */
static void pin_knot(mc_plan *plan, uint32_t tick) {
    uint32_t k = 1;
    while (k + 1 < plan->intervals && tick > 0.5 * plan->knot[k].tick + 0.5 * plan->knot[k + 1].tick) {
        k++;
    }
    if (k < plan->intervals && tick < plan->knot[k + 1].tick) {
        plan->knot[k].tick = tick;
    }
}

void mc_plan_from_last(mc_plan *plan, const mc_plan *old, uint32_t tick, uint32_t update) {
    const mc_knot *before = old->knot;
    lay_knots(plan, tick, old->knot[old->intervals].tick);
    pin_knot(plan, update);
    for (uint32_t k = 0; k <= plan->intervals; k++) {
        mc_knot *knot = &plan->knot[k];
        while (before[1].tick < knot->tick) { /* once for each old interval, in all */
            before++;
        }
        const double share = (double)(knot->tick - before->tick) / (before[1].tick - before->tick);
        for (int i = 0; i < MC_STATES; i++) {
            knot->state[i] = before->state[i] + share * (before[1].state[i] - before->state[i]);
            knot->costate[i] = before->costate[i] + share * (before[1].costate[i] - before->costate[i]);
        }
        memcpy(knot->control, before->control, sizeof knot->control);
    }
}

const mc_knot *mc_plan_knot(const mc_plan *plan, uint32_t tick) {
    uint32_t k = 0;
    while (k + 1 < plan->intervals && plan->knot[k + 1].tick <= tick) {
        k++;
    }
    return &plan->knot[k];
}

/* One step of the classical Runge-Kutta method. */
static void take_step(const mc_table *table, double time, double length, const double *state, const double *control,
                      double motion[][MC_COLUMNS]) {
    double parameters[3][MC_PARAMETER_ROOM];
    for (int i = 0; i < 3; i++) {
        mc_parameters_at(table, time + 0.5 * i * length, parameters[i]);
    }
    mc_model_step(&time, &length, state, control, parameters[0], parameters[1], parameters[2], (double *)motion);
}

static void append_step(const mc_table *table, double time, double length, const mc_knot *from,
                        double motion[][MC_COLUMNS]) {
    double state[MC_STATES];
    double earlier[MC_STATES][MC_COLUMNS];
    double later[MC_STATES][MC_COLUMNS];
    memcpy(earlier, motion, sizeof earlier);
    for (int i = 0; i < MC_STATES; i++) {
        state[i] = from->state[i] + earlier[i][0];
    }
    take_step(table, time, length, state, from->control, later);
    for (int i = 0; i < MC_STATES; i++) {
        motion[i][0] += later[i][0];
        for (int column = MC_STATE_COLUMN; column < MC_COLUMNS; column++) {
            double sum = column < MC_CONTROL_COLUMN ? 0.0 : later[i][column];
            for (int j = 0; j < MC_STATES; j++) {
                sum += later[i][MC_STATE_COLUMN + j] * earlier[j][column];
            }
            motion[i][column] = sum;
        }
    }
}

void mc_plan_motion(const mc_table *table, const mc_knot *from, uint32_t until, double motion[][MC_COLUMNS]) {
    const double ticks = until - from->tick;
    const uint32_t steps = (uint32_t)ceil(ticks / table->section[PLANNER_SETTINGS].values[PLANNER_LONGEST_STEP]);
    const double start = from->tick * table->tick;
    const double length = ticks * table->tick / steps;
    take_step(table, start, length, from->state, from->control, motion);
    for (uint32_t step = 1; step < steps; step++) {
        append_step(table, start + step * length, length, from, motion);
    }
}

void mc_plan_fly(const mc_plan *plan, const mc_table *table, uint32_t tick, uint32_t until, double *state) {
    for (const mc_knot *held = mc_plan_knot(plan, tick); tick < until; held++) { /* at most once for each interval */
        mc_knot from = *held;
        double motion[MC_STATES][MC_COLUMNS];
        memcpy(from.state, state, sizeof from.state);
        from.tick = tick;
        tick = held[1].tick < until ? held[1].tick : until;
        mc_plan_motion(table, &from, tick, motion);
        for (int i = 0; i < MC_STATES; i++) {
            state[i] += motion[i][0];
        }
    }
}
