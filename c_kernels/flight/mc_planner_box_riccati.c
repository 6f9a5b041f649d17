/* Newton's step for the whole plan, by a Riccati recursion: a sweep from the last knot back, and one forwards. */
#include <math.h>
#include <string.h>

#include "mc_planner_box_parts.h"

/* The target pulls on each step this much harder than thrust resists. The multiplier takes up what is left over. */
#define TARGET_STIFFNESS 1e11

static const double *planner_setting(const mc_table *table, int which) {
    return table->section[PLANNER_SETTINGS].values + which;
}

static double time_between(const mc_table *table, const mc_knot *first, const mc_knot *second) {
    return (second->tick - first->tick) * table->tick;
}

static double inner_product(const double *first, const double *second, int count) {
    double sum = 0.0;
    for (int i = 0; i < count; i++) {
        sum += first[i] * second[i];
    }
    return sum;
}

double mc_stage_costate(const mc_stage *stage, int state) {
    return inner_product(stage->costate[state], stage->step, MC_CONTROL_COLUMN);
}

double mc_solver_wanted(const mc_solver *solver, const mc_table *table, uint32_t k, int control) {
    const mc_knot *knot = &solver->plan.knot[k];
    const double *weights = planner_setting(table, PLANNER_CONTROL_WEIGHT + control * MC_CONTROLS);
    const double length = time_between(table, knot, knot + 1);
    double slope = length * inner_product(weights, knot->control, MC_CONTROLS);
    for (int i = 0; i < MC_STATES; i++) {
        slope += solver->stage[k].motion[i][MC_CONTROL_COLUMN + control] * knot[1].costate[i];
    }
    return knot->control[control] - slope / (length * weights[control]);
}

/* Adds `share` of the weighted square of the distance from the target. */
static void add_square(const mc_table *table, int which, double share, const double *state, mc_quadratic cost) {
    const double *weight = planner_setting(table, which);
    double distance[MC_STATES];
    for (int i = 0; i < MC_STATES; i++) {
        distance[i] = state[i] - planner_setting(table, PLANNER_TARGET)[i];
    }
    for (int i = 0; i < MC_STATES; i++) {
        cost[i][0] += share * inner_product(weight + i * MC_STATES, distance, MC_STATES);
        for (int j = 0; j < MC_STATES; j++) {
            cost[i][MC_STATE_COLUMN + j] += share * weight[i * MC_STATES + j];
        }
    }
}

static void add_state_cost(const mc_table *table, double length, const double *state, mc_quadratic cost) {
    add_square(table, PLANNER_STATE_WEIGHT, length, state, cost);
    for (int i = 0; i < MC_STATES; i++) {
        cost[i][0] += length * planner_setting(table, PLANNER_STATE_SLOPE)[i];
    }
}

static void add_control_cost(const mc_table *table, double length, const double *control, mc_quadratic cost) {
    const double *weight = planner_setting(table, PLANNER_CONTROL_WEIGHT);
    for (int i = 0; i < MC_CONTROLS; i++) {
        cost[MC_STATES + i][0] += length * inner_product(weight + i * MC_CONTROLS, control, MC_CONTROLS);
        for (int j = 0; j < MC_CONTROLS; j++) {
            cost[MC_STATES + i][MC_CONTROL_COLUMN + j] += length * weight[i * MC_CONTROLS + j];
        }
    }
}

/* Adds the cost from the next knot on, which that knot's costate gives. */
static void add_later_cost(const mc_stage *stage, mc_quadratic cost) {
    double costate[MC_STATES][MC_COLUMNS] = {{0.0}};
    for (int i = 0; i < MC_STATES; i++) {
        for (int j = 0; j < MC_STATES; j++) {
            for (int column = 0; column < MC_COLUMNS; column++) {
                costate[i][column] += stage[1].costate[i][MC_STATE_COLUMN + j] * stage->motion[j][column];
            }
        }
        costate[i][0] += stage[1].costate[i][0];
    }
    for (int i = 0; i < MC_STATES + MC_CONTROLS; i++) {
        for (int j = 0; j < MC_STATES; j++) {
            for (int column = 0; column < MC_COLUMNS; column++) {
                cost[i][column] += stage->motion[j][1 + i] * costate[j][column];
            }
        }
    }
}

/* Finds one control's gain, and removes that control from the cost. False if the cost has no minimum along it. */
static bool eliminate(mc_solver *solver, const mc_table *table, uint32_t k, int control, mc_quadratic cost) {
    const mc_bound *bound = &solver->stage[k].bound[control];
    const double value = solver->plan.knot[k].control[control];
    const double wanted = solver->interior ? 0.0 : mc_solver_wanted(solver, table, k, control);
    double *gain = solver->stage[k].gain[control];
    double *row = cost[MC_STATES + control];
    double pivot = row[MC_CONTROL_COLUMN + control];
    if (solver->interior) {
        row[0] += mc_bound_push(bound, value, solver->barrier);
        pivot += mc_bound_stiffness(bound, value);
    }
    const bool held = fabs(wanted) > bound->limit;
    const double factor = held ? 0.0 : -1.0 / pivot;
    for (int column = 0; column < MC_COLUMNS; column++) {
        gain[column] = factor * row[column];
    }
    if (held) {
        gain[0] = mc_bound_clip(bound, wanted) - value;
    }
    for (int i = 0; i < MC_STATES + control; i++) {
        for (int column = 0; column < MC_COLUMNS; column++) {
            cost[i][column] += row[1 + i] * gain[column];
        }
    }
    return held || pivot > 0.0;
}

