/* A plan: laying out its knots, and following it. */
#include <math.h>
#include <string.h>

#include "mc_planner_parts.h"

#define SHORTEST_FREE 16u /* the fewest ticks to go with which the final time may still move */

/* Knots fall on ticks, so that what is planned can be flown exactly. A plan that may shrink has room to. */
static void lay_knots(mc_plan *plan, uint32_t tick, uint32_t end) {
    MC_ASSERT(tick < end);
    const uint32_t most = MC_CLOCKS > 0 && end - tick >= SHORTEST_FREE ? (end - tick) / 2u : end - tick;
    plan->intervals = most < MC_INTERVALS ? most : MC_INTERVALS;
    for (uint32_t k = 0; k <= plan->intervals; k++) {
        plan->knot[k].tick = tick + (uint32_t)((double)(end - tick) * k / plan->intervals);
    }
}

uint32_t mc_reference_end(const mc_table *table, uint32_t tick) {
    const double end = MC_CLOCKS > 0 ? table->section[PLANNER_SETTINGS].values[PLANNER_OWN_SETTINGS] : 0.0;
    return end > tick ? mc_whole(end, tick + 1u, table->final_tick) : table->final_tick;
}

void mc_plan_from_guess(mc_plan *plan, const mc_table *table, uint32_t tick) {
#if MC_CONIC
    memset(plan->knot, 0, sizeof plan->knot);
    plan->is_guess = true;
#endif
    lay_knots(plan, tick, mc_reference_end(table, tick));
    for (uint32_t k = 0; k <= plan->intervals; k++) {
        mc_knot *knot = &plan->knot[k];
        const double middle = 0.5 * knot->tick + 0.5 * (k < plan->intervals ? knot[1].tick : knot->tick);
        double row[PLANNER_GUESS_WIDTH];
        mc_series_at(table->section[PLANNER_GUESS], PLANNER_GUESS_WIDTH, knot->tick * table->tick, row);
        memcpy(knot->state, row, MC_STATES * sizeof *row);
#if !MC_CONIC
        memcpy(knot->costate, row + MC_STATES + MC_CONTROLS, sizeof knot->costate);
#endif
        mc_series_at(table->section[PLANNER_GUESS], PLANNER_GUESS_WIDTH, middle * table->tick, row);
        memcpy(knot->control, row + MC_STATES, MC_CONTROLS * sizeof *row);
#if MC_NORMS
        double square = 0.0;
        for (int i = 0; i < MC_CONTROLS; i++) {
            square += knot->control[i] * knot->control[i];
        }
        knot->control[MC_CONTROLS] = sqrt(square);
#endif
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

MC_RARE void mc_plan_stretch(mc_plan *plan, uint32_t ticks, uint32_t update) {
    const uint32_t start = plan->knot->tick;
    const double factor = (double)ticks / (mc_plan_end(plan) - start);
    for (uint32_t k = 0; k <= plan->intervals; k++) {
        mc_knot *knot = &plan->knot[k];
        const uint32_t latest = ticks - (plan->intervals - k);
        const uint32_t earliest = k == 0u ? 0u : k < plan->intervals ? knot[-1].tick - start + 1u : ticks;
        knot->tick = start + mc_whole(floor(factor * (knot->tick - start) + 0.5), earliest, latest);
        knot->state[MC_DELAY] = 0.0;
        knot->state[MC_STRETCH] = 0.0;
    }
    pin_knot(plan, update);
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
        memcpy(moving.state, state, MC_STATES * sizeof *state);
        moving.tick = tick;
        tick = held[1].tick < until ? held[1].tick : until;
        carry_knot(table, &moving, tick);
        memcpy(state, moving.state, MC_STATES * sizeof *state);
    }
}

void mc_plan_from_last(mc_plan *plan, const mc_plan *old, const mc_table *table, uint32_t tick, uint32_t update) {
    const mc_knot *before = old->knot;
    mc_knot moving = *before;
    lay_knots(plan, tick, mc_plan_end(old));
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
        for (int i = 0; i < MC_PLAN_STATES; i++) {
            knot->costate[i] += share * (before[1].costate[i] - before->costate[i]);
        }
    }
    plan->knot[plan->intervals] = old->knot[old->intervals];
}
