/* The filter at a measurement. Channels have independent noise, so they are taken one at a time. */
#include <math.h>
#include <string.h>

#include "mc_screen.h"

/* In MC_SECTION_NOISE: an mc_fix_axes, along the fix's own frame. */
#define AT_FIX_AXES (MC_FIX_SIZE + 2 * MC_READINGS)

MC_RARE bool mc_update_valid(const mc_table *table) {
    return mc_rows_valid(table, table->section[MC_SECTION_UPDATES], 2) &&
           table->section[MC_SECTION_NOISE].count == AT_FIX_AXES + MC_FIX_AXES * 2 * MC_FIX_SIZE * MC_FIX_SIZE &&
           mc_is_whole(table->section[MC_SECTION_SETTINGS].values[MC_SETTING_PATIENCE], 1.0, UINT8_MAX);
}

#if MC_FILTER != MC_FILTER_NONE

#define ROUNDING_VARIANCE 1e-24 /* of the prior's: what exact measurements leave of it */

typedef struct {
    int index;          /* a component of the fix, or MC_FIX_SIZE plus that of the reading */
    const double *row;  /* its derivative by the state */
    double residual;    /* measured minus predicted */
    double sigma;       /* of its noise */
    double least_known; /* a variance below this is rounding error */
} channel;

/* Puts root' * row in `spread`, and returns its squared norm: the variance of the channel's prediction. */
MC_EVENT static double project(const mc_filter *filter, const channel *measured, double *spread) {
    const bool is_component = measured->index < (MC_FIX_AXES ? 0 : MC_FIX_SIZE);
    double variance = 0.0;
    for (int j = 0; j < MC_STATES; j++) {
        const double *column = filter->values + (1 + j) * MC_STATES;
        spread[j] = is_component ? column[measured->index] : 0.0;
        for (int i = 0; i < MC_STATES && !is_component; i++) {
            spread[j] += measured->row[i] * column[i];
        }
        variance += spread[j] * spread[j];
    }
    return variance;
}

/* Widens the covariance until the residual is an ordinary one. That of a considered state would stay wide for good. */
MC_RARE static void reopen(mc_filter *filter, const channel *measured, double variance) {
    double *root = filter->values + MC_STATES;
    if (variance > 0.0) {
        for (int i = 0; i < MC_STATES * MC_STATES; i++) {
            root[i] *=
                MC_CONSIDERED == 0 || i % MC_STATES < MC_ESTIMATED ? fabs(measured->residual) / sqrt(variance) : 1.0;
        }
        return;
    }
    double square = 0.0;
    for (int i = 0; i < MC_ESTIMATED; i++) {
        square += measured->row[i] * measured->row[i];
    }
    for (int i = 0; i < MC_ESTIMATED && square > 0.0; i++) { /* the root has nothing along `row`, so this adds to it */
        root[i] += measured->row[i] * measured->residual / square;
    }
}

static mc_status gate(mc_filter *filter, const double *settings, const channel *measured, double variance) {
    const double limit = settings[MC_SETTING_GATE] * (variance + measured->sigma * measured->sigma);
    uint8_t *rejections = &filter->rejections[measured->index];
    const bool is_ordinary = settings[MC_SETTING_GATE] <= 0.0 || measured->residual * measured->residual <= limit;
    if (!is_ordinary && *rejections < mc_whole(settings[MC_SETTING_PATIENCE], 1, UINT8_MAX)) {
        ++*rejections;
        return MC_REJECTED;
    }
    *rejections = 0;
    if (is_ordinary) {
        return MC_OK;
    }
    reopen(filter, measured, variance);
    return MC_GATE_REOPENED;
}

