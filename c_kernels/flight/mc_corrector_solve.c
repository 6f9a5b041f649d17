/* Newton's method on one burn, a step of the integrator at a time, and what is commanded if it fails. */
#include <math.h>
#include <string.h>

#include "mc_corrector_parts.h"

#define SETTLED_SHARE 1e-4  /* of the correction: a Newton step that does less to each aim is the last */
#define SETTLED_ROOM 1e-3   /* and so is one that moves each by less than this share of its tolerance */
#define NEARLY_SETTLED 0.01 /* the square of a step's share of the correction, below which the iteration is of use */

/* What a pass says of the correction that it flew. */
typedef struct {
    double step[MC_CONTROLS];
    double length; /* of the step, squared */
    double excess;
    bool is_met;     /* whether the tolerances can be met at all */
    bool is_settled; /* whether this step is the last */
} newton_step;

static double square_of(const double *control) {
    double square = 0.0;
    for (int i = 0; i < MC_CONTROLS; i++) {
        square += control[i] * control[i];
    }
    return square;
}

static const double *tolerances_of(const mc_table *table) {
    return &mc_corrector_constants(table)[CONSTANT_TOLERANCES];
}

/* A valid table with iterations has a row for each burn and horizon. */
static const double *windows_of(const mc_law *law, const mc_table *table, uint32_t burn) {
    const mc_section *windows = &table->section[CORRECTOR_WINDOWS];
    const uint32_t row = burn * mc_corrector_setting(table, CORRECTOR_HORIZON) + law->horizon - 1u;
    MC_ASSERT(row < windows->count / (uint32_t)(MC_AIMS * WINDOW_WIDTH));
    return &windows->values[(size_t)row * (size_t)(MC_AIMS * WINDOW_WIDTH)];
}

static const double *burn_row(const mc_table *table, uint32_t burn) {
    return mc_row(table->section[CORRECTOR_BURNS], BURN_WIDTH, burn);
}

/* Makes the correction that of the first-order law. False if that cannot meet the tolerances. */
static bool correct_to_first_order(mc_law *law, const mc_table *table, const double *row) {
    mc_aims aims;
    memcpy(aims.slope, &row[BURN_BY_BURN], sizeof aims.slope);
    for (int aim = 0; aim < MC_AIMS; aim++) {
        aims.value[aim] = row[BURN_OFFSETS + aim];
        for (int i = 0; i < MC_STATES; i++) {
            aims.value[aim] += row[BURN_BY_STATE + aim * MC_STATES + i] * (law->at_burn[i] - row[BURN_REFERENCE + i]);
        }
    }
    return mc_least_burn(&aims, tolerances_of(table), &row[BURN_WEIGHTS], law->correction);
}

/* There are two guesses: no correction, and that of the first-order law, which is for the shortest horizon. */
static void guess(mc_law *law, const mc_table *table, uint32_t burn, bool is_first_order) {
    memset(law->correction, 0, sizeof law->correction);
    if (is_first_order) {
        (void)correct_to_first_order(law, table, burn_row(table, burn));
    }
}

static void finish(mc_law *law, mc_status flags) {
    law->flags |= flags;
    law->phase = MC_SOLVE_DONE;
}

void mc_solve_give_up(mc_law *law, const mc_table *table, uint32_t burn) {
    const bool is_iterating = law->phase == (uint32_t)MC_SOLVE_ITERATING; /* before that, no state is at the burn */
    /* A solve that is cut short after its first pass has tried nothing but a guess. */
    if (is_iterating && law->safest_excess >= 0.0 && law->iteration > 1u) {
        memcpy(law->correction, law->safest, sizeof law->safest);
    } else {
        guess(law, table, burn, is_iterating);
    }
    finish(law, MC_UNCONVERGED);
}

static void start_pass(mc_law *law, const mc_table *table, uint32_t burn) {
    const double *row = burn_row(table, burn);
    double impulse[MC_CONTROLS];
    for (int i = 0; i < MC_CONTROLS; i++) {
        impulse[i] = row[BURN_PLANNED + i] + law->correction[i];
    }
    mc_pass_start(&law->pass, table, law->burn_tick * table->tick, law->at_burn);
    mc_pass_burn(&law->pass, table, windows_of(law, table, burn), impulse);
}

static void start_horizon(mc_law *law, const mc_table *table, uint32_t burn, uint32_t horizon) {
    guess(law, table, burn, horizon == 1u);
    law->base_step = -1.0;
    law->safest_excess = -1.0;
    law->horizon = horizon;
    law->iteration = 0;
    law->phase = MC_SOLVE_ITERATING;
    start_pass(law, table, burn);
}

void mc_solve_start(mc_law *law, const mc_table *table, uint32_t tick, const double *state) {
    mc_pass_start(&law->pass, table, tick * table->tick, state);
    law->phase = MC_SOLVE_APPROACHING;
    law->flags = MC_OK;
}

