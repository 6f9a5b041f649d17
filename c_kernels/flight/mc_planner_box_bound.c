/* One two-sided bound, as the primal-dual interior-point method sees it. */
#include "mc_planner_box_parts.h"

double mc_bound_clip(const mc_bound *bound, double value) {
    return value > bound->limit ? bound->limit : value < -bound->limit ? -bound->limit : value;
}

double mc_bound_push(const mc_bound *bound, double value, double barrier) {
    return barrier / (bound->limit - value) - barrier / (bound->limit + value);
}

double mc_bound_stiffness(const mc_bound *bound, double value) {
    return bound->upper / (bound->limit - value) + bound->lower / (bound->limit + value);
}

void mc_bound_centre(mc_bound *bound, double value, double barrier) {
    bound->lower = barrier / (bound->limit + value);
    bound->upper = barrier / (bound->limit - value);
}

/* Newton's step towards slack * multiplier = barrier. */
static double multiplier_step(double multiplier, double slack, double slack_step, double barrier) {
    return (barrier - multiplier * slack_step) / slack - multiplier;
}

static double side_loss(double multiplier, double slack, double slack_step, double barrier) {
    const double of_slack = -slack_step / slack;
    const double of_multiplier = -multiplier_step(multiplier, slack, slack_step, barrier) / multiplier;
    return of_slack > of_multiplier ? of_slack : of_multiplier;
}

double mc_bound_loss(const mc_bound *bound, double value, double step, double barrier) {
    const double below = side_loss(bound->lower, bound->limit + value, step, barrier);
    const double above = side_loss(bound->upper, bound->limit - value, -step, barrier);
    return below > above ? below : above;
}

double mc_bound_move(mc_bound *bound, double value, double step, double barrier, double share) {
    const double moved = value + share * step;
    bound->lower += share * multiplier_step(bound->lower, bound->limit + value, step, barrier);
    bound->upper += share * multiplier_step(bound->upper, bound->limit - value, -step, barrier);
    return bound->lower * (bound->limit + moved) + bound->upper * (bound->limit - moved);
}
