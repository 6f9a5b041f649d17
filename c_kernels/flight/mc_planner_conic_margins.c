/* The soft inequalities, as the primal-dual interior-point method sees them. Each has two products that the method
 * takes to zero: slack * multiplier, and excess * room, where the room is the penalty less the multiplier. */
#include <math.h>
#include <string.h>

#include "mc_planner_conic_parts.h"

#define MOST_PULL 0.9 /* of the penalty, when a multiplier is centred on its slack */

void mc_margins_weigh(mc_margins *margins, double firmest) {
    const double least = 1.0 / firmest;
    for (uint32_t j = 0; j < margins->count; j++) {
        const double pull = margins->multiplier[j];
        const double room = margins->penalty[j] - pull;
        const double give = margins->slack[j] * room + margins->excess[j] * pull;
        margins->stiffness[j] = pull * room / (give + least * margins->reach[j] * margins->reach[j] * pull * room);
        margins->slack_goal[j] = 0.0;
        margins->excess_goal[j] = 0.0;
    }
}

/* Leaves in `multiplier_step` each value as the step will make it. */
static void predict_values(mc_solver *solver) {
    mc_margins *margins = &solver->margins;
    for (uint32_t k = 0; k <= solver->plan.intervals; k++) {
        double step[MC_COLUMNS];
        memcpy(step, solver->stage[k].step, sizeof step);
        for (uint32_t j = mc_first_margin(k); j < mc_margins_end(solver, k); j++) {
            margins->multiplier_step[j] = mc_row_times(margins->row[j], step);
        }
    }
}

void mc_margins_follow(mc_solver *solver, mc_shares *loss) {
    mc_margins *margins = &solver->margins;
    predict_values(solver);
    for (uint32_t j = 0; j < margins->count; j++) {
        const double pull = margins->multiplier[j];
        const double lack = margins->slack_goal[j] - margins->excess_goal[j] - margins->multiplier_step[j];
        const double step = margins->stiffness[j] * lack;
        const double of_pull = -step / pull;
        const double of_room = step / (margins->penalty[j] - pull);
        margins->multiplier_step[j] = step;
        margins->slack_step[j] = margins->slack_goal[j] + (of_pull - 1.0) * margins->slack[j];
        margins->excess_step[j] = margins->excess_goal[j] + (of_room - 1.0) * margins->excess[j];
        margins->dual_loss[j] = mc_larger(of_pull, of_room);
        margins->primal_loss[j] =
            mc_larger(-margins->slack_step[j] / margins->slack[j], -margins->excess_step[j] / margins->excess[j]);
    }
    mc_shares most = *loss;
    for (uint32_t j = 0; j < margins->count; j++) {
        most.primal = mc_larger(most.primal, margins->primal_loss[j]);
        most.dual = mc_larger(most.dual, margins->dual_loss[j]);
    }
    *loss = most;
}

double mc_margins_gap(const mc_margins *margins, mc_shares shares) {
    double gap = 0.0;
    for (uint32_t j = 0; j < margins->count; j++) {
        const double pull = margins->multiplier[j] + shares.dual * margins->multiplier_step[j];
        const double slack = margins->slack[j] + shares.primal * margins->slack_step[j];
        const double excess = margins->excess[j] + shares.primal * margins->excess_step[j];
        gap += slack * pull + excess * (margins->penalty[j] - pull);
    }
    return gap;
}

void mc_margins_aim(mc_margins *margins, double barrier, double trust) {
    for (uint32_t j = 0; j < margins->count; j++) {
        const double pull = margins->multiplier[j];
        const double step = trust * margins->multiplier_step[j];
        margins->slack_goal[j] = (barrier - step * margins->slack_step[j]) / pull;
        margins->excess_goal[j] = (barrier + step * margins->excess_step[j]) / (margins->penalty[j] - pull);
    }
}

/* The multiplier, of a pair whose product is `barrier` and whose difference in the given units stays as it is. */
static double centred_multiplier(double value, double multiplier, double per_value, double barrier) {
    return mc_root_above(multiplier - per_value * value, per_value * barrier);
}

void mc_margin_centre(mc_margins *margins, uint32_t index, double unit_cost, double barrier) {
    const double penalty = margins->penalty[index];
    const double per_value = unit_cost / (margins->reach[index] * margins->reach[index]);
    const double value = margins->row[index][0];
    double pull = centred_multiplier(value, margins->multiplier[index], per_value, barrier);
    if (pull > MOST_PULL * penalty) {
        pull = penalty - mc_smaller(centred_multiplier(-value, penalty - pull, per_value, barrier), 0.5 * penalty);
    }
    margins->multiplier[index] = pull;
    margins->slack[index] = barrier / pull;
    margins->excess[index] = barrier / (penalty - pull);
}