static newton_step step_after_pass(const mc_law *law, const mc_table *table, const double *windows) {
    const double *tolerances = tolerances_of(table);
    newton_step found = {.is_settled = true};
    mc_aims aims = law->pass.aims;
    double weights[MC_AIMS];
    double next[MC_CONTROLS];
    for (int aim = 0; aim < MC_AIMS; aim++) {
        weights[aim] = windows[aim * WINDOW_WIDTH + WINDOW_WEIGHT];
        aims.value[aim] -= windows[aim * WINDOW_WIDTH + WINDOW_WANTED];
        for (int i = 0; i < MC_CONTROLS; i++) {
            aims.value[aim] -= aims.slope[aim][i] * law->correction[i];
        }
    }
    found.excess = mc_excess(&aims, tolerances, weights, law->correction);
    found.is_met = mc_least_burn(&aims, tolerances, weights, next);
    for (int i = 0; i < MC_CONTROLS; i++) {
        found.step[i] = next[i] - law->correction[i];
    }
    found.length = square_of(found.step);
    const double negligible =
        mc_corrector_constants(table)[CONSTANT_LEAST_BURN] + SETTLED_SHARE * sqrt(square_of(next));
    for (int aim = 0; aim < MC_AIMS; aim++) {
        double effect = 0.0;
        for (int i = 0; i < MC_CONTROLS; i++) {
            effect += aims.slope[aim][i] * found.step[i];
        }
        const double allowed = SETTLED_ROOM * tolerances[aim] + negligible * sqrt(square_of(aims.slope[aim]));
        found.is_settled = found.is_settled && fabs(effect) <= allowed;
    }
    return found;
}

/* Where aims are nearly dependent, a good step may lengthen the next one, or may raise the excess. Not both. */
static bool is_improvement(const mc_law *law, const newton_step *found) {
    const bool is_better = law->base_step < 0.0 || found->length < law->base_step || found->excess < law->base_excess;
    return mc_all_finite(&found->length, 1) && (found->is_settled || is_better);
}

/* Chooses the next correction after a pass. True if that is good enough to command, should no iteration be left. */
static bool iterate(mc_law *law, const mc_table *table, uint32_t burn, bool has_arrived) {
    const uint32_t iterations = mc_corrector_setting(table, CORRECTOR_ITERATIONS);
    const newton_step found = step_after_pass(law, table, windows_of(law, table, burn));
    const bool is_safest =
        has_arrived && found.excess >= 0.0 && !(law->safest_excess >= 0.0 && law->safest_excess < found.excess);
    if (is_safest) {
        memcpy(law->safest, law->correction, sizeof law->safest);
        law->safest_excess = found.excess;
    }
    if (has_arrived && is_improvement(law, &found)) {
        memcpy(law->base, law->correction, sizeof law->base);
        law->base_step = found.length;
        law->base_excess = found.excess;
        for (int i = 0; i < MC_CONTROLS; i++) {
            law->correction[i] += found.step[i];
        }
        if (found.is_settled) {
            finish(law, found.is_met ? MC_OK : MC_OUT_OF_REACH);
        }
        return is_safest && found.length <= NEARLY_SETTLED * square_of(law->correction);
    }
    if (law->base_step >= 0.0) { /* the step was too long */
        for (int i = 0; i < MC_CONTROLS; i++) {
            law->correction[i] = 0.5 * (law->base[i] + law->correction[i]);
        }
    } else if (law->iteration == 1u) { /* from the first guess, an event does not even happen */
        guess(law, table, burn, law->horizon > 1u);
    } else {
        law->iteration += law->iteration < iterations ? iterations - law->iteration : 0u;
    }
    return false;
}

static void end_pass(mc_law *law, const mc_table *table, uint32_t burn, bool has_arrived) {
    const uint32_t iterations = mc_corrector_setting(table, CORRECTOR_ITERATIONS);
    law->iteration++;
    const bool is_usable = iterate(law, table, burn, has_arrived);
    if (law->phase == (uint32_t)MC_SOLVE_DONE) {
        return;
    }
    if (law->iteration < iterations) {
        start_pass(law, table, burn);
    } else if (law->iteration > iterations) {
        mc_solve_give_up(law, table, burn);
    } else if (is_usable) {
        finish(law, MC_UNCONVERGED);
    } else if (law->horizon > 1u) {
        law->flags |= MC_SHORTENED;
        start_horizon(law, table, burn, law->horizon - 1u);
    } else { /* one more pass, so that no correction is commanded that does worse than none */
        guess(law, table, burn, false);
        start_pass(law, table, burn);
    }
}

static void end_approach(mc_law *law, const mc_table *table, uint32_t burn, bool has_arrived) {
    memcpy(law->at_burn, law->pass.values, sizeof law->at_burn);
    if (!has_arrived) {
        mc_solve_give_up(law, table, burn);
    } else if (mc_corrector_setting(table, CORRECTOR_ITERATIONS) == 0u) {
        finish(law, correct_to_first_order(law, table, burn_row(table, burn)) ? MC_OK : MC_OUT_OF_REACH);
    } else {
        start_horizon(law, table, burn, mc_corrector_setting(table, CORRECTOR_HORIZON));
    }
}

void mc_solve_work(mc_law *law, const mc_table *table, uint32_t burn, mc_command *command) {
    const uint32_t most = mc_corrector_setting(table, CORRECTOR_TICK_STEPS);
    uint32_t steps = 0;
    while (steps < most && law->phase != (uint32_t)MC_SOLVE_DONE) {
        const bool is_approaching = law->phase == (uint32_t)MC_SOLVE_APPROACHING;
        const mc_pass_outcome outcome = is_approaching
                                            ? mc_pass_approach(&law->pass, table, law->burn_tick * table->tick)
                                            : mc_pass_advance(&law->pass, table, windows_of(law, table, burn), &steps);
        steps++;
        if (outcome != MC_PASS_FLYING && is_approaching) {
            end_approach(law, table, burn, outcome == MC_PASS_ARRIVED);
        } else if (outcome != MC_PASS_FLYING) {
            command->iterations++;
            end_pass(law, table, burn, outcome == MC_PASS_ARRIVED);
        }
    }
}