/* Potter's update. */
static mc_status take_channel(mc_filter *filter, const mc_table *table, const channel *measured, mc_update *update) {
    mc_command *report = update->report;
    double *root = filter->values + MC_STATES;
    double spread[MC_STATES];
    double variance = project(filter, measured, spread);
    const mc_status status = gate(filter, table->section[MC_SECTION_SETTINGS].values, measured, variance);
    if (status == MC_REJECTED) {
        report->rejected++;
        return status;
    }
    if (status == MC_GATE_REOPENED) {
        variance = project(filter, measured, spread);
    }
    const double total = variance + measured->sigma * measured->sigma;
    if (total <= measured->least_known) {
        return status;
    }
    double cross[MC_STATES] = {0.0}; /* the covariance of the state with the prediction */
    for (int j = 0; j < MC_STATES; j++) {
        mc_add_multiple(cross, spread[j], root + j * MC_STATES);
    }
    const double shrink = 1.0 / (total + fabs(measured->sigma) * sqrt(total));
    for (int j = 0; j < MC_STATES; j++) {
        mc_add_multiple(root + j * MC_STATES, -shrink * spread[j], cross);
    }
    const double weighed = measured->residual / total;
    mc_add_multiple(filter->values, weighed, cross);
#if MC_CONSIDERED > 0
    for (int i = MC_ESTIMATED; i < MC_STATES; i++) {
        update->forgone[measured->index * MC_STATES + i] = cross[i] / sqrt(total);
    }
#endif
    report->innovation += measured->residual * weighed;
    report->measured++;
    return status;
}

/* For a channel with no noise. */
MC_RARE static void allow_for_rounding(channel *measured, const mc_filter *prior) {
    double spread[MC_STATES];
    measured->least_known = ROUNDING_VARIANCE * project(prior, measured, spread);
}

#if MC_FIX_AXES

/* The frame is that of the fix itself, which is nearer the truth than an estimate that has strayed. False if it has
 * none, as a fix of zeros has not. */
static bool find_fix_axes(const mc_table *table, mc_update *update) {
    mc_fix_axes *axes = &update->axes;
    mc_model_fix_axes(update->input->fix, table->section[MC_SECTION_NOISE].values + AT_FIX_AXES, axes->rows,
                      axes->columns);
    return mc_all_finite(axes->rows, MC_FIX_SIZE * MC_FIX_SIZE) &&
           mc_all_finite(axes->columns, MC_FIX_SIZE * MC_FIX_SIZE);
}

MC_EVENT static mc_status weigh_fix(mc_filter *filter, const mc_table *table, mc_update *update) {
    const double *sigmas = table->section[MC_SECTION_NOISE].values;
    const mc_filter prior = *filter;
    mc_status status = MC_OK;
    for (int i = 0; i < MC_FIX_SIZE; i++) {
        double row[MC_STATES] = {0.0};
        channel measured = {i, row, 0.0, update->factor * sigmas[i], 0.0};
        for (int j = 0; j < MC_FIX_SIZE; j++) {
            row[j] = update->axes.rows[i * MC_FIX_SIZE + j];
            measured.residual += row[j] * (update->input->fix[j] - filter->values[j]);
        }
        if (measured.sigma == 0.0) {
            allow_for_rounding(&measured, &prior);
        }
        status |= take_channel(filter, table, &measured, update);
    }
    return status;
}

#else

MC_EVENT static mc_status weigh_fix(mc_filter *filter, const mc_table *table, mc_update *update) {
    const double *sigmas = table->section[MC_SECTION_NOISE].values;
    const double *fix = update->input->fix;
    const mc_filter prior = *filter;
    mc_status status = MC_OK;
    for (int i = 0; i < MC_FIX_SIZE; i++) {
        double row[MC_STATES] = {0.0};
        row[i] = 1.0;
        const double sigma = update->factor * sigmas[i];
        channel measured = {i, row, fix[i] - filter->values[i], sigma, 0.0};
        if (measured.sigma == 0.0) {
            allow_for_rounding(&measured, &prior);
        }
        const mc_status outcome = take_channel(filter, table, &measured, update);
        if (sigma == 0.0 && outcome != MC_REJECTED) {
            filter->values[i] = fix[i];
        }
        status |= outcome;
    }
    return status;
}

