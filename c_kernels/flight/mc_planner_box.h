/* The state of the planner's box solver, for a quadratic cost with a limit on each axis and nothing else. */
#ifndef MC_PLANNER_BOX_H
#define MC_PLANNER_BOX_H

#include "mc_planner_plan.h"

/* Keeps a value between -limit and limit. */
typedef struct {
    double limit;
    double lower; /* the multipliers of the two sides, for the interior-point method */
    double upper;
} mc_bound;

typedef struct {
    mc_motion motion;                             /* to the next knot */
    double gain[MC_CONTROLS][MC_COLUMNS];         /* from the earlier entries of the step to each change of control */
    double costate[MC_STATES][MC_CONTROL_COLUMN]; /* from the step to the new costate */
    double step[MC_COLUMNS];
    mc_bound bound[MC_CONTROLS];
} mc_stage;

typedef struct {
    mc_plan plan;
    mc_stage stage[MC_INTERVALS + 1];
    double multiplier[MC_STATES];      /* of the target */
    double multiplier_step[MC_STATES]; /* its change in this iteration */
    mc_bound penalty[MC_STATES];       /* a bound on the multiplier is an exact penalty on the miss */
    double reach[MC_STATES];           /* how far the full limit can move each final state */
    double full_cost;                  /* the cost of doing so */
    double defect[MC_STATES];          /* how far the plan is from obeying the model, summed over the knots */
    double barrier;                    /* the product of slack and multiplier that the iteration aims for */
    bool interior;                     /* whether this is the interior-point method, or the active-set one */
    bool started;                      /* whether the interior-point method has taken a step */
    bool curved;                       /* whether the next iteration uses the model's second derivatives */
} mc_solver;

#define MC_SOLVER_SAVED MC_SAVED_BYTES(3, 2 + 5 * MC_STATES + 3 * MC_CONTROLS * MC_INTERVALS)

#endif
