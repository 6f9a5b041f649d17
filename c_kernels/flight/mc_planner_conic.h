/* The state of the planner's conic solver, which takes an engine, any cost, constraints and a free final time.
 *
 * Every limit and constraint is a *margin*: a function of one knot that should not be negative. Each is soft, with an
 * exact penalty on its excess. An engine adds one control, the norm, which a second-order cone keeps at or above that
 * of the others, and which is what burns mass and has the limits (Acikmese and Ploen 2007). */
#ifndef MC_PLANNER_CONIC_H
#define MC_PLANNER_CONIC_H

#include "mc_planner_plan.h"

enum {
    MC_ALL_MARGINS = MC_INTERVALS * MC_MARGINS + MC_END_MARGINS, /* those of each interval in turn, then the end's */
    MC_PLAN_WIDTH = MC_PLAN_STATES + MC_PLAN_CONTROLS
};

/* At a solution value + excess = slack, and the multiplier is between zero and the penalty. */
typedef struct {
    double slack[MC_ALL_MARGINS];
    double excess[MC_ALL_MARGINS];
    double multiplier[MC_ALL_MARGINS];
    /* The rest is worked out afresh. */
    double row[MC_ALL_MARGINS][MC_COLUMNS]; /* the value, and then its slopes */
    double penalty[MC_ALL_MARGINS];
    double reach[MC_ALL_MARGINS];       /* how far the full limit can move the value */
    double stiffness[MC_ALL_MARGINS];   /* of the multiplier, against a change of the value */
    double slack_goal[MC_ALL_MARGINS];  /* where the step takes the slack, if the multiplier stays */
    double excess_goal[MC_ALL_MARGINS]; /* and the excess */
    double slack_step[MC_ALL_MARGINS];
    double excess_step[MC_ALL_MARGINS];
    double multiplier_step[MC_ALL_MARGINS];
    double primal_loss[MC_ALL_MARGINS];
    double dual_loss[MC_ALL_MARGINS];
    uint32_t count;
} mc_margins;

/* In each vector the norm comes last, as it does among the controls. */
typedef struct {
    double dual[MC_PLAN_CONTROLS];
    /* The rest is worked out afresh. */
    double goal[MC_PLAN_CONTROLS]; /* where the step takes the dual, if the controls stay */
    double dual_step[MC_PLAN_CONTROLS];
    double axis[MC_PLAN_CONTROLS]; /* of the Nesterov-Todd scaling */
    double stiffness;              /* the scaling's size: that of the dual over that of the controls */
    double over_depth;             /* one over the Lorentz square of the controls */
    double over_dual_depth;
} mc_cone;

typedef struct {
    mc_motion motion;  /* to the next knot; column 0 is the defect */
    mc_quadratic cost; /* the knot's own. The recursion leaves the cost to go in the states' rows, and gains below. */
    double step[MC_COLUMNS];
    double yield[MC_PLAN_CONTROLS]; /* the change of each control for a unit of slope along it */
    mc_cone cone;
} mc_stage;

typedef struct {
    mc_plan plan;
    mc_stage stage[MC_INTERVALS + 1];
    mc_margins margins;
    double reach[MC_PLAN_WIDTH]; /* how far the full limit can move each final state, and then that limit */
    double full_cost;            /* of using all of it */
    double cost;                 /* of the plan, without its penalties */
    double damping;              /* of the step, where the problem is not convex or the model misleads */
    double gap;                  /* the duality gap */
    double stretch_yield;        /* the change of the stretch for a unit of slope along it */
    double unmet;                /* the share of the first error in the optimality conditions that is left */
    double surprise;             /* what the last step's nonlinearity was worth */
    uint32_t horizon;            /* the ticks to go, by which the scales were chosen */
    uint32_t update;             /* the reserve is kept from this tick on */
    bool interior;               /* whether it started far inside the limits, or at the last solution */
    bool stretches;              /* whether the final time is still free */
    bool is_warm;                /* whether the multipliers are those of the plan in flight */
    bool reaches;                /* whether the solution keeps every margin but the reserve */
    bool is_expanded;            /* whether the stages and the margins' rows are those of the plan as it is */
} mc_solver;

#define MC_SOLVER_SAVED                                                                                                \
    MC_SAVED_BYTES(6, 3 + MC_PLAN_STATES + 3 * (MC_INTERVALS * MC_MARGINS + MC_END_MARGINS) +                          \
                          MC_INTERVALS * MC_PLAN_CONTROLS)

#endif
