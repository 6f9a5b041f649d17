/* What an evaluator provides. mc_config.h names the one in use, whose header defines the type `mc_law`. */
#ifndef MC_LAW_H
#define MC_LAW_H

#include "mc_table.h"

#include MC_LAW_HEADER

typedef struct {
    uint32_t tick;
    const double *estimate; /* the state on this tick, or NULL if the filter has none */
    bool updated;           /* whether a measurement entered the estimate on this tick */
} mc_situation;

/* Whether the evaluator's sections are safe to use. Every value is already known to be finite. */
bool mc_law_valid(const mc_table *table);

/* Called with a zeroed `law` at the start of the flight, and with the old one when a new table is activated. */
void mc_law_start(mc_law *law, const mc_table *table);

/* Called on the first tick with a table, on each tick with an update, and on the tick that it last put in `due`,
 * which must lie ahead. `command` starts out zeroed. The caller checks and limits the command, and holds it until
 * the next call if it is continuous. */
mc_status mc_law_command(mc_law *law, const mc_table *table, const mc_situation *now, mc_command *command,
                         uint32_t *due);

#endif
