/* The second-order cone of one interval's controls, with the Nesterov-Todd scaling. Products of two vectors are those
 * of its Jordan algebra, as in Vandenberghe (2010), "The CVXOPT linear and quadratic cone program solvers". */
#include <math.h>

#include "mc_planner_conic_parts.h"

/* The inner product of all but the norms. */
static double across(const double *first, const double *second) {
    double sum = 0.0;
    for (int i = 0; i < MC_NORM; i++) {
        sum += first[i] * second[i];
    }
    return sum;
}

static double lorentz(const double *first, const double *second) {
    return first[MC_NORM] * second[MC_NORM] - across(first, second);
}

/* Applies the scaling of unit size, with `sense` 1, or its inverse, with -1. */
static void boost(const double *axis, double sense, const double *vector, double *result) {
    const double along = across(axis, vector);
    const double push = along / (1.0 + axis[MC_NORM]) + sense * vector[MC_NORM];
    for (int i = 0; i < MC_NORM; i++) {
        result[i] = vector[i] + push * axis[i];
    }
    result[MC_NORM] = axis[MC_NORM] * vector[MC_NORM] + sense * along;
}

void mc_cone_weigh(mc_cone *cone, const double *control) {
    cone->over_depth = 1.0 / lorentz(control, control);
    cone->over_dual_depth = 1.0 / lorentz(cone->dual, cone->dual);
    const double primal = sqrt(cone->over_depth);
    const double dual = sqrt(cone->over_dual_depth);
    const double product = across(control, cone->dual) + control[MC_NORM] * cone->dual[MC_NORM];
    const double factor = 1.0 / sqrt(2.0 + 2.0 * primal * dual * product);
    for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
        cone->axis[i] = factor * (primal * control[i] + (i == MC_NORM ? dual : -dual) * cone->dual[i]);
        cone->goal[i] = 0.0;
    }
    cone->stiffness = primal / dual;
}

void mc_cone_stiffen(const mc_cone *cone, mc_quadratic cost) {
    double mirrored[MC_PLAN_CONTROLS];
    for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
        mirrored[i] = i == MC_NORM ? cone->axis[i] : -cone->axis[i];
    }
    for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
        double *row = cost[MC_PLAN_STATES + i] + MC_CONTROL_COLUMN;
        for (int j = 0; j < MC_PLAN_CONTROLS; j++) {
            const double own = i != j ? 0.0 : i == MC_NORM ? -1.0 : 1.0;
            row[j] += cone->stiffness * (2.0 * mirrored[i] * mirrored[j] + own);
        }
    }
}

/* One over the share of `step` that takes `point` to the boundary; not positive if none does. */
static double loss_of(const double *point, double over_depth, const double *step) {
    const double inwards = lorentz(point, step) * over_depth;
    return sqrt(mc_larger(0.0, inwards * inwards - lorentz(step, step) * over_depth)) - inwards;
}

void mc_cone_follow(mc_cone *cone, const double *control, const double *step, mc_shares *loss) {
    const double along = 2.0 * lorentz(cone->axis, step);
    for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
        const double pressed = cone->stiffness * (along * cone->axis[i] - step[i]);
        cone->dual_step[i] = cone->goal[i] - cone->dual[i] + (i == MC_NORM ? -pressed : pressed);
    }
    loss->primal = mc_larger(loss->primal, loss_of(control, cone->over_depth, step));
    loss->dual = mc_larger(loss->dual, loss_of(cone->dual, cone->over_dual_depth, cone->dual_step));
}

double mc_cone_gap(const mc_cone *cone, const double *control, const double *step, mc_shares shares) {
    double gap = 0.0;
    for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
        gap += (control[i] + shares.primal * step[i]) * (cone->dual[i] + shares.dual * cone->dual_step[i]);
    }
    return gap;
}

void mc_cone_aim(mc_cone *cone, const double *step, double barrier, double trust) {
    double point[MC_PLAN_CONTROLS];
    double primal[MC_PLAN_CONTROLS];
    double dual[MC_PLAN_CONTROLS];
    double wanted[MC_PLAN_CONTROLS];
    boost(cone->axis, 1.0, cone->dual, point);
    boost(cone->axis, -1.0, step, primal);
    boost(cone->axis, 1.0, cone->dual_step, dual);
    for (int i = 0; i < MC_NORM; i++) {
        wanted[i] = -trust * (primal[MC_NORM] * dual[i] + dual[MC_NORM] * primal[i]);
    }
    wanted[MC_NORM] = barrier - trust * (across(primal, dual) + primal[MC_NORM] * dual[MC_NORM]);
    /* Divide the product that is wanted by the scaled point. */
    const double norm = lorentz(point, wanted) * cone->over_dual_depth;
    const double factor = cone->stiffness / point[MC_NORM];
    for (int i = 0; i < MC_NORM; i++) {
        wanted[i] = factor * (wanted[i] - norm * point[i]);
    }
    wanted[MC_NORM] = cone->stiffness * norm;
    boost(cone->axis, -1.0, wanted, cone->goal);
}

static void set_dual(mc_cone *cone, const double *control, double barrier) {
    const double factor = barrier / lorentz(control, control);
    for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
        cone->dual[i] = (i == MC_NORM ? factor : -factor) * control[i];
    }
}

void mc_cone_centre(mc_cone *cone, double *control, double limit, double unit_cost, double barrier) {
    const double per_dual = limit * limit / unit_cost;
    for (int i = 0; i < MC_PLAN_CONTROLS; i++) {
        control[i] -= per_dual * cone->dual[i];
    }
    const double size = sqrt(across(control, control));
    const double outer = mc_root_above(control[MC_NORM] + size, per_dual * barrier);
    const double inner = mc_root_above(control[MC_NORM] - size, per_dual * barrier);
    const double factor = size > 0.0 ? 0.5 * (outer - inner) / size : 0.0;
    for (int i = 0; i < MC_NORM; i++) {
        control[i] *= factor;
    }
    control[MC_NORM] = 0.5 * (outer + inner);
    set_dual(cone, control, barrier);
}

MC_RARE void mc_cone_open(mc_cone *cone, double *control, double room, double barrier) {
    control[MC_NORM] = sqrt(across(control, control)) + room;
    set_dual(cone, control, barrier);
}
