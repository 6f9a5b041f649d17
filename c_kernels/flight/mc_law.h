/* What an evaluator provides. mc_config.h names the one in use, whose header defines the type `mc_law`, its
 * saved size MC_LAW_SAVED, and MC_HISTORY. */
#ifndef MC_LAW_H
#define MC_LAW_H

#include "mc_navigator.h"

typedef struct {
    uint32_t tick;
    const double *estimate; /* the state on this tick, or NULL if the filter has none */
    bool updated;           /* whether a measurement entered the estimate on this tick */
    bool revised;           /* whether that may have been late or off the schedule, or came from the ground */
    const mc_navigator *navigator;
} mc_situation;

/* Whether the evaluator's sections are safe to use. Every value is already known to be finite. */
bool mc_law_valid(const mc_table *table);

/* Called with a zeroed `law` at the start of the flight. */
void mc_law_start(mc_law *law, const mc_table *table);

/* Called when `table` is to take the place of `old` from `tick` on. It gives flags for that tick to report; or
 * MC_TABLE_MISMATCH, and changes nothing. */
mc_status mc_law_switch(mc_law *law, const mc_table *old, const mc_table *table, const mc_navigator *navigator,
                        uint32_t tick);

/* Called when `tick` is to come next, although it or later ones have been flown. */
void mc_law_rewind(mc_law *law, const mc_table *table, uint32_t tick);

/* Passes every field that lasts from one call to the next, with the ranges that keep the evaluator safe. */
void mc_law_stream(mc_law *law, const mc_table *table, mc_stream *stream);

/* Called on the first tick with a table, on each tick with an update, and on the tick that it last put in `due`,
 * which must lie ahead. `command` starts out zeroed. The caller checks and limits the command, and holds it until
 * the next call if it is continuous. */
mc_status mc_law_command(mc_law *law, const mc_table *table, const mc_situation *now, mc_command *command,
                         uint32_t *due);

#endif
