/* Strides. Under a control that changes on every tick, the estimate is integrated tick by tick, but its covariance need
 * not be: while the control keeps close to a straight line, the covariance waits, and then follows in one stride. */
#include <math.h>
#include <string.h>

#include "mc_filter_parts.h"
#include "mc_integrate.h"

#if MC_STRIDES

/* Shares of a control's size. Sample-and-hold about a line averages out, so it may be far the larger. */
#define MOST_CHANGE 0x1p-5 /* from one tick to the next */
#define MOST_BEND 0x1p-11  /* away from the line through the stride so far */

/* The table's steps suit the reference, but a flight may be far from it. So the first stride is short, and the next
 * grows only if integrating over it in one go gave the estimate again, to this share of its change and its sigma. */
#define FIRST_TICKS 8u
#define MOST_MISMATCH 0x1p-16

/* A row of MC_SECTION_STRIDES. */
enum {
    STRIDE_LEVELS, /* at which the estimate is integrated over one tick; 0 if the step has no strides */
    STRIDE_FLOORS, /* from here, what is added to each control's magnitude to give its size */
    STRIDE_WIDTH = STRIDE_FLOORS + MC_CONTROLS
};

typedef struct {
    const mc_table *table;
    double mean[MC_CONTROLS];
    double slope[MC_CONTROLS];
    double middle; /* time */
} control_ramp;

static void estimate_rates(const void *context, double time, const double *state, double *rates) {
    const mc_prediction *under = context;
    double parameters[MC_PARAMETER_ROOM];
    double anchor[MC_ANCHOR_WIDTH];
    mc_parameters_at(under->table, time, parameters);
    mc_filter_anchor(under->table, time, state, under->control, anchor);
    mc_model_estimate_rates(&time, state, under->control, parameters, anchor, rates);
}

/* Over one tick. The usual order has a call of its own, which a compiler can unroll. */
MC_FLAT static void predict_estimate(mc_filter *filter, const mc_prediction *under, uint32_t levels) {
    const double tick = under->table->tick;
    if (levels == 2u) {
        double work[MC_INTEGRATE_WORK * MC_STATES];
        mc_integrate(estimate_rates, under, 2, filter->tick * tick, tick, MC_STATES, filter->values, work);
    } else {
        double work[MC_INTEGRATE_WORK * MC_STATES];
        mc_integrate(estimate_rates, under, levels, filter->tick * tick, tick, MC_STATES, filter->values, work);
    }
}

static bool is_smooth(const mc_stride *stride, const double *control, const double *floors) {
    const double ticks = stride->ticks;
    const double pairs = ticks * (ticks - 1.0);
    bool smooth = true;
    for (int i = 0; i < MC_CONTROLS; i++) {
        const double size = fabs(control[i]) + floors[i];
        /* The least-squares line's value on the next tick, times `pairs`. It takes two ticks to give a line. */
        const double expected = 6.0 * stride->moment[i] - (2.0 * ticks + 1.0) * stride->sum[i];
        smooth = smooth && fabs(control[i] - stride->last[i]) <= MOST_CHANGE * size &&
                 (pairs == 0.0 || fabs(control[i] * pairs - expected) <= MOST_BEND * size * pairs);
    }
    return smooth;
}

bool mc_stride_extend(mc_filter *filter, const mc_prediction *under, uint32_t step, uint32_t until) {
    const mc_table *table = under->table;
    const double *row = mc_row(table->section[MC_SECTION_STRIDES], STRIDE_WIDTH, step);
    const uint32_t levels = row == NULL ? 0u : mc_whole(row[STRIDE_LEVELS], 0, MC_MOST_LEVELS);
    mc_stride *stride = &filter->stride;
    const bool extends = levels > 0u && until == filter->tick + 1u && stride->ticks < FIRST_TICKS << stride->earned &&
                         is_smooth(stride, under->control, row + STRIDE_FLOORS);
    memcpy(stride->last, under->control, sizeof stride->last);
    if (!extends) {
        return false;
    }
    if (stride->ticks == 0u) {
        memcpy(stride->start, filter->values, sizeof stride->start);
        memset(stride->sum, 0, sizeof stride->sum);
        memset(stride->moment, 0, sizeof stride->moment);
    }
    for (int i = 0; i < MC_CONTROLS; i++) {
        stride->sum[i] += under->control[i];
        stride->moment[i] += under->control[i] * (stride->ticks + 0.5);
    }
    stride->ticks++;
    predict_estimate(filter, under, levels);
    filter->tick = until;
    return true;
}

