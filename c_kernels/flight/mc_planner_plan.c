/* A plan: laying out its knots, and following it. */
#include <string.h>

#include "mc_planner_parts.h"

/* Knots fall on ticks, so that what is planned can be flown exactly. */
static void lay_knots(mc_plan *plan, uint32_t tick, uint32_t end) {
    MC_ASSERT(tick < end);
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

const mc_knot *mc_plan_knot(const mc_plan *plan, uint32_t tick) {
    uint32_t k = 0;
    while (k + 1 < plan->intervals && plan->knot[k + 1].tick <= tick) {
        k++;
    }
    return &plan->knot[k];
}

/* Carries a knot's state on to `until`. */
static void carry_knot(const mc_table *table, mc_knot *knot, uint32_t until) {
    mc_motion motion;
    mc_plan_motion(table, knot, until, motion, NULL);
    for (int i = 0; i < MC_STATES; i++) {
        knot->state[i] += motion[i][0];
    }
    knot->tick = until;
}

void mc_plan_fly(const mc_plan *plan, const mc_table *table, uint32_t tick, uint32_t until, double *state) {
    for (const mc_knot *held = mc_plan_knot(plan, tick); tick < until; held++) { /* at most once for each interval */
        mc_knot moving = *held;
        memcpy(moving.state, state, sizeof moving.state);
        moving.tick = tick;
        tick = held[1].tick < until ? held[1].tick : until;
        carry_knot(table, &moving, tick);
        memcpy(state, moving.state, sizeof moving.state);
    }
}

void mc_plan_from_last(mc_plan *plan, const mc_plan *old, const mc_table *table, uint32_t tick, uint32_t update) {
    const mc_knot *before = old->knot;
    mc_knot moving = *before;
    lay_knots(plan, tick, table->final_tick);
    pin_knot(plan, update);
    for (uint32_t k = 0; k < plan->intervals; k++) {
        mc_knot *knot = &plan->knot[k];
        while (before[1].tick <= knot->tick) { /* once for each old interval, in all */
            before++;
            moving = *before;
        }
        if (moving.tick < knot->tick) { /* interpolation would cut the corner of a close pass */
            carry_knot(table, &moving, knot->tick);
        }
        const double share = (double)(knot->tick - before->tick) / (before[1].tick - before->tick);
        *knot = moving;
        for (int i = 0; i < MC_STATES; i++) {
            knot->costate[i] += share * (before[1].costate[i] - before->costate[i]);
        }
    }
    plan->knot[plan->intervals] = old->knot[old->intervals];
}
