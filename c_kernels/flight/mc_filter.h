/* The estimate of the state. MC_FILTER chooses between taking each fix as it comes, a Kalman filter linearised about
 * the reference, and an extended one. The two filters differ only in the point about which they linearise. They
 * carry a square root of the covariance, which keeps it symmetric and positive by construction. */
#ifndef MC_FILTER_H
#define MC_FILTER_H

#include <string.h>

#include "mc_engine.h"

#define MC_FILTER_NONE 0
#define MC_FILTER_KALMAN 1
#define MC_FILTER_EXTENDED 2

#ifndef MC_FIX_AXES /* mc_config.h sets it where a fix's errors are correlated, or lie along the orbit's axes */
#define MC_FIX_AXES 0
#endif
#ifndef MC_SENSOR_CURVES /* and this, where the extended filter has a reading that is not linear */
#define MC_SENSOR_CURVES 0
#endif
#ifndef MC_KICK_SLOPES /* and this, where the effect of an impulse depends on the state */
#define MC_KICK_SLOPES 0
#endif
#ifndef MC_STRIDES /* and this, where a filter flies under continuous control */
#define MC_STRIDES 0
#endif

/* The states after those of a fix are any mass, and then uncertain quantities. The filter allows for the last
 * MC_CONSIDERED of them, but never corrects them: it is Schmidt's. */
#ifndef MC_CONSIDERED
#define MC_CONSIDERED 0
#endif
#define MC_ESTIMATED (MC_STATES - MC_CONSIDERED)

/* The sources of measurements: the fix and then, with a filter, each reading. */
#define MC_FIX_SOURCE 0
#define MC_SOURCES (MC_FILTER == MC_FILTER_NONE ? 1 : 1 + MC_READINGS)

#if MC_STRIDES
#define MC_STRIDE_DOUBLINGS 16u

/* The last ticks, over which the estimate has been predicted but its covariance has not. See mc_stride.c. */
typedef struct {
    double start[MC_STATES];    /* the estimate before them */
    double sum[MC_CONTROLS];    /* of their controls */
    double moment[MC_CONTROLS]; /* of each control, times the ticks from the start to the middle of its own */
    double last[MC_CONTROLS];   /* the control of the latest prediction, in a stride or not */
    uint32_t ticks;
    uint32_t earned; /* how many times the first stride's limit on them has been doubled */
} mc_stride;
#endif

typedef struct {
    uint32_t tick;                   /* when the values hold */
    uint8_t rejections[MC_CHANNELS]; /* in a row, for each component of the fix and then each reading */
    uint8_t doubts[MC_SOURCES];      /* implausible measurements in a row */
    bool known;                      /* whether the values hold at all */
    bool lasting;                    /* whether they are carried on, even if the table asks for no prediction */
    double values[MC_FILTER_VALUES]; /* the state and then, with a filter, the covariance's root, by columns */
    double strayed;                  /* with no filter, the last fix's squared distance from the reference, in sigmas */
#if MC_STRIDES
    mc_stride stride;
#endif
} mc_filter;

#define MC_STRIDE_SAVED (MC_STRIDES * MC_SAVED_BYTES(2, MC_STATES + 3 * MC_CONTROLS))
#define MC_FILTER_SAVED (MC_SAVED_BYTES(3 + MC_CHANNELS + MC_SOURCES, 1 + MC_FILTER_VALUES) + MC_STRIDE_SAVED)

#if MC_FIX_AXES
/* The combinations of a fix's components whose noise is independent. The table's standard deviations are theirs. */
typedef struct {
    double rows[MC_FIX_SIZE * MC_FIX_SIZE];    /* that give each from the state */
    double columns[MC_FIX_SIZE * MC_FIX_SIZE]; /* in turn, the error of the state that one unit of each stands for */
} mc_fix_axes;
#endif