#endif

#if MC_READINGS > 0
static mc_status take_reading(mc_filter *filter, const mc_table *table, mc_update *update, const channel *measured) {
    double spread[MC_STATES];
    const double variance = project(filter, measured, spread);
    const mc_status status = mc_screen_reading(filter, table, update, measured->index - MC_FIX_SIZE, measured->row,
                                               measured->residual, variance + measured->sigma * measured->sigma);
    if (status == MC_IMPLAUSIBLE) {
        return status;
    }
    if (status == MC_GATE_REOPENED) {
        reopen(filter, measured, variance);
    }
    update->counted = true;
    return status | take_channel(filter, table, measured, update);
}

static bool takes_a_reading(const mc_update *update) {
    bool takes = false;
    for (int i = 0; i < MC_READINGS; i++) {
        takes = takes || update->takes[1 + i];
    }
    return takes;
}

#if MC_SENSOR_CURVES
/* A reading's second-order term has a chi-square's long tail, and repeats from one reading to the next, where noise
 * averages out. So its variance counts up to this many times, as it outgrows the noise. With no margin, a tenth of the
 * flights on a Mars cruise with ranging are still overconfident. */
#define CURVE_MARGIN 16.0

/* Adds the mean of each reading's second-order term to its prediction, and that term's variance to its noise. Without
 * them, a reading that is finer than its own curvature over the estimate's error makes the filter overconfident. */
static void allow_for_curves(const mc_filter *filter, double time, const double *parameters, const double *sigmas,
                             double *predicted, double *widened) {
    double means[MC_READINGS];
    double variances[MC_READINGS];
    mc_model_sensor_curves(&time, filter->values, parameters, filter->values + MC_STATES, means, variances);
    for (int i = 0; i < MC_READINGS; i++) {
        const double total = sigmas[i] * sigmas[i] + variances[i];
        widened[i] = sigmas[i];
        if (variances[i] > 0.0 && mc_all_finite(&total, 1)) {
            predicted[i] += means[i];
            widened[i] = sqrt(total + (CURVE_MARGIN - 1.0) * variances[i] * (variances[i] / total));
        }
    }
}
#endif

static mc_status weigh_readings(mc_filter *filter, const mc_table *table, mc_update *update) {
    const double *sigmas = table->section[MC_SECTION_NOISE].values + MC_FIX_SIZE;
    const double *periods = sigmas + MC_READINGS;
    const double time = update->time * table->tick;
    const double coasting[MC_CONTROLS] = {0.0};
    const mc_filter prior = *filter;
    double parameters[MC_PARAMETER_ROOM];
    double anchor[MC_STATES + MC_CONTROLS];
    double predicted[MC_READINGS];
    double rows[MC_READINGS * MC_STATES];
    mc_status status = MC_OK;
    mc_parameters_at(table, time, parameters);
    /* The reference jumps at a planned burn, which comes after its tick's measurements. */
    mc_filter_anchor(table, table->format > 1u ? time * (1.0 - 0x1p-50) - 0x1p-900 : time, filter->values, coasting,
                     anchor);
    mc_model_sensors(&time, anchor, parameters, predicted, rows);
#if MC_SENSOR_CURVES
    double widened[MC_READINGS];
    allow_for_curves(filter, time, parameters, sigmas, predicted, widened);
    sigmas = widened;
#endif
    for (int i = 0; i < MC_READINGS; i++) {
        const double *row = rows + i * MC_STATES;
        if (!update->takes[1 + i]) {
            continue;
        }
        double residual = update->input->reading[i] - predicted[i];
        for (int j = 0; j < MC_STATES; j++) {
            residual -= row[j] * (filter->values[j] - anchor[j]);
        }
        if (periods[i] > 0.0) {
            residual -= periods[i] * floor(residual / periods[i] + 0.5);
        }
        if (!mc_all_finite(&residual, 1)) {
            status |= MC_BAD_MEASUREMENT;
            continue;
        }
        channel measured = {MC_FIX_SIZE + i, row, residual, sigmas[i], 0.0};
        if (measured.sigma == 0.0) {
            allow_for_rounding(&measured, &prior);
        }
        status |= take_reading(filter, table, update, &measured);
    }
    return status;
}
#endif

