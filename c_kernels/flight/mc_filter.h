/* The estimate of the state. MC_FILTER chooses between taking each fix as it comes, a Kalman filter linearised about
 * the reference, and an extended one. The two filters differ only in the point about which they linearise. They
 * carry a square root of the covariance, which keeps it symmetric and positive by construction. */
#ifndef MC_FILTER_H
#define MC_FILTER_H

#include <string.h>

#include "mc_table.h"

#define MC_FILTER_NONE 0
#define MC_FILTER_KALMAN 1
#define MC_FILTER_EXTENDED 2

typedef struct {
    double values[MC_FILTER_VALUES]; /* the state and then, with a filter, the covariance's root, by columns */
    uint32_t tick;                   /* when they hold */
    uint8_t rejections[MC_CHANNELS]; /* in a row, for each component of the fix and then each reading */
    bool known;                      /* whether they hold at all */
} mc_filter;

/* sum += factor * column. The filter is written in these, which vector units speed up without changing a bit. */
static inline void mc_add_multiple(double *sum, double factor, const double *column) {
    double result[MC_STATES];
    for (int i = 0; i < MC_STATES; i++) {
        result[i] = sum[i] + factor * column[i];
    }
    memcpy(sum, result, sizeof result);
}

bool mc_predict_valid(const mc_table *table);
bool mc_update_valid(const mc_table *table);

void mc_filter_start(mc_filter *filter, const mc_table *table);

/* Makes the estimate `state`, with independent errors of `factor` times `sigmas`. */
void mc_filter_reset(mc_filter *filter, const double *state, const double *sigmas, double factor);

/* Forgets an estimate that is no longer finite. */
mc_status mc_filter_check(mc_filter *filter);

/* Predicts under the continuous control `held`: all the way to `tick` if `exactly`, else over the steps that end by
 * then. A table with no steps asks for no prediction, and the estimate then lasts only for its own tick. */
mc_status mc_filter_predict(mc_filter *filter, const mc_table *table, const double *held, uint32_t tick, bool exactly);

/* Adds a commanded impulse to the estimate, and its execution error to the covariance. */
mc_status mc_filter_burn(mc_filter *filter, const mc_table *table, const double *impulse);

/* Takes in the measurements of an update, whose row of MC_SECTION_UPDATES is `update`. Sets `updated` if any counted.
 */
mc_status mc_filter_update(mc_filter *filter, const mc_table *table, const double *update, const mc_input *input,
                           mc_command *report, bool *updated);

/* The state about which the filter linearises at `time`, followed by the control. */
void mc_filter_anchor(const mc_table *table, double time, const double *state, const double *control, double *anchor);

#endif