/* The measurements of one time. */
typedef struct {
    const mc_input *input;
    mc_command *report;
    mc_residuals *residuals; /* or NULL */
    const double *control;   /* the continuous control just before; needed only off the schedule */
    double time;             /* in ticks */
    double factor;           /* on the fix's noise; negative if no fix may be taken */
    uint32_t row;            /* of MC_SECTION_UPDATES: the update at this time, or a neighbour */
    bool on_schedule;        /* whether it is the former */
    bool takes[MC_SOURCES];  /* which of the input's measurements are of this time */
    bool counted;            /* set if any of them entered the estimate */
#if MC_FIX_AXES
    mc_fix_axes axes; /* set while the fix is taken */
#endif
#if MC_CONSIDERED > 0
    /* A column for each channel, in whole squares: a root of what it took off the considered states' covariance. */
    double forgone[(MC_CHANNELS + MC_STATES - 1) / MC_STATES * MC_STATES * MC_STATES];
#endif
} mc_update;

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

/* The most substeps of any step. */
uint32_t mc_most_substeps(const mc_table *table);

/* The number of the step that goes on from `time`, in ticks, or else of the last. `first` gets the tick it starts on.
 */
uint32_t mc_step_at(const mc_table *table, double time, uint32_t *first);

void mc_filter_start(mc_filter *filter, const mc_table *table);

/* Makes the estimate `fix`, with independent errors of `factor` times `sigmas`. Uncertain quantities go back to
 * zero, and to the standard deviations that they started with. A mass stays. */
void mc_filter_reset(mc_filter *filter, const mc_table *table, const double *fix, const double *sigmas, double factor);

/* Adds the outer product of each of the MC_STATES columns in `noise` to the covariance. */
void mc_filter_widen(mc_filter *filter, const double *noise);

/* Makes a new, lasting estimate of `state` on `tick`, with no error. */
void mc_filter_place(mc_filter *filter, const double *state, uint32_t tick);

mc_status mc_filter_forget(mc_filter *filter);

/* Forgets an estimate that is no longer finite. */
mc_status mc_filter_check(mc_filter *filter);

/* Predicts under the continuous control `held`: all the way to `tick` if `exactly`, else over the maps and steps
 * that end by then. If the table asks for no prediction, an ordinary fix lasts only for its own tick. */
mc_status mc_filter_predict(mc_filter *filter, const mc_table *table, const double *held, uint32_t tick, bool exactly);

/* Brings the covariance up to the filter's tick, if it lags. Whatever reads the covariance calls this first. */
#if MC_STRIDES
void mc_stride_close(mc_filter *filter, const mc_table *table);
#else
static inline void mc_stride_close(mc_filter *filter, const mc_table *table) {
    (void)filter;
    (void)table;
}
#endif

/* Predicts all the way to `tick`, with the covariance. */
static inline mc_status mc_filter_catch_up(mc_filter *filter, const mc_table *table, const double *held,
                                           uint32_t tick) {
    const mc_status status = mc_filter_predict(filter, table, held, tick, true);
    mc_stride_close(filter, table);
    return MC_STRIDES ? status | mc_filter_check(filter) : status;
}

/* Integrates forwards or backwards between two times, in ticks. It adds no noise, and leaves `filter->tick` alone. */
mc_status mc_filter_carry(mc_filter *filter, const mc_table *table, const double *held, double from, double to);

/* Adds an impulse to the estimate, and its error to the covariance: that of execution, or if `measured`, that of the
 * accelerometer. */
mc_status mc_filter_burn(mc_filter *filter, const mc_table *table, const double *impulse, bool measured);

/* Takes an impulse out of the estimate again. */
mc_status mc_filter_undo_burn(mc_filter *filter, const mc_table *table, const double *impulse);

/* Takes in measurements, when the estimate holds at their time. */
mc_status mc_filter_update(mc_filter *filter, const mc_table *table, mc_update *update);

/* The state about which the filter linearises at `time`, followed by the control. */
void mc_filter_anchor(const mc_table *table, double time, const double *state, const double *control, double *anchor);

#endif