static void ramp_at(const control_ramp *ramp, double time, double *control) {
    for (int i = 0; i < MC_CONTROLS; i++) {
        control[i] = ramp->mean[i] + ramp->slope[i] * (time - ramp->middle);
    }
}

static void ramp_rates(const void *context, double time, const double *values, double *rates) {
    const control_ramp *ramp = context;
    double control[MC_CONTROLS];
    double parameters[MC_PARAMETER_ROOM];
    double anchor[MC_ANCHOR_WIDTH];
    ramp_at(ramp, time, control);
    mc_parameters_at(ramp->table, time, parameters);
    mc_filter_anchor(ramp->table, time, values, control, anchor);
    mc_model_filter_rates(&time, values, control, parameters, anchor, rates);
}

/* Integrates the estimate and the covariance's root over so many ticks, from the time `start`. */
static void follow_ramp(mc_filter *filter, const control_ramp *ramp, double start, double ticks) {
    double work[MC_INTEGRATE_WORK * MC_FILTER_VALUES];
    const uint32_t levels = ticks > 6.0 ? 4u : ticks > 1.5 ? 3u : 2u;
    mc_integrate(ramp_rates, ramp, levels, start, ticks * ramp->table->tick, MC_FILTER_VALUES, filter->values, work);
}

/* The same, with the control's white noise. Lobatto's rule is exact for a free particle whose thrust is a ramp, and so
 * gets right the thin directions that a turning thrust gives the noise. */
static void follow_noisy_ramp(mc_filter *filter, const control_ramp *ramp, double start, double ticks) {
    static const double places[4] = {0.0, 0.27639320225002103, 0.72360679774997897, 1.0};
    static const double weights[4] = {1.0 / 12.0, 5.0 / 12.0, 5.0 / 12.0, 1.0 / 12.0};
    const double span = ticks * ramp->table->tick;
    for (int node = 0; node < 4; node++) {
        const double time = start + places[node] * span;
        double control[MC_CONTROLS];
        ramp_at(ramp, time, control);
        const mc_prediction held = {ramp->table, control};
        mc_add_held_error(filter, &held, time, weights[node] * span);
        if (node < 3) {
            follow_ramp(filter, ramp, time, (places[node + 1] - places[node]) * ticks);
        }
    }
}

/* Whether the state that came with the covariance is the estimate that was found tick by tick. */
static bool agrees(const mc_filter *filter, const double *estimate) {
    bool close = true;
    for (int i = 0; i < MC_STATES; i++) {
        double size = fabs(estimate[i] - filter->stride.start[i]);
        for (int at = MC_STATES + i; at < MC_FILTER_VALUES; at += MC_STATES) {
            size += fabs(filter->values[at]);
        }
        close = close && fabs(filter->values[i] - estimate[i]) <= MOST_MISMATCH * size;
    }
    return close;
}

/* The covariance is integrated under the ramp that has the controls' own mean and first moment. */
MC_EVENT void mc_stride_close(mc_filter *filter, const mc_table *table) {
    mc_stride *stride = &filter->stride;
    if (stride->ticks == 0u) {
        return;
    }
    const double ticks = stride->ticks;
    const double start = (filter->tick - ticks) * table->tick;
    control_ramp ramp = {.table = table, .middle = start + 0.5 * ticks * table->tick};
    double estimate[MC_STATES];
    for (int i = 0; i < MC_CONTROLS; i++) {
        const double central_moment = stride->moment[i] - 0.5 * ticks * stride->sum[i];
        ramp.mean[i] = stride->sum[i] / ticks;
        ramp.slope[i] = 12.0 * central_moment / (ticks * ticks * ticks * table->tick);
    }
    memcpy(estimate, filter->values, sizeof estimate);
    memcpy(filter->values, stride->start, sizeof stride->start);
    if (table->section[MC_SECTION_EXECUTION].count == 0u) {
        follow_ramp(filter, &ramp, start, ticks);
    } else {
        follow_noisy_ramp(filter, &ramp, start, ticks);
    }
    if (!agrees(filter, estimate)) {
        stride->earned /= 2u;
    } else if (stride->ticks == FIRST_TICKS << stride->earned && stride->earned < MC_STRIDE_DOUBLINGS) {
        stride->earned++;
    }
    memcpy(filter->values, estimate, sizeof estimate);
    stride->ticks = 0;
}

#endif
