/* The model over one interval, with its first and second derivatives, in steps of the classical Runge-Kutta method. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "mc_planner_parts.h"

typedef struct {
    const mc_table *table;
    double time;
    double length; /* of a step */
    mc_knot knot;  /* the state and costate at `time`, and the control */
} plan_cursor;

/* The costate after a step is the one that the step's transposed Jacobian takes to the one before. That Jacobian is
 * near the identity, so a few corrections find it. */
static void carry_costate(mc_motion step, double *costate) {
    double before[MC_PLAN_STATES];
    memcpy(before, costate, sizeof before);
    for (int pass = 0; pass < 4; pass++) {
        for (int i = 0; i < MC_PLAN_STATES; i++) {
            double residual = before[i];
            for (int j = 0; j < MC_PLAN_STATES; j++) {
                residual -= step[j][MC_STATE_COLUMN + i] * costate[j];
            }
            costate[i] += residual;
        }
    }
}

/* One step's own motion and, unless that is NULL, its curvature. The box solver's is by the rectangle rule, from the
 * costate before the step, and the conic solver's by the midpoint rule, from that after it. */
static void take_step(plan_cursor *at, mc_motion motion, mc_quadratic curvature, bool carries) {
    const mc_knot *knot = &at->knot;
    double parameters[3][MC_PARAMETER_ROOM];
    for (int i = 0; i < 3; i++) {
        mc_parameters_at(at->table, mc_plan_time(knot, at->time, 0.5 * i * at->length), parameters[i]);
    }
    mc_model_step(&at->time, &at->length, knot->state, knot->control, parameters[0], parameters[1], parameters[2],
                  (double *)motion);
    if (carries && curvature != NULL && MC_CONIC) {
        carry_costate(motion, at->knot.costate);
    }
    if (curvature != NULL) {
        mc_model_curvature(&at->time, &at->length, knot->state, knot->control, parameters[0], knot->costate,
                           (double *)curvature);
    }
    if (carries && curvature != NULL && !MC_CONIC) {
        carry_costate(motion, at->knot.costate);
    }
}

/* Makes a row that acts on the step at some time act on the step at the knot, by the motion since then. */
static void refer_to_knot(const double *row, mc_motion since, double *result) {
    for (int column = 0; column < MC_COLUMNS; column++) {
        result[column] = column < MC_CONTROL_COLUMN ? 0.0 : row[column];
    }
    for (int j = 0; j < MC_PLAN_STATES; j++) {
        for (int column = MC_STATE_COLUMN; column < MC_COLUMNS; column++) {
            result[column] += row[MC_STATE_COLUMN + j] * since[j][column];
        }
    }
}

static void add_curvature(mc_quadratic own, mc_motion since, mc_quadratic curvature) {
    for (int j = 0; j < MC_PLAN_STATES + MC_PLAN_CONTROLS; j++) {
        double row[MC_COLUMNS];
        refer_to_knot(own[j], since, row);
        for (int i = 0; i < MC_PLAN_STATES + MC_PLAN_CONTROLS; i++) {
            const double factor = j < MC_PLAN_STATES ? since[j][1 + i] : (i == j ? 1.0 : 0.0);
            for (int column = 0; column < MC_COLUMNS; column++) {
                curvature[i][column] += factor * row[column];
            }
        }
    }
}

static void append_motion(mc_motion step, mc_motion motion) {
    mc_motion since;
    memcpy(since, motion, sizeof since);
    for (int i = 0; i < MC_PLAN_STATES; i++) {
        refer_to_knot(step[i], since, motion[i]);
        motion[i][0] = since[i][0] + step[i][0];
    }
}

static uint32_t steps_over(const mc_table *table, double ticks) {
    return (uint32_t)ceil(ticks / table->law_settings[PLANNER_LONGEST_STEP]);
}

void mc_plan_motion(const mc_table *table, const mc_knot *from, uint32_t until, mc_motion motion,
                    mc_quadratic curvature) {
    MC_ASSERT(from->tick < until && until <= table->final_tick);
    const double ticks = until - from->tick;
    const uint32_t steps = steps_over(table, ticks);
    plan_cursor at = {table, from->tick * table->tick, ticks * table->tick / steps, *from};
    mc_motion last;
    mc_quadratic own;
    take_step(&at, motion, curvature, steps > 1u);
    for (uint32_t step = 1; step < steps; step++) {
        at.time = from->tick * table->tick + step * at.length;
        for (int i = 0; i < MC_PLAN_STATES; i++) {
            at.knot.state[i] = from->state[i] + motion[i][0];
        }
        if (curvature == NULL) {
            take_step(&at, last, NULL, false);
        } else {
            take_step(&at, last, own, true);
            add_curvature(own, motion, curvature);
        }
        append_motion(last, motion);
    }
}

#if MC_CONIC
void mc_plan_expand(const mc_table *table, const mc_knot *from, mc_motion motion, mc_quadratic curvature) {
    mc_knot start = *from;
    memcpy(start.costate, from[1].costate, sizeof start.costate);
    if (steps_over(table, from[1].tick - from->tick) > 1u) {
        /* Constraints make the costate jump at a knot, so it is carried back from the next. */
        mc_plan_motion(table, from, from[1].tick, motion, NULL);
        for (int i = 0; i < MC_PLAN_STATES; i++) {
            start.costate[i] = 0.0;
            for (int j = 0; j < MC_PLAN_STATES; j++) {
                start.costate[i] += motion[j][MC_STATE_COLUMN + i] * from[1].costate[j];
            }
        }
    }
    mc_plan_motion(table, &start, from[1].tick, motion, curvature);
}
#endif

double mc_beyond_rounding(double difference, double value) {
    const double excess = fabs(difference) - 4.0 * DBL_EPSILON * fabs(value);
    return excess < 0.0 ? 0.0 : excess;
}
