/* The estimate, with what it takes to revise it when news of the past arrives.
 *
 * Beside the present estimate there is an earlier one, the mark, which also holds every measurement so far. A log has
 * the commands since then. A late measurement, a burn's delivery or an estimate from the ground goes into the mark, and
 * the log then carries that forward again. mc_history.c keeps the log, and mc_navigator.c takes in the news. */
#ifndef MC_NAVIGATOR_H
#define MC_NAVIGATOR_H

#include "mc_filter.h"
#include "mc_stream.h"

#include MC_LAW_HEADER /* for MC_HISTORY, the length of the log */

typedef struct {
    double control[MC_CONTROLS]; /* an impulse, or the mean of a continuous control until the next entry */
    uint32_t tick;
    bool measured; /* whether the impulse is what was delivered, rather than what was commanded */
} mc_entry;

typedef struct {
    uint32_t heard[MC_SOURCES]; /* for each source, the tick after that of its youngest measurement */
    uint32_t upcoming;          /* the first row of MC_SECTION_UPDATES that is after the last tick */
    uint32_t awaited;           /* the first row whose measurements may still come in good time */
    uint32_t scheduled;         /* the tick of the row `upcoming` */
    uint32_t due;               /* when `upcoming` or `awaited` must next move on */
    uint32_t complete_from;     /* the log has every command from this tick on */
    uint32_t entries;           /* how many it holds */
    uint32_t first;             /* where the oldest is; the log is a ring */
    mc_filter filter;           /* the present estimate; it may lag by part of a step */
    mc_filter mark;             /* it holds before any burn on its tick */
    double held[MC_CONTROLS];   /* the continuous control in force */
    double newest;              /* when the youngest measurement in the estimate was taken, in ticks; or -1 */
    mc_entry log[MC_HISTORY];
} mc_navigator;

#define MC_NAVIGATOR_SAVED                                                                                             \
    (2 * MC_FILTER_SAVED + MC_SAVED_BYTES(MC_SOURCES + 7 + 2 * MC_HISTORY, 1 + (1 + MC_HISTORY) * MC_CONTROLS))

/* What one call brings, and what came of it. */
typedef struct {
    const mc_input *input;
    const mc_timing *timing; /* or NULL */
    mc_command *report;
    mc_residuals *residuals; /* or NULL */
    bool updated;            /* whether a measurement entered the estimate */
    bool at_mark;            /* whether the mark has changed, so that the present estimate is out of date */
} mc_news;

/* mc_navigator.c */

void mc_navigator_start(mc_navigator *navigator, const mc_table *table);

/* Finds its place in the table's schedule, when `tick` is the next to come. */
void mc_navigator_seek(mc_navigator *navigator, const mc_table *table, uint32_t tick);

/* Takes in the news of one tick, and reports the scheduled measurements that have not come. */
mc_status mc_navigate(mc_navigator *navigator, const mc_table *table, mc_news *news);

/* Makes `belief` the estimate on `tick`, after any burn there, and carries it to the last tick, `now`. */
mc_status mc_navigator_replace(mc_navigator *navigator, const mc_table *table, uint32_t tick, uint32_t now,
                               const mc_belief *belief);

/* Forgets the commands from `tick` on, and takes the estimate back to the tick before. */
mc_status mc_navigator_rewind(mc_navigator *navigator, const mc_table *table, uint32_t tick);

/* mc_history.c */

/* Logs a burn on this tick, and adds it to the estimate. */
mc_status mc_history_burn(mc_navigator *navigator, const mc_table *table, uint32_t tick, const double *impulse);

/* Logs the continuous control from this tick on. */
void mc_history_hold(mc_navigator *navigator, const mc_table *table, uint32_t tick, const double *control);

/* Where in the ring the entry with that number is. The oldest is number 0. */
static inline uint32_t mc_history_place(const mc_navigator *navigator, uint32_t number) {
    return (navigator->first + number) % (uint32_t)MC_HISTORY;
}

/* How many entries are before `tick`. */
uint32_t mc_history_before(const mc_navigator *navigator, uint32_t tick);

/* The continuous control over the tick before `tick`. */
const double *mc_history_control(const mc_navigator *navigator, const mc_table *table, uint32_t tick);

/* Moves an estimate forwards or backwards to `tick`, under the logged commands. At both ends it holds before any
 * burn. Going back takes no noise out of the covariance and adds none, which is exact only where none acted. */
mc_status mc_history_travel(const mc_navigator *navigator, const mc_table *table, mc_filter *filter, uint32_t tick);

/* Makes the present estimate anew from the mark: that on `tick`, after any burn there. */
mc_status mc_history_replay(mc_navigator *navigator, const mc_table *table, uint32_t tick);

/* Carries `state` from one tick to another, into `result`. False, and no change, if that cannot be done. */
bool mc_history_carry(const mc_navigator *navigator, const mc_table *table, uint32_t from, uint32_t to,
                      const double *state, double *result);

#endif
