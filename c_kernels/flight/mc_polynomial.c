/* Which extremal the polynomial evaluator flies. */
#include <math.h>

#include "mc_integrate.h"
#include "mc_law.h"
#include "mc_polynomial_map.h"
#include "mc_polynomial_parts.h"

#define MOST_EXTREMAL_STEPS 256u /* on one call */

MC_RARE bool mc_law_valid(const mc_table *table) {
    const mc_section settings = table->section[POLYNOMIAL_SETTINGS];
    const mc_section states = table->section[POLYNOMIAL_STATES];
    const mc_section maps = table->section[POLYNOMIAL_MAPS];
    bool valid = settings.count == POLYNOMIAL_TARGET_MOVE + MC_STATES &&
                 mc_is_whole(settings.values[POLYNOMIAL_LEVELS], 1.0, MC_MOST_LEVELS) &&
                 mc_is_whole(settings.values[POLYNOMIAL_SUBSTEPS], 1.0, MOST_EXTREMAL_STEPS) &&
                 states.count + table->section[POLYNOMIAL_OFFSETS].count == MC_MAP_VARIABLES;
    for (uint32_t i = 0; i < states.count; i++) {
        valid = valid && mc_is_whole(states.values[i], 0.0, MC_STATES - 1.0);
    }
    return valid && maps.count > 0 && maps.values[0] == 0.0 && mc_rows_valid(table, maps, MC_MAP_WIDTH) &&
           table->continuous;
}

MC_RARE void mc_law_start(mc_law *law, const mc_table *table) {
    (void)law;
    (void)table;
}

static mc_status adopt(mc_law *law, mc_status status) {
    if (status != MC_UNCONVERGED) {
        law->origin = law->extremal;
        law->started = true;
    }
    return status;
}

/* The extremal in flight leads to the old table's target, so the new table's through the same state takes over. If
 * there is none, the old one may fly on until a later map. With no such map the table would have no effect. */
MC_RARE mc_status mc_law_switch(mc_law *law, const mc_table *old, const mc_table *table, const mc_navigator *navigator,
                                uint32_t tick) {
    (void)navigator;
    if (!law->started || table->fingerprint == old->fingerprint) {
        return MC_OK;
    }
    const mc_status status =
        adopt(law, mc_extremal_through(&law->extremal, table, law->extremal.at, law->extremal.values));
    const bool has_later_map = mc_extremal_map(table, table->final_tick)[0] >= tick;
    return status == MC_UNCONVERGED && !has_later_map ? MC_TABLE_MISMATCH : status;
}

/* The jump was integrated in long steps, so the way back is from the origin. */
MC_RARE void mc_law_rewind(mc_law *law, const mc_table *table, uint32_t tick) {
    const uint32_t steps = mc_extremal_steps(table, tick - law->origin.at, MOST_EXTREMAL_STEPS);
    law->started = law->started && tick > 0u;
    law->extremal = law->origin;
    if (law->started) {
        mc_extremal_move(&law->extremal, table, tick, steps, MC_MOST_LEVELS);
    }
}

MC_RARE void mc_law_stream(mc_law *law, const mc_table *table, mc_stream *stream) {
    (void)table;
    mc_stream_values(stream, law->extremal.values, 2 * MC_STATES);
    mc_stream_values(stream, &law->extremal.at, 1);
    mc_stream_values(stream, law->origin.values, 2 * MC_STATES);
    mc_stream_values(stream, &law->origin.at, 1);
#if MC_ADAMS_ORDER > 0
    for (int order = 0; order < MC_ADAMS_ORDER; order++) {
        mc_stream_values(stream, law->differences[order], 2 * MC_STATES);
    }
#endif
    (void)mc_stream_flag(stream, &law->started);
}

/* Without a new measurement the extremal in flight is kept: it knows the control that was commanded. */
static mc_status consult_map(mc_law *law, const mc_table *table, const mc_situation *now) {
    const double *map = mc_extremal_map(table, now->tick);
    mc_status status = MC_OK;
    if (map[0] == now->tick && now->estimate != NULL && (now->updated || !law->started)) {
        return adopt(law, mc_extremal_start(&law->extremal, table, map, now->estimate));
    }
    if (now->revised) {
        status = adopt(law, mc_extremal_through(&law->extremal, table, now->tick, now->estimate));
    }
    if (!law->started) { /* tick 0 was skipped, so only the planned start is known */
        const double *start = table->section[MC_SECTION_START].values;
        status |=
            MC_NO_ESTIMATE | adopt(law, mc_extremal_start(&law->extremal, table, mc_extremal_map(table, 0.0), start));
    }
    return status;
}

mc_status mc_law_command(mc_law *law, const mc_table *table, const mc_situation *now, mc_command *command,
                         uint32_t *due) {
    const mc_status status = consult_map(law, table, now);
    const double middle = now->tick + 0.5;
    const double wanted = ceil((middle - law->extremal.at) * table->law_settings[POLYNOMIAL_SUBSTEPS]);
    const uint32_t levels = (uint32_t)table->law_settings[POLYNOMIAL_LEVELS];
#if MC_ADAMS_ORDER > 0
    if (levels < MC_MOST_LEVELS && wanted == 1.0 && middle - law->extremal.at == 1.0) {
        mc_extremal_tick(law, table, levels);
    } else
#endif
    {
        mc_extremal_move(&law->extremal, table, middle, mc_whole(wanted, 1, MOST_EXTREMAL_STEPS), levels);
    }
    mc_extremal_control(&law->extremal, table, command->control);
    *due = now->tick + 1;
    return status;
}