/* Keeps the cost's slope by the state. Taking one triangle stops rounding from making it unsymmetric. */
static void keep_costate(mc_stage *stage, mc_quadratic cost) {
    for (int i = 0; i < MC_STATES; i++) {
        stage->costate[i][0] = cost[i][0];
        for (int j = 0; j <= i; j++) {
            stage->costate[i][MC_STATE_COLUMN + j] = cost[i][MC_STATE_COLUMN + j];
            stage->costate[j][MC_STATE_COLUMN + i] = cost[i][MC_STATE_COLUMN + j];
        }
    }
}

/* The multiplier of a component of the target will change by stiffness * (miss + change of the final state). */
static double target_stiffness(const mc_solver *solver, const mc_table *table, int i, double *miss) {
    const mc_bound *penalty = &solver->penalty[i];
    *miss = solver->plan.knot[solver->plan.intervals].state[i] - planner_setting(table, PLANNER_TARGET)[i];
    if (penalty->limit == 0.0) {
        return 0.0;
    }
    double compliance = solver->reach[i] * solver->reach[i] / (TARGET_STIFFNESS * solver->full_cost);
    if (solver->interior) {
        *miss -= mc_bound_push(penalty, solver->multiplier[i], solver->barrier);
        compliance += mc_bound_stiffness(penalty, solver->multiplier[i]);
    }
    return 1.0 / compliance;
}

static void start_at_end(mc_solver *solver, const mc_table *table) {
    const mc_knot *end = &solver->plan.knot[solver->plan.intervals];
    mc_quadratic cost = {{0.0}};
    add_state_cost(table, 0.5 * time_between(table, end - 1, end), end->state, cost);
    add_square(table, PLANNER_TERMINAL_WEIGHT, 1.0, end->state, cost);
    for (int i = 0; i < MC_STATES; i++) {
        double miss;
        const double stiffness = target_stiffness(solver, table, i, &miss);
        cost[i][0] += solver->multiplier[i] + stiffness * miss;
        cost[i][MC_STATE_COLUMN + i] += stiffness;
        solver->defect[i] = 0.0;
    }
    keep_costate(&solver->stage[solver->plan.intervals], cost);
}

/* Finds the motion over interval k, and its own cost. The state's share of that is by the trapezoidal rule. */
static void expand_interval(mc_solver *solver, const mc_table *table, uint32_t k, mc_quadratic cost) {
    const mc_knot *knot = &solver->plan.knot[k];
    mc_stage *stage = &solver->stage[k];
    if (!solver->curved) {
        memset(cost, 0, sizeof(mc_quadratic));
    }
    mc_plan_motion(table, knot, knot[1].tick, stage->motion, solver->curved ? cost : NULL);
    for (int i = 0; i < MC_STATES; i++) {
        stage->motion[i][0] += knot->state[i] - knot[1].state[i];
        solver->defect[i] += mc_beyond_rounding(stage->motion[i][0], knot[1].state[i]);
    }
    add_state_cost(table, 0.5 * time_between(table, k > 0 ? knot - 1 : knot, knot + 1), knot->state, cost);
    add_control_cost(table, time_between(table, knot, knot + 1), knot->control, cost);
}

static bool sweep_back(mc_solver *solver, const mc_table *table) {
    start_at_end(solver, table);
    for (uint32_t left = solver->plan.intervals; left > 0u; left--) {
        const uint32_t k = left - 1u;
        mc_quadratic cost;
        expand_interval(solver, table, k, cost);
        add_later_cost(&solver->stage[k], cost);
        for (int control = MC_CONTROLS - 1; control >= 0; control--) {
            if (!eliminate(solver, table, k, control, cost)) {
                return false;
            }
        }
        keep_costate(&solver->stage[k], cost);
    }
    return true;
}

static void sweep_forwards(mc_solver *solver) {
    memset(solver->stage->step, 0, sizeof solver->stage->step);
    solver->stage->step[0] = 1.0;
    for (uint32_t k = 0; k < solver->plan.intervals; k++) {
        mc_stage *stage = &solver->stage[k];
        for (int i = 0; i < MC_CONTROLS; i++) {
            stage->step[MC_CONTROL_COLUMN + i] = inner_product(stage->gain[i], stage->step, MC_CONTROL_COLUMN + i);
        }
        stage[1].step[0] = 1.0;
        for (int i = 0; i < MC_STATES; i++) {
            stage[1].step[MC_STATE_COLUMN + i] = inner_product(stage->motion[i], stage->step, MC_COLUMNS);
        }
    }
}

bool mc_solver_step(mc_solver *solver, const mc_table *table) {
    if (!sweep_back(solver, table)) {
        return false;
    }
    sweep_forwards(solver);
    const double *final_step = solver->stage[solver->plan.intervals].step + MC_STATE_COLUMN;
    for (int i = 0; i < MC_STATES; i++) {
        double miss;
        const double stiffness = target_stiffness(solver, table, i, &miss);
        solver->multiplier_step[i] = stiffness * (miss + final_step[i]);
    }
    return mc_all_finite(final_step, MC_STATES); /* every other part of the step feeds into these */
}