/* Whether the fix leaves no doubt of any state. */
static bool is_exact(const double *sigmas, double factor) {
    bool exact = MC_FIX_SIZE + MC_ENGINE == MC_STATES;
    for (int i = 0; i < MC_FIX_SIZE; i++) {
        exact = exact && factor * sigmas[i] == 0.0;
    }
    return exact;
}

#if MC_CONSIDERED > 0
/* Schmidt's update is Kalman's, after which the considered states get back their estimates and their own covariance.
 * Doing that once for all the channels of a time makes their order count for nothing. */
static void restore_considered(mc_filter *filter, const mc_update *update, const double *estimates) {
    memcpy(filter->values + MC_ESTIMATED, estimates, MC_CONSIDERED * sizeof *estimates);
    for (int first = 0; first < MC_CHANNELS; first += MC_STATES) {
        mc_filter_widen(filter, update->forgone + first * MC_STATES);
    }
}
#endif

#endif

static mc_status take_fix(mc_filter *filter, const mc_table *table, mc_update *update) {
    const double *sigmas = table->section[MC_SECTION_NOISE].values;
    const double *fix = update->input->fix;
    if (update->factor < 0.0) {
        return MC_OFF_SCHEDULE;
    }
    if (!mc_all_finite(fix, MC_FIX_SIZE)) {
        return MC_BAD_MEASUREMENT;
    }
#if MC_FIX_AXES
    if (!find_fix_axes(table, update)) {
        return MC_BAD_MEASUREMENT;
    }
#endif
    const mc_status status = mc_screen_fix(filter, table, update);
    if (status == MC_IMPLAUSIBLE) {
        return status;
    }
    update->counted = true;
#if MC_FILTER != MC_FILTER_NONE
    if (status == MC_OK && filter->known && !is_exact(sigmas, update->factor)) {
        return weigh_fix(filter, table, update);
    }
#endif
    mc_filter_reset(filter, table, fix, sigmas, update->factor);
#if MC_FIX_AXES
    for (int at = 0; at < MC_FIX_SIZE * MC_FIX_SIZE; at++) {
        const int column = at / MC_FIX_SIZE;
        filter->values[(1 + column) * MC_STATES + at % MC_FIX_SIZE] =
            update->factor * sigmas[column] * update->axes.columns[at];
    }
#endif
    return status;
}

MC_EVENT mc_status mc_filter_update(mc_filter *filter, const mc_table *table, mc_update *update) {
    mc_stride_close(filter, table);
#if MC_CONSIDERED > 0
    double considered[MC_CONSIDERED];
    memcpy(considered, filter->values + MC_ESTIMATED, sizeof considered);
#endif
    mc_status status = update->takes[MC_FIX_SOURCE] ? take_fix(filter, table, update) : MC_OK;
#if MC_FILTER != MC_FILTER_NONE
#if MC_READINGS > 0
    if (takes_a_reading(update)) {
        const mc_status unused = table->format > 1u ? MC_NO_ESTIMATE : MC_OK;
        status |= filter->known ? weigh_readings(filter, table, update) : unused;
    }
#endif
#if MC_CONSIDERED > 0
    restore_considered(filter, update, considered);
#endif
    status |= mc_filter_check(filter);
    if (!mc_all_finite(&update->report->innovation, 1)) {
        update->report->innovation = 0.0;
        update->report->measured = 0;
    }
#endif
    return status;
}
